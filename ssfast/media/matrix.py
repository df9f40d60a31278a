"""Carriers, bits and Y as .npy, MATLAB .mat or text. Nothing is ever unpickled."""

import contextlib
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .kinds import TEXT_DELIMITERS, BadFileError, FilePath, format_of, require_extension
from .output import written_whole
from .text_matrix import read_text_matrix


def _read_npy(path: FilePath) -> NDArray[Any]:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises several kinds
        if "object" in str(error).lower():
            raise BadFileError(path, "holds pickled Python objects, which are not loaded") from None
        raise BadFileError(path, f"truncated or damaged .npy file ({error})") from error


def _read_mat(path: FilePath, name: str) -> NDArray[Any]:
    from scipy import io, sparse

    try:
        with open(path, "rb") as file:
            variables = io.loadmat(file)
    except NotImplementedError:
        raise BadFileError(path, "MATLAB 7.3 files are not supported; save with '-v7'") from None
    except Exception as error:
        raise BadFileError(path, f"truncated or damaged .mat file ({error})") from error
    numeric = {
        key: value.toarray() if sparse.issparse(value) else value
        for key, value in variables.items()
        if not key.startswith("__") and value.dtype.kind in "fiubc"
    }
    if name in numeric or len(numeric) == 1:
        return np.asarray(numeric[name] if name in numeric else numeric.popitem()[1])
    held = ", ".join(numeric) or "none"
    raise BadFileError(path, f"needs one numeric variable, or one named {name}; it has {held}")


def read_matrix(path: FilePath, name: str) -> NDArray[Any]:
    """A .npy file is mapped, not loaded. `name` picks the variable in a .mat file of several."""
    stored = format_of(path)
    if stored == "NPY":
        return _read_npy(path)
    if stored == "MAT":
        return _read_mat(path, name)
    if stored == "TEXT":
        return read_text_matrix(path)
    raise BadFileError(path, f"a {stored} file, where a matrix (.npy, .mat or text) is needed")


def write_text(file: IO[Any], matrix: NDArray[Any], delimiter: str) -> None:
    # "#" keeps the point in a whole number, so that "3,4" is never taken for a decimal.
    np.savetxt(file, matrix, "%d" if matrix.dtype.kind == "i" else "%#.17g", delimiter)


def write_matrix(path: FilePath, matrix: NDArray[Any], name: str) -> None:
    suffix = require_extension(path, "matrix")
    with written_whole(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npy":
            np.save(file, matrix)
        elif suffix == ".mat":
            from scipy import io

            io.savemat(file, {name: matrix})
        else:
            write_text(file, matrix, TEXT_DELIMITERS[suffix])


@contextlib.contextmanager
def bits_file(path: FilePath, shape: tuple[int, int]) -> Iterator[NDArray[np.int8]]:
    """Yield an int8 array to fill, then save it. For .npy it is the file itself, mapped."""
    if require_extension(path, "matrix") != ".npy" or shape[0] * shape[1] < 1 << 22:
        bits = np.empty(shape, np.int8)
        yield bits
        write_matrix(path, bits, "B")
        return
    with written_whole(path) as temporary:
        mapped = np.lib.format.open_memmap(temporary, "w+", np.int8, shape)
        if hasattr(os, "posix_fallocate"):  # a full disk is an error now, not a SIGBUS later
            with open(temporary, "rb+") as file:
                os.posix_fallocate(file.fileno(), 0, os.path.getsize(temporary))
        yield mapped
        mapped.flush()
