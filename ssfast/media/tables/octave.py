"""Octave's text format, which its `save` writes by default, whatever the extension."""

import re

import numpy as np

from ...core.checks import COMPLEX, Floats

_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): (\d+)$", re.MULTILINE)
_NUMERIC = re.compile(
    r"(float |u?int\d+ |sparse )?(bool ?|diagonal |permutation )?(matrix|scalar)?|(double_)?range"
)
_MOST_VALUES = 1 << 26


def is_octave(text: str) -> bool:
    return _VARIABLE.search(text[:1000].replace("\r", "")) is not None


def _matrix(kind: str, body: str) -> Floats:
    fields = {name: int(number[:18]) for name, number in _FIELD.findall(body)}
    lines = (line for line in body.splitlines() if not line.startswith(("#", "%")))
    values = np.array(" ".join(lines).replace("NA", "nan").split(), np.float64)
    if "ndims" in fields:  # the sizes, then the values column by column
        sizes = values[: fields["ndims"]].astype(int)
        return values[len(sizes) :].reshape(sizes, order="F")
    if "range" in kind or "permutation" in kind:
        raise ValueError(f"a {kind} is not read; save it as full(double(...)) + 0")
    shape = fields.get("rows", 1), fields.get("columns", 1)
    if shape[0] * shape[1] > _MOST_VALUES:
        raise ValueError(f"{shape[0]} x {shape[1]} is past the limit for text")
    if not ("sparse" in kind or "diagonal" in kind):
        return values.reshape(shape)
    matrix = np.zeros(shape)
    if "diagonal" in kind:
        np.fill_diagonal(matrix, values.reshape(min(shape)))
    else:
        rows, columns, entries = values.reshape(fields.get("nnz", -1), 3).T
        if not ((rows >= 1) & (rows <= shape[0]) & (columns >= 1) & (columns <= shape[1])).all():
            raise ValueError("an entry lies outside the sparse matrix")
        matrix[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    return matrix


def read_octave(text: str, name: str) -> Floats:
    """Return the variable `name`, or the only numeric one.

    Raises ValueError, without the file's name.
    """
    _, *pieces = _VARIABLE.split(text.replace("\r\n", "\n").replace("\r", "\n"))
    numeric = {}
    for variable, kind, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if "struct" in kind or "cell" in kind:  # its members would pass for variables
            if name in numeric:
                break
            raise ValueError(f"has a {kind[:20]}; save {name} alone, or with -v7")
        if _NUMERIC.fullmatch(kind.strip()) or "complex" in kind:
            numeric[variable.strip()] = kind.strip(), body
    held = ", ".join(numeric)[:200] or "none"
    if name not in numeric and len(numeric) != 1:
        raise ValueError(f"needs one numeric variable, or one named {name}; it has {held}")
    kind, body = numeric.get(name) or numeric.popitem()[1]
    if "complex" in kind:
        raise ValueError(COMPLEX)
    try:
        return _matrix(kind, body)
    except ValueError as error:
        raise ValueError(
            f"truncated, damaged or unsupported Octave file ({str(error)[:100]})"
        ) from None
