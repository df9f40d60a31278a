"""Checks on what callers pass in. Every failure is a ValueError that names the argument."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Bits = NDArray[np.int8]
Flags = NDArray[np.bool_]
Reals = NDArray[Any]  # of any real dtype
Progress = Callable[[int, int], object]  # called as (done, total)
Seed = int | Sequence[int] | np.random.Generator | None

COMPLEX = (
    "is complex, but only real data can be used; "
    'see "Complex data and other alphabets" in docs/methods.md for its real form'
)
MAX_L, MAX_K = 1024, 256
MAX_MAGNITUDE = 1e100  # squares and sums of squares stay finite
_MAX_MAGNITUDE = np.array(MAX_MAGNITUDE)  # which compares faster, and in float64


def _plain(value: object) -> object:
    """Return the Python number in an array of no dimensions, from any library.

    Anything else as it is.
    """
    if getattr(value, "ndim", None) == 0 and not np.ma.is_masked(value):
        return np.asarray(value).item()
    return value


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Check a whole number, and return it as an int. A float such as 1e6 will do."""
    number = _plain(value)
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if isinstance(number, bool) or not isinstance(number, (int, numbers.Integral)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if int(number) < least or (most is not None and int(number) > most):
        bounds = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return int(number)


def real_number(name: str, value: object, least: float, most: float) -> float:
    number = _plain(value)
    if not isinstance(number, numbers.Real) or not least <= float(number) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(number)


def one_or_many(value: object) -> list[object]:
    """Return the items of any array or iterable, or else the value alone."""
    if hasattr(value, "__array__"):
        return list(np.asanyarray(value).ravel().tolist())
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_many else [value]  # type: ignore[call-overload]


def flag(name: str, value: object) -> bool:
    if not isinstance(value, int | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_progress(progress: object) -> None:
    if not (progress is None or callable(progress)):
        raise ValueError(f"progress must be a function of (done, total), not {progress!r}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def random_generator(seed: Seed) -> np.random.Generator:
    try:
        if isinstance(seed, float) or getattr(seed, "ndim", None) == 0:
            seed = whole_number("seed", seed, least=0)
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}") from None


def _from_objects(name: str, array: Reals) -> Reals:
    """Convert an array of Python objects, as pandas gives for its nullable columns."""
    if not all(isinstance(item, numbers.Real) for item in array.flat):
        place, item = next(
            (place, item)
            for place, item in np.ndenumerate(array)
            if not isinstance(item, numbers.Real)
        )
        raise ValueError(f"{name} must hold real numbers, but has {item!r:.40} at {place}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} has a value past the limit of {MAX_MAGNITUDE:g}") from None


def real_array(name: str, value: object) -> Reals:
    """Return `value` as an array of real numbers, without a copy or a pass over it
    where it is one.
    """
    if type(value) is not np.ndarray:
        if np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries; fill or remove them first")
        try:
            value = np.asarray(value.toarray() if hasattr(value, "toarray") else value)  # if sparse
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if value.dtype.kind == "O" and value.ndim:
        value = _from_objects(name, value)
    if value.dtype.kind == "c":
        raise ValueError(f"{name} {COMPLEX}")
    if value.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {value.dtype}")
    return value


def is_plain_matrix(value: object) -> TypeGuard[Reals]:
    """Say whether this is a NumPy matrix of floats, which needs no conversion."""
    return type(value) is np.ndarray and value.ndim == 2 and value.dtype.kind == "f"


def real_matrix(name: str, value: object) -> Reals:
    """Return `value` as a matrix of real numbers. A vector is one column."""
    array = real_array(name, value)
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but its shape is {array.shape}")
    return array


def require_finite(name: str, matrix: Reals, columns: Sequence[int] | Reals | None = None) -> None:
    """Refuse a matrix with an unusable value, and name its place.

    `columns` gives each column's number in the caller's array, when `matrix` is a part of it.
    """
    usable = np.abs(matrix) < _MAX_MAGNITUDE
    if np.count_nonzero(usable) == usable.size:  # quicker than `all` on a small matrix
        return
    column, row = np.argwhere(~usable.T)[0]
    value = matrix[row, column]
    if np.isfinite(value):
        fault = f"{value:g}, past the limit of {MAX_MAGNITUDE:g},"
    else:
        fault = "NaN" if np.isnan(value) else "an infinity"
    place = column if columns is None else columns[column]
    raise ValueError(f"{name} has {fault} at row {row}, column {place} (counting from 0)")


def unit_for(matrix: Floats) -> float:
    """Return 1, or for values so small that their squares would underflow, a power of two to lift
    them.
    """
    if abs(matrix.item(0)) >= 1e-50:  # nearly always, and it saves a pass
        return 1.0
    largest = np.abs(matrix).max()
    return 2.0 ** min(-math.frexp(largest)[1], 1000) if largest < 1e-50 else 1.0


def finite_matrix(name: str, value: object) -> Floats:
    matrix = np.ascontiguousarray(real_matrix(name, value), np.float64)
    require_finite(name, matrix)
    return matrix


def carrier_matrix(value: object) -> Floats:
    """Return a checked float64 copy of L x K carriers."""
    V = value if is_plain_matrix(value) else real_matrix("V", value)
    shape = V.shape
    if not (1 <= shape[0] <= MAX_L and 1 <= shape[1] <= MAX_K):
        raise ValueError(
            f"V is {shape[0]} x {shape[1]}, but it must be L x K "
            f"with L from 1 to {MAX_L} and K from 1 to {MAX_K}"
        )
    V = V.astype(np.float64, "C")
    require_finite("V", V)
    return V


def require_matching_rows(name: str, shape: tuple[int, ...], V: Floats) -> None:
    L, K = V.shape
    if shape[0] == L:
        return
    message = f"{name} is {shape[0]} x {shape[1]} and V is {L} x {K}, but both need L rows"
    if shape[1] == L:
        message += f"; {name} looks transposed (it should have one column for each block)"
    elif shape[0] == K:
        message += "; V looks transposed (it should have one column for each carrier)"
    raise ValueError(message)


def bit_matrix(name: str, value: object) -> Bits:
    """Return bits as int8 +-1, from +-1 or from 0/1 (where 0 is -1). A vector is one row."""
    array = np.atleast_2d(real_array(name, value))
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but its shape is {array.shape}")
    ones, zeros = array == 1, array == 0
    if not ((ones | zeros).all() or (ones | (array == -1)).all()):
        odd = np.argwhere(~(ones | zeros | (array == -1)))
        row, column = odd[0] if len(odd) else np.argwhere(zeros)[0]
        raise ValueError(
            f"{name} must be all +1/-1 or all 0/1, but has {array[row, column]:g} "
            f"at row {row}, column {column} (counting from 0)"
        )
    return np.ascontiguousarray(ones).view(np.int8) * np.int8(2) - np.int8(1)
