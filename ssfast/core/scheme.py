"""The embedding scheme Y = X + V B: its carriers, and measures of how well it did."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from .checks import (
    MAX_K,
    MAX_L,
    Bits,
    Floats,
    Seed,
    bit_matrix,
    carrier_matrix,
    finite_matrix,
    one_of,
    random_generator,
    real_array,
    real_number,
    require_matching_rows,
    unit_for,
    whole_number,
)
from .floats import with_usual_errstate
from .integers import ceil_div
from .stacks import checked_carriers, require_finite_stack, require_same_blocks, signal_of

CarrierKind = Literal["gaussian", "binary", "orthogonal", "rayleigh", "chips"]

MAX_STACK_VALUES = 1 << 30  # 8 GB
PIECE_VALUES = 1 << 18


def embed(X: ArrayLike, V: ArrayLike, B: ArrayLike) -> Floats:
    """Add bits to a host: X + V B.

    Parameters
    ----------
    X : array, L x M
        The host, one column a block.
    V : array, L x K or M x L x K
        The carriers times their amplitudes: for all blocks, or for each.
    B : array, K x M
        The bits, as +-1, or as 0/1 with 0 for -1.

    Returns
    -------
    ndarray, L x M
        The marked blocks, Y.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.embed([[10.0, 20.0]], [[2.0]], [[1, -1]]).tolist()
    [[12.0, 18.0]]
    """
    host = finite_matrix("X", X)
    carriers = checked_carriers(V)
    bits = bit_matrix("B", B)
    if carriers.ndim == 2:
        require_matching_rows("X", host.shape, carriers)
    else:
        require_same_blocks("X", host.shape, "V", carriers.shape)
    wanted = carriers.shape[-1], host.shape[1]
    if np.ndim(B) == 1 and wanted[1] == 1:
        bits = bits.T
    if bits.shape != wanted:
        hint = "; it looks transposed" if bits.shape == wanted[::-1] else ""
        raise ValueError(
            f"B is {bits.shape[0]} x {bits.shape[1]}, but {wanted[0]} carriers and "
            f"{wanted[1]} blocks need {wanted[0]} x {wanted[1]} bits{hint}"
        )
    if carriers.ndim == 2:
        return host + carriers @ bits
    Y = host.copy()
    for blocks in _pieces(carriers.shape):
        piece = real_array("V", carriers[blocks])
        require_finite_stack("V", piece, range(blocks.start, blocks.stop))
        Y[:, blocks] += signal_of(piece, bits[:, blocks])
    return Y


def _pieces(shape: tuple[int, ...]) -> Iterator[slice]:
    """Cut a stack into pieces, so that temporaries stay small."""
    M, L, K = shape
    step = max(1, PIECE_VALUES // (L * K))
    return (slice(start, min(start + step, M)) for start in range(0, M, step))


def _draw(shape: tuple[int, ...], kind: CarrierKind, rng: np.random.Generator) -> Floats:
    """Return a stack of carriers of any length."""
    if kind == "chips":
        return rng.choice([-1.0, 1.0], shape)
    if kind == "binary":
        V = rng.choice([-1.0, 1.0], shape)
        dependent = np.arange(len(V))
        while len(dependent := dependent[np.linalg.matrix_rank(V[dependent]) < min(shape[1:])]):
            V[dependent] = rng.choice([-1.0, 1.0], V[dependent].shape)
        return V
    V = rng.standard_normal(shape)
    if kind == "orthogonal":
        Q, R = np.linalg.qr(V)
        V = Q * np.sign(R.diagonal(axis1=1, axis2=2))[:, None]
    return V


def make_carriers(
    L: int,
    K: int,
    *,
    distortion_db: float = 30,
    kind: CarrierKind = "gaussian",
    seed: Seed = 0,
    blocks: int | None = None,
) -> Floats:
    """Draw random carriers. Where K <= L they are linearly independent, unless they are chips.

    Parameters
    ----------
    L, K : int
        The length of a carrier, up to 1024, and their number, up to 256.
    distortion_db : float
        Each carrier has length 10**(distortion_db / 20).
    kind : {"gaussian", "binary", "orthogonal", "rayleigh", "chips"}
        "binary" has entries of one size, and so has "chips", which keeps dependent draws too.
        "rayleigh" has independent Gaussian entries, so only its mean energy is the one stated.
    seed : int or numpy.random.Generator
        A seed may draw other carriers under another NumPy, so keep V, not the seed.
    blocks : int, optional
        M, for a stack in which each block has carriers of its own. At most 2^30 values in all.

    Returns
    -------
    ndarray, L x K, or with `blocks` M x L x K
        V.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> np.linalg.norm(ssfast.make_carriers(8, 2, distortion_db=20), axis=0).round(9).tolist()
    [10.0, 10.0]
    """
    L = whole_number("L", L, most=MAX_L)
    K = whole_number("K", K, most=MAX_K)
    amplitude = 10 ** (real_number("distortion_db", distortion_db, -400, 400) / 20)
    if one_of("kind", kind, get_args(CarrierKind)) == "orthogonal" and K > L:
        raise ValueError(f"at most L = {L} carriers can be orthogonal, but K is {K}")
    M = 1 if blocks is None else whole_number("blocks", blocks, most=MAX_STACK_VALUES // (L * K))
    rng = random_generator(seed)
    V = np.empty((M, L, K))
    for piece in _pieces(V.shape):
        drawn = _draw(V[piece].shape, kind, rng)
        lengths = L**0.5 if kind == "rayleigh" else np.linalg.norm(drawn, axis=1, keepdims=True)
        V[piece] = amplitude * drawn / lengths
    return V[0] if blocks is None else V


@with_usual_errstate
def orthogonality_defect(V: ArrayLike) -> float:
    """Return the paper's normalised measure of how far carriers are from orthogonal.

    Parameters
    ----------
    V : array, L x K
        The carriers times their amplitudes.

    Returns
    -------
    float
        1 for orthogonal carriers, and infinite for dependent ones.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> round(ssfast.orthogonality_defect([[1, 1], [0, 1]]), 4)
    1.1892
    """
    carriers = carrier_matrix(V)
    carriers = carriers * unit_for(carriers)
    lengths = np.linalg.norm(carriers, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(carriers / lengths) < len(lengths):
        return float("inf")
    singular_values = np.linalg.svd(carriers / lengths, compute_uv=False)
    return max(1.0, float(np.exp(-np.log(singular_values).mean())))


def bit_error_rate(estimate: ArrayLike, truth: ArrayLike, *, align: bool = False) -> float:
    """Return the share of bits that differ.

    Parameters
    ----------
    estimate, truth : array, K x M
        Bits, as +-1 or 0/1.
    align : bool
        First pick the best order and signs of the rows, which blind recovery cannot know.

    Returns
    -------
    float
        From 0 to 1.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.bit_error_rate([[1, 1], [-1, 1]], [[1, -1], [1, 1]], align=True)
    0.0
    """
    guessed = bit_matrix("estimate", estimate)
    true = bit_matrix("truth", truth)
    if guessed.shape != true.shape:
        raise ValueError(f"estimate has shape {guessed.shape}, but truth has {true.shape}")
    if not true.size:
        return 0.0
    return float(np.mean((aligned(guessed, true) if align else guessed) != true))


def aligned(bits: Bits, truth: Bits) -> Bits:
    """Return the rows of `bits` in the order, and with the signs, that agree best with `truth`."""
    from scipy.optimize import linear_sum_assignment

    agreement = truth.astype(np.float64) @ bits.T.astype(np.float64)
    rows, matches = linear_sum_assignment(np.abs(agreement), maximize=True)
    return np.asarray(
        bits[matches] * np.where(agreement[rows, matches] < 0, -1, 1).astype(np.int8)[:, None]
    )


def bytes_from_bits(bits: Bits) -> bytes:
    """Pack bits into bytes: block by block, top bit first, with 1 for +1.

    Zeros fill the last byte.
    """
    return np.packbits(bits.T > 0).tobytes()


def bits_from_bytes(data: bytes, K: int) -> Bits:
    """Turn bytes into bits, as the inverse of `bytes_from_bits`, in as few blocks as they need.

    -1 fills the last.
    """
    flat = np.unpackbits(np.frombuffer(data, np.uint8), count=ceil_div(8 * len(data), K) * K)
    return np.ascontiguousarray(2 * flat.view(np.int8).reshape(-1, K).T - 1)
