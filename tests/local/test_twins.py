"""The local model's kernels give what its plain NumPy twin gives."""

import numpy as np
import pytest
from scipy import ndimage

import ssfast
from fixtures.covers import generated_clip
from ssfast.core.stacks import signal_of
from ssfast.kernels.per_block.layout import packed, unpacked
from ssfast.local import picture, posterior, sound
from ssfast.media.framing import Framing
from ssfast.media.images.picture import LUMA, Picture
from ssfast.media.samples import generated_cover
from ssfast.reference import local as twin


def assert_close(G, c, expected):
    scale = np.abs(expected[0]).max()
    np.testing.assert_allclose(G, expected[0], atol=2e-3 * scale)
    np.testing.assert_allclose(c, expected[1], atol=2e-3 * max(scale, np.abs(expected[1]).max()))


def with_mark_taken_out(host, L, K, M, stack, level):
    V = ssfast.make_carriers(L, K, distortion_db=level, blocks=M if stack else None)
    soft = np.random.default_rng(0).uniform(-1, 1, (K, M)).astype(np.float32)
    (section,) = host.sections(M)
    section.take_out(np.arange(M), signal_of(V, soft))
    found = unpacked(section.grams(np.arange(M), V, soft), K, np.arange(M))
    return np.broadcast_to(V, (M, L, K)), soft, zip(*found, strict=True)


@pytest.mark.parametrize("stack", [False, True])
@pytest.mark.parametrize(
    ("framing", "L", "K"),
    [
        (Framing(), 8, 8),
        (Framing((0.0, 0.0, 1.0), (3, 5)), 12, 5),
        (Framing((0.0, -1.0, 1.0), None, 2), 3, 1),
        (Framing(None, (1, 0), 11), 30, 13),
    ],
)
def test_a_pictures_grams(framing, L, K, stack):
    side, (top, left) = framing.side, framing.corner
    grey = generated_cover(side=64)[: 4 * side + 4, : 6 * side + 5]
    samples = np.dstack([grey, grey // 2 + 9, grey[::-1], grey])
    samples[side : 2 * side, : 2 * side : 3, 2] = 255
    image = Picture(samples, "RGB")
    (down, across), basis = image.grid(framing), framing.basis("image", L, 1)
    host = picture.PictureHost.of(image, basis, framing)
    V, soft, found = with_mark_taken_out(host, L, K, down * across, stack, 20)

    mix = np.array(framing.channels or LUMA)
    shares = mix / (mix @ mix) if framing.channels else 1
    clipped = samples[..., :3] % 255 == 0
    around = ndimage.uniform_filter(1.0 * clipped, (5, 5, 1), mode="constant")
    gains = (1 - clipped * np.minimum(2 * around, 1)) @ (mix * shares)
    plane = samples[..., :3] @ mix
    corners = [(top + side * y, left + side * x) for y, x in np.ndindex(down, across)]
    patterns = []
    for m, (y, x) in enumerate(corners):
        block = np.s_[y : y + side, x : x + side]
        patterns.append((V[m].T @ basis).reshape(K, side, side) * gains[block])
        plane[block] -= np.tensordot(soft[:, m], patterns[m], 1)
    planes = [plane, *(samples[..., c].astype(float) for c in np.flatnonzero(mix == 0))]
    for m, ((y, x), (G, c)) in enumerate(zip(corners, found, strict=True)):
        patch, *guides = (np.pad(p, 4, "edge")[y : y + side + 8, x : x + side + 8] for p in planes)
        floor = 0.3 * np.abs(mix).sum()
        assert_close(G, c, twin.picture_block(patch, guides, patterns[m], soft[:, m], floor))


@pytest.mark.parametrize("stack", [False, True])
@pytest.mark.parametrize(("length", "L", "K"), [(64, 8, 4), (200, 20, 7), (16, 16, 3)])
def test_a_sounds_grams(length, L, K, stack):
    M, basis = 2500 // length, Framing(size=length).basis("audio", L, 0)
    clip = generated_clip(0, 0.1)[: M * length]
    V, soft, found = with_mark_taken_out(
        sound.SoundHost(lambda: [clip], basis), L, K, M, stack, -30
    )
    host = clip - (signal_of(V, soft).T @ basis).ravel()
    floor = 1e-3 * 10 ** (-30 / 20) / length**0.5
    for m, (G, c) in list(enumerate(found))[:: M // 10]:
        assert_close(G, c, twin.sound_frame(host, m, basis.T @ V, soft, floor))


@pytest.mark.parametrize("K", [1, 4, 9, 12, 13])
def test_the_ratios(K):
    rng = np.random.default_rng(K)
    A = rng.standard_normal((21, K + 3, K)) * (3 / K) ** 0.5
    y = A @ rng.choice([-1, 1], (21, K, 1)) + rng.standard_normal((21, K + 3, 1))
    A[5, :, -1] = A[5, :, 0] * (1 + 1e-7)  # a close call, which float32 hands on
    G, c = A.swapaxes(1, 2) @ A, (A.swapaxes(1, 2) @ y)[..., 0]
    found = posterior.posterior_of(packed(G, c), K, 21, 10**6, np.zeros(2, np.int64))
    assert found.exact.all()
    for m in range(21):
        expected = twin.ratios(G[m], c[m], near=K > 12)
        if m == 5:  # its two equal carriers may have changed places
            for ratios in expected, found.llr[:, m]:
                ratios[[0, -1]] = np.sort(ratios[[0, -1]])
        np.testing.assert_allclose(found.llr[:, m].clip(-12, 12), expected.clip(-12, 12), atol=0.01)
