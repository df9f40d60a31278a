"""Checks on the arguments of blind recovery, here and in the reference."""

import numpy as np

from .checks import MAX_K, MAX_L, Bits, Floats, bit_matrix, finite_matrix, real_matrix, whole_number

MAX_ELEMENTS = 1 << 26  # of Y: every round reads all of it, and several copies are kept


def least_blocks(L: int, K: int) -> int:
    """Return the fewest blocks that blind recovery needs.

    With fewer, V and Rz can fit any bits at all.
    """
    return 4 * (L + K)


def checked_problem(Y: object, K: object) -> tuple[Floats, int | None]:
    L, M = real_matrix("Y", Y).shape
    carriers = None if K is None else whole_number("K", K, most=MAX_K)
    hint = "; it looks transposed (it should have one column for each block)" if L > M > 0 else ""
    if carriers is not None and carriers > L:
        raise ValueError(f"blind recovery needs K <= L, but K is {K} and Y has L = {L} rows")
    if M < (least := least_blocks(L, carriers or L)):
        raise ValueError(
            f"too few blocks: Y is {L} x {M}, and needs at least {least} columns{hint}"
        )
    if not 1 <= L <= MAX_L or L * M > MAX_ELEMENTS:
        raise ValueError(
            f"Y is {L} x {M}, but blind recovery takes 1 to {MAX_L} rows and {MAX_ELEMENTS} "
            "values; find the carriers in a part of it, then decode the whole with them"
        )
    data = finite_matrix("Y", Y)
    # Not exact equality: the transform of a flat image leaves rounding errors.
    if np.ptp(data, axis=1).max() <= 1e-13 * np.abs(data[:, 0]).max():
        raise ValueError("Y is constant: every block is the same, so there is nothing to recover")
    return data, carriers


def checked_initial(initial: object, shape: tuple[int, ...], K: int | None) -> Bits | Floats:
    """Return a first guess: int8 bits (K x M), or float64 carriers (L x K)."""
    L, M = shape
    guess = real_matrix("initial", initial)
    if guess.shape[1] == M and guess.shape[0] == (K or min(len(guess), L)) > 0:
        return bit_matrix("initial", guess)
    if guess.shape[0] == L and guess.shape[1] == (K or min(guess.shape[1], L)) > 0:
        return finite_matrix("initial", guess)
    raise ValueError(
        f"initial must be bits ({K or 'K'} x {M}) or carriers ({L} x {K or 'K'}), "
        f"but it is {guess.shape[0]} x {guess.shape[1]}"
    )
