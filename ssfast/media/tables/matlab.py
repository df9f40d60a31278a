"""MATLAB's binary files: up to version 7 through SciPy, and 7.3 through h5py."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.checks import Reals
from ..kinds import BadFileError, FilePath

Node: TypeAlias = Any  # a dataset or a group of h5py, which is optional

_NUMERIC_CLASSES = b"double", b"single", b"logical", b"int", b"uint"
MOST_VALUES = 1 << 30  # of a 7.3 variable, which is loaded whole


class _Variable(NamedTuple):
    size: int
    load: Callable[[], Reals]


Variables = dict[str, _Variable | None]  # None for a cell, a struct or text


def _chosen(path: FilePath, variables: Variables, name: str) -> Reals:
    numeric = {key: variable for key, variable in variables.items() if variable is not None}
    if name in variables and name not in numeric:
        raise BadFileError(path, f"{name} is a cell, a struct or text, but a matrix is needed")
    if len(numeric) < len(variables):  # a scalar is then a parameter, and the matrix is in those
        numeric = {key: each for key, each in numeric.items() if each.size > 1 or key == name}
    if name not in numeric and len(numeric) != 1:
        held = ", ".join(numeric) or "none"
        raise BadFileError(path, f"needs one numeric variable, or one named {name}; it has {held}")
    variable = numeric[name] if name in numeric else numeric.popitem()[1]
    if variable.size > MOST_VALUES:
        raise BadFileError(path, f"has {variable.size} values, past the limit of {MOST_VALUES}")
    return variable.load()


def _read_classic(path: FilePath, name: str) -> Reals:
    from scipy import sparse
    from scipy.io import loadmat

    def variable(value: Node) -> _Variable | None:
        if value.dtype.kind not in "fiubc":
            return None
        load = value.toarray if sparse.issparse(value) else lambda: np.asarray(value)
        return _Variable(int(np.prod(value.shape)), load)

    with open(path, "rb") as file:
        stored = loadmat(file)
    variables = {key: variable(value) for key, value in stored.items() if not key.startswith("__")}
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


def _hdf5_variable(node: Node) -> _Variable | None:
    stored_class = node.attrs.get("MATLAB_class", b"double")
    if not np.bytes_(stored_class).startswith(_NUMERIC_CLASSES):
        return None
    if "MATLAB_sparse" in node.attrs:
        size = int(node.attrs["MATLAB_sparse"]) * (len(node["jc"]) - 1)
        return _Variable(size, lambda: _dense(node))
    if not hasattr(node, "dtype"):
        return None
    if node.attrs.get("MATLAB_empty"):  # it holds its shape in place of its values
        return _Variable(0, lambda: np.empty((0, 0)))
    return _Variable(node.size, lambda: _values(node).T)  # HDF5 lists the axes backwards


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
    """The variable `name`, or the only numeric one."""
    try:
        try:
            return _read_classic(path, name)
        except NotImplementedError:  # as SciPy says of version 7.3
            return _read_hdf5(path, name)
    except (BadFileError, MemoryError):
        raise
    except Exception as error:  # both libraries raise many kinds
        raise BadFileError(path, f"truncated or damaged .mat file ({error})") from error
