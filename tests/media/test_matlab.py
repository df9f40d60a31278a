"""A .mat file gives the variable that is wanted, whatever else it holds."""

import io
import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from ssfast.media.tables.matrix import read_matrix

V = np.arange(32.0).reshape(8, 4)
pytestmark = pytest.mark.filterwarnings("error")


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def array_of(matlab_class, shape, name, data):
    head = element(6, struct.pack("<II", matlab_class, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, head + element(1, name) + data)


def text_with_emoji():
    """MATLAB gives its length in UTF-16 units."""
    units = "\U0001f600".encode("utf-16-le")
    return array_of(4, (1, 2), b"note", element(17, units))


def string_object(name):
    names = element(1, name) + element(1, b"MCOS") + element(1, b"string")
    handle = array_of(13, (6, 1), b"", element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + handle)


@pytest.mark.parametrize("others", [text_with_emoji(), string_object(b"a") + string_object(b"b")])
def test_other_variables_are_not_loaded(tmp_path, others):
    savemat(file := io.BytesIO(), {"V": V})
    (tmp_path / "a.mat").write_bytes(file.getvalue()[:128] + others + file.getvalue()[128:])
    assert (read_matrix(tmp_path / "a.mat", "V") == V).all()


@pytest.mark.parametrize(
    "container", [{"V": V}, np.array([V, "text"], object)], ids=["struct", "cell"]
)
def test_no_other_variable_silently_stands_for_one_in_a_container(tmp_path, container):
    savemat(tmp_path / "a.mat", {"setup": container, "snr": np.arange(8.0)})
    with pytest.raises(ValueError, match="inside a struct, a cell or an object"):
        read_matrix(tmp_path / "a.mat", "V")
    savemat(tmp_path / "a.mat", {"setup": container, "W": 2 * V})
    with pytest.warns(UserWarning, match="'W' is read in its place"):
        assert (read_matrix(tmp_path / "a.mat", "V") == 2 * V).all()


@pytest.mark.parametrize("matlab_class", ["interval", "doubleBuffer", "uint8Wrapper"])
def test_an_object_is_not_read_as_numbers(tmp_path, matlab_class):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["V"] = np.ones((1, 6), np.uint32)
        file["V"].attrs["MATLAB_class"] = np.bytes_(matlab_class)
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(ValueError, match="an object"):
        read_matrix(tmp_path / "a.mat", "V")
