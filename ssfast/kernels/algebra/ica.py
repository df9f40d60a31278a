"""FastICA on one small sample, and the best split of each stream that it finds."""

import math

from numba import float32, int32, int64

from ...core.checks import Floats
from ..simd.aliases import Float32Pointer, Int32Pointer, Int64Pointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import WIDTH, Lanes, absolute, bitmask, count_ones, fill, total, where
from ..simd.memory import load, load_some, offset_by, row, scratch, store

REGISTER, WIDE = Lanes(float32, WIDTH), Lanes(float32, 4 * WIDTH)
STEP = 4 * WIDTH
BINS, REACH = 512, 10.0  # of a histogram, and its half width in deviations
THRESHOLD_BLOCKS = 768  # that a stream's threshold is chosen on
RAREST = 0.015  # the least share of the blocks that a stream's rarer value may have
NEAR = 0.35  # of half the distance between the clusters

THRESHOLD, SHARE_ABOVE, HALF_GAP, POWER, SHARE_NEAR = range(5)  # the rows of `splits`


@helper
def _filter(W: Floats, Z: Float32Pointer, pitch: int, cubed: bool, out: Float32Pointer) -> None:
    """Compute out = W Z, two rows at a time."""
    size = len(W)
    for i in range(0, size, 2):
        upper, lower = row(W, i), row(W, min(i + 1, size - 1))
        for m in range(0, pitch - WIDTH, STEP):
            a = b = fill(WIDE, 0.0)
            for j in range(size):
                z = load(WIDE, Z, j * pitch + m)
                a += upper[j] * z
                b += lower[j] * z
            store(out, i * pitch + m, a * a * a if cubed else a)
            store(out, (i + 1) * pitch + m, b * b * b if cubed else b)


@helper
def _correlate(
    outputs: Float32Pointer, Z: Float32Pointer, size: int, pitch: int, products: Float32Pointer
) -> None:
    """Compute products = outputs Z', as rows that lie size + 3 apart."""
    for i in range(0, size, 2):
        upper, lower = offset_by(outputs, i * pitch), offset_by(outputs, (i + 1) * pitch)
        for j in range(0, size, 4):
            a = b = c = d = e = f = g = h = fill(REGISTER, 0.0)
            for m in range(0, pitch - WIDTH, WIDTH):
                x = load(REGISTER, upper, m)
                y = load(REGISTER, lower, m)
                at = j * pitch + m
                z = load(REGISTER, Z, at)
                a, e = a + x * z, e + y * z
                z = load(REGISTER, Z, at + pitch)
                b, f = b + x * z, f + y * z
                z = load(REGISTER, Z, at + 2 * pitch)
                c, g = c + x * z, g + y * z
                z = load(REGISTER, Z, at + 3 * pitch)
                d, h = d + x * z, h + y * z
            out = offset_by(products, i * (size + 3) + j)
            out[0], out[1], out[2], out[3] = total(a), total(b), total(c), total(d)
            out = offset_by(out, size + 3)
            out[0], out[1], out[2], out[3] = total(e), total(f), total(g), total(h)


@helper
def _dot(a: Float32Pointer, b: Float32Pointer, size: int) -> float:
    sums = fill(REGISTER, 0.0)
    for j in range(0, size, WIDTH):
        sums += load_some(REGISTER, a, j, size - j) * load_some(REGISTER, b, j, size - j)
    return total(sums)


@helper
def _orthonormalise(
    rows: Float32Pointer, lengths: Float32Pointer, order: Int64Pointer, W: Floats
) -> None:
    """Orthonormalise by Gram-Schmidt in the order of the rows' lengths, so that the surest rows
    move least.
    """
    size = len(W)
    for i in range(size):
        own = offset_by(rows, i * (size + 3))
        lengths[i] = _dot(own, own, size)
        place = i
        while place > 0 and lengths[order[place - 1]] < lengths[i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
    for i in range(size):
        new = row(W, i)
        for j in range(size):
            new[j] = rows[order[i] * (size + 3) + j]
        for earlier in range(i):
            share = _dot(new, row(W, earlier), size)
            for j in range(size):
                new[j] -= share * row(W, earlier)[j]
        scale = float32(1 / (math.sqrt(_dot(new, new, size)) + 1e-30))
        for j in range(size):
            new[j] *= scale


@helper
def _best_threshold(
    stream: Float32Pointer, count: int, counts: Int32Pointer, sums: Float32Pointer
) -> float:
    """Return the threshold that leaves the least variance on its two sides, from a histogram."""
    for n in range(BINS):
        counts[n], sums[n] = 0, 0.0
    seen, whole = 0, 0.0
    for m in range(0, count, -(-count // THRESHOLD_BLOCKS)):
        place = (stream[m] + REACH) * (BINS / (2 * REACH))
        n = min(int(place), BINS - 1) if place > 0.0 else 0
        counts[n] += 1
        sums[n] += stream[m]
        seen = seen + 1
        whole = whole + stream[m]
    least = max(1, int(RAREST * seen))
    best, threshold, below, below_sum, last = -1.0, 0.0, 0, 0.0, 0
    for n in range(BINS):
        if not counts[n]:
            continue
        if least <= below <= seen - least:
            gain = (below_sum - whole * below / seen) ** 2 / (below * (seen - below))
            if gain > best:
                best = gain
                threshold = (last + 1 + n) * (REACH / BINS) - REACH
        below = below + counts[n]
        below_sum = below_sum + sums[n]
        last = n
    return threshold


@helper
def _describe_split(stream: Float32Pointer, count: int, splits: Floats, i: int) -> None:
    threshold = splits[THRESHOLD, i]
    above = 0
    near = 0
    above_sum = power = fill(REGISTER, 0.0)
    for m in range(0, count, WIDTH):
        values = load(REGISTER, stream, m)
        inside = (1 << min(count - m, WIDTH)) - 1
        above += count_ones(bitmask(values > threshold) & inside)
        above_sum += where(values > threshold, values, 0.0)
        power += values * values
    share = min(max(above, 1), count - 1) / count
    half_gap = total(above_sum) / count / (2 * share * (1 - share))
    for m in range(0, count, WIDTH):
        is_near = absolute(load(REGISTER, stream, m) - threshold) < NEAR * half_gap
        near += count_ones(bitmask(is_near) & (1 << min(count - m, WIDTH)) - 1)
    splits[SHARE_ABOVE, i], splits[HALF_GAP, i] = share, half_gap
    splits[POWER, i] = total(power) / count
    splits[SHARE_NEAR, i] = near / count


@kernel(reads(float32, layout="A"), int64, writes(float32), writes(float32, layout="A"))
def fast_ica(white: Floats, rounds: int, W: Floats, splits: Floats, space: Space) -> None:
    """Run FastICA.

    white : size x count, centred and whitened. W : size x size, a start, and then the filters.

    splits : 5 x size, which describe each filter's output.
    """
    size, count = white.shape
    pitch = -(-count // STEP) * STEP + WIDTH
    Z = scratch(space, float32, (size + 3) * pitch)
    outputs = scratch(space, float32, (size + 1) * pitch)
    products = scratch(space, float32, (size + 1) * (size + 3))
    lengths = scratch(space, float32, size)
    order = scratch(space, int64, size)
    counts, sums = scratch(space, int32, BINS), scratch(space, float32, BINS)
    for i in range(size + 3):
        for m in range(0, pitch - WIDTH, WIDTH):
            there = max(count - m, 0) if i < size else 0
            store(Z, i * pitch + m, load_some(REGISTER, row(white, min(i, size - 1)), m, there))
    for i in range(size):
        for j in range(size):
            products[i * (size + 3) + j] = W[i, j]

    # The last round steps to the mean of each stream's upper cluster, free of the other streams.
    # Sources that are not independent need that.
    for round_ in range(rounds + 2):
        if round_ <= rounds:
            _orthonormalise(products, lengths, order, W)
        _filter(W, Z, pitch, round_ < rounds, outputs)
        for i in range(size if round_ >= rounds else 0):
            stream = offset_by(outputs, i * pitch)
            splits[THRESHOLD, i] = threshold = _best_threshold(stream, count, counts, sums)
            if round_ > rounds:
                _describe_split(stream, count, splits, i)
            else:
                for m in range(count):
                    stream[m] = stream[m] > threshold
        if round_ > rounds:
            return
        _correlate(outputs, Z, size, pitch, products)
        for i in range(size):
            own = offset_by(products, i * (size + 3))
            scale = 1 / (math.sqrt(_dot(own, own, size)) + 1e-30)
            for j in range(size):
                if round_ < rounds:
                    own[j] = own[j] / count - 3 * W[i, j]
                else:
                    W[i, j] = own[j] * scale
