"""Carriers, bits and Y as .npy, MATLAB .mat or text. Nothing is ever unpickled."""

import contextlib
import functools
import io
import traceback
from collections.abc import Iterator
from typing import IO

import numpy as np

from ...core.checks import Bits, Reals
from ...core.scheme import bytes_from_bits
from ..kinds import TEXT_DELIMITERS, BadFileError, FilePath, extension, require_extension
from ..output import opened_whole
from ..source import Source
from .matlab import read_matlab
from .text import read_text_matrix


def _read_npy(path: FilePath) -> Reals:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises several kinds
        if "object" in str(error).lower():
            raise BadFileError(path, "holds pickled Python objects, which are not loaded") from None
        raise BadFileError(path, f"truncated or damaged .npy file ({error})") from error


def _read_mat(path: FilePath, name: str) -> Reals:
    with open(path, "rb") as file:
        head = file.read(128)
    if not head.startswith(b"MATLAB") and b"\0" not in head:
        return read_text_matrix(path, name)  # as `save -ascii` writes it
    return read_matlab(path, name)


def read_matrix(path: FilePath, name: str) -> Reals:
    """Read a matrix file.

    A .npy file is mapped, not loaded. `name` picks the variable in a .mat file of several.
    """
    stored = Source.of(path).format
    if stored == "NPY":
        return _read_npy(path)
    if stored == "MAT":
        return _read_mat(path, name)
    if stored == "TEXT":
        return read_text_matrix(path, name)
    raise BadFileError(path, f"a {stored} file, where a matrix (.npy, .mat or text) is needed")


def write_text(file: IO[str] | IO[bytes], matrix: Reals, delimiter: str) -> None:
    # "#" keeps the point in a whole number, so that "3,4" is never taken for a decimal.
    np.savetxt(file, matrix, "%d" if matrix.dtype.kind in "iub" else "%#.17g", delimiter)


@functools.lru_cache(maxsize=64)
def _npy_header(dtype: np.dtype[np.generic], shape: tuple[int, ...]) -> bytes:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def _write_npy(file: IO[bytes], matrix: Reals) -> None:
    """Write a .npy file.

    `np.save` writes past Python's file object, and so loses the cause of a failure.
    """
    matrix = np.ascontiguousarray(matrix)
    file.write(_npy_header(matrix.dtype, matrix.shape))
    file.write(matrix.data)


def write_matrix(path: FilePath, matrix: Reals, name: str, trailer: bytes = b"") -> None:
    """Write a matrix file, in the format of its extension.

    `name` is the variable of a .mat file. `trailer` follows the array of a .npy file.
    """
    suffix = require_extension(path, "matrix")
    if matrix.ndim == 3 and suffix not in (".npy", ".mat"):
        raise BadFileError(path, "a stack needs a .npy or a .mat file")
    with opened_whole(path) as file:
        if suffix == ".npy":
            _write_npy(file, matrix)
            file.write(trailer)
        elif suffix == ".mat":
            from scipy.io import savemat

            if matrix.ndim == 3:  # MATLAB keeps pages last
                matrix = np.moveaxis(matrix, 0, 2)
            savemat(file, {name: np.asarray(matrix, np.float64)})  # MATLAB multiplies no integers
        else:
            write_text(file, matrix, TEXT_DELIMITERS[suffix])


def require_bits_extension(path: FilePath) -> str:
    return ".bin" if extension(path) == ".bin" else require_extension(path, "matrix")


def write_bits(path: FilePath, bits: Bits, trailer: bytes = b"") -> None:
    """Write bits as a matrix, or to a .bin file as bytes."""
    if extension(path) == ".bin":
        with opened_whole(path) as file:
            file.write(bytes_from_bits(bits))
    else:
        write_matrix(path, bits, "B", trailer)


@contextlib.contextmanager
def bits_file(path: FilePath, shape: tuple[int, int], trailer: bytes = b"") -> Iterator[Bits]:
    """Yield an int8 array to fill, then save it.

    For a large .npy it is the file itself, mapped, and must not be used afterwards.
    """
    if shape[0] * shape[1] < 1 << 22 or require_bits_extension(path) != ".npy":
        bits = np.empty(shape, np.int8)
        yield bits
        write_bits(path, bits, trailer)
        return
    with opened_whole(path) as file:
        offset = file.write(_npy_header(np.dtype(np.int8), shape))
        size = shape[0] * shape[1]
        # Real zeros, so that a full disk is an error now, and not a SIGBUS later.
        for start in range(0, size, 1 << 22):
            file.write(bytes(min(1 << 22, size - start)))
        file.write(trailer)
        file.flush()
        mapped = np.memmap(file.name, np.int8, "r+", offset, shape)
        try:
            yield mapped
            mapped.flush()
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # they hold views of what is to be unmapped
            raise
        finally:
            # Windows can neither rename nor remove a file that is mapped.
            mapped.base.close()  # type: ignore[union-attr]
