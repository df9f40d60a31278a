"""MATLAB's binary files: up to version 7 through SciPy, and 7.3 through h5py."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np

from ...core.checks import Reals
from ..kinds import BadFileError, FilePath

Node: TypeAlias = Any  # a dataset or a group of h5py, which is optional

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC_CLASSES = "double", "single", "logical", "sparse", *_INTEGERS
_TEXT_CLASSES = "char", "string"
MOST_VALUES = 1 << 30  # of a variable, which is loaded whole


class _Variable(NamedTuple):
    matlab_class: str
    shape: tuple[int, ...] = ()
    load: Callable[[], Reals] | None = None  # for a numeric one


Variables = dict[str, _Variable]


def _only_numeric(path: FilePath, variables: Variables, name: str) -> str:
    """Choose the variable that stands for `name`, which the file lacks."""
    numeric = {key: each for key, each in variables.items() if each.load is not None}
    others = variables.keys() - numeric.keys()
    containers = [key for key in others if variables[key].matlab_class not in _TEXT_CLASSES]
    if others:  # a number is then a parameter, and beside a container so is a vector
        least_axes = 2 if containers else 1
        numeric = {
            key: each
            for key, each in numeric.items()
            if sum(size > 1 for size in each.shape) >= least_axes
        }
    advice = f"; if {name} is inside a struct, a cell or an object, save it by itself"
    if len(numeric) != 1:
        held = ", ".join(numeric) or "none"
        fault = f"needs one numeric variable, or one named {name}; it has {held}"
        raise BadFileError(path, fault + advice * bool(containers))
    (chosen,) = numeric
    if containers:
        message = f"{os.fsdecode(path)}: has no {name}, so {chosen!a} is read in its place{advice}"
        warnings.warn(message, stacklevel=2)
    return chosen


def _chosen(path: FilePath, variables: Variables, name: str) -> Reals:
    variable = variables[name if name in variables else _only_numeric(path, variables, name)]
    if variable.load is None:
        raise BadFileError(
            path, f"{name} is a cell, a struct, an object or text, but a matrix is needed"
        )
    if (size := math.prod(variable.shape)) > MOST_VALUES:
        raise BadFileError(path, f"has {size} values, past the limit of {MOST_VALUES}")
    return variable.load()


def _classic_listing(file: BinaryIO) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Yield each variable's name, shape and class, from its header alone."""
    from scipy.io import matlab, whosmat

    try:
        yield from whosmat(file)
    except TypeError:  # SciPy cannot list an object, nor name it
        for number, (_, alone) in enumerate(matlab.varmats_from_mat(file)):
            try:
                yield from whosmat(alone)
            except TypeError:
                yield f"object {number}", (), "object"


def _read_classic(path: FilePath, name: str) -> Reals:
    from scipy import sparse
    from scipy.io import loadmat

    def load(key: str) -> Reals:
        value = loadmat(file, variable_names=[key])[key]
        if isinstance(value, str):  # as SciPy reports a variable that it cannot read
            raise ValueError(value)
        return np.asarray(value.toarray() if sparse.issparse(value) else value)

    with open(path, "rb") as file:
        variables = {
            key: _Variable(kind, shape, partial(load, key) if kind in _NUMERIC_CLASSES else None)
            for key, shape, kind in _classic_listing(file)
            if not key.startswith("__")
        }
        return _chosen(path, variables, name)


def _values(dataset: Node) -> Reals:
    if dataset.external or dataset.is_virtual:
        raise ValueError("its data lies in another file")
    values = np.asarray(dataset[()])
    return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)


def _dense(group: Node) -> Reals:
    from scipy import sparse

    starts = _values(group["jc"])
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in group:
        return np.zeros(shape)
    matrix = sparse.csc_array((_values(group["data"]), _values(group["ir"]), starts), shape)
    matrix.check_format()
    return np.asarray(matrix.toarray())


def _hdf5_variable(node: Node) -> _Variable:
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode("latin-1")
    if kind not in _NUMERIC_CLASSES or "MATLAB_object_decode" in node.attrs:
        return _Variable(kind)
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return _Variable(kind, shape, lambda: _dense(node))
    if not hasattr(node, "dtype"):
        return _Variable("struct")
    if node.attrs.get("MATLAB_empty"):  # it holds its shape in place of its values
        return _Variable(kind, (0, 0), lambda: np.empty((0, 0)))
    return _Variable(kind, node.shape, lambda: _values(node).T)  # HDF5 lists the axes backwards


def _read_hdf5(path: FilePath, name: str) -> Reals:
    try:
        import h5py
    except ImportError:
        raise BadFileError(
            path,
            "reading MATLAB 7.3 needs h5py: install ssfast with its hdf5 extra, or save with '-v7'",
        ) from None
    with h5py.File(path, "r") as file:
        own = (key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink))
        variables = {key: _hdf5_variable(file[key]) for key in own if not key.startswith("#")}
        return _chosen(path, variables, name)


def read_matlab(path: FilePath, name: str) -> Reals:
    """Load the variable `name`, or else the only numeric one, and no other."""
    try:
        try:
            return _read_classic(path, name)
        except NotImplementedError:  # as SciPy says of version 7.3
            return _read_hdf5(path, name)
    except (BadFileError, MemoryError):
        raise
    except Exception as error:  # both libraries raise many kinds
        raise BadFileError(path, f"truncated or damaged .mat file ({error})") from error
