"""Reading the matrices, texts, cells and structs of a MATLAB ``.mat`` file, versions 5 to 7.

``scipy.io.loadmat`` trusts the types and sizes that a file declares, so a damaged one can crash the interpreter or
fill the memory. Here every size is checked against the bytes that are there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gridsec import limits
from gridsec.adapters.files.matpower.arithmetic import Value
from gridsec.adapters.files.text import check_file_size
from gridsec.errors import GridsecError
from gridsec.notes import listing

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

# The types of a data element.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX = 14
_COMPRESSED = 15

# The classes of an array.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800

_OPAQUE = ["?"]
"""Stands for a value that no case needs, such as an object or a sparse matrix."""

_MOST_ENTRIES = 100 * limits.MAX_BUSES
"""The most entries of one array. A larger one is no table of a case, and is not opened."""

_DEEPEST = 2
"""A case is a struct of cells of texts. What lies deeper is not opened."""


class _Element(NamedTuple):
    data_type: int
    data: memoryview


def read_fields(data: bytes, subject: str) -> dict[str, Value]:
    """Return the fields of the one case in the file, which is a struct of any name or else the variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise GridsecError(f"{subject} is in MATLAB's format 7.3, which gridsec does not read; save it with '-v7'")
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise GridsecError(f"{subject} is not a MATLAB file of version 5 to 7, or is cut off; save it with '-v7'")
    try:
        variables = dict(_variables(memoryview(data)[_HEADER_BYTES:], order, subject))
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        raise GridsecError(f"{subject} is cut off or damaged; copy or save it again") from error
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise GridsecError(f"{subject} holds several cases ({listing(cases)}); save the one to study by itself")
    fields = cases.get("mpc") or next(iter(cases.values()), variables)
    return {key: list(value) if isinstance(value, dict) else value for key, value in fields.items()}


def _variables(data: memoryview, order: str, subject: str) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each variable. ``order`` is the byte order, as `struct` writes it."""
    unpacked = 0
    for data_type, body in _elements(data, order):
        if data_type == _COMPRESSED:
            stream = zlib.decompressobj()
            content = stream.decompress(body, limits.MAX_FILE_BYTES - unpacked + 1)
            unpacked += len(content)
            check_file_size(unpacked, f"{subject}, once unpacked,")
            if not stream.eof:
                raise ValueError("the compressed data stop short")
            ((data_type, body),) = _elements(memoryview(content), order)
        if data_type != _MATRIX:
            raise ValueError("not a variable")
        yield _read_array(body, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """Yield the data elements that follow each other in these bytes."""
    at = 0
    while at < len(data):
        data_type, size = struct.unpack_from(order + "II", data, at)
        if data_type >> 16:  # Up to four bytes of content share the tag's eight.
            size = data_type >> 16
            data_type &= 0xFFFF
            start = at + 4
            at += 8
        else:
            padding = 0 if data_type == _COMPRESSED else -size % 8
            start = at + 8
            at = start + size + padding
        if data_type == 0 or start + size > min(at, len(data)):
            raise ValueError("an element runs past its end")
        yield _Element(data_type, data[start : start + size])


def _read_array(body: memoryview, order: str, depth: int) -> tuple[str, Any]:
    """Return the name and the value of an array, whose elements are its flags, its shape, its name and its content."""
    if not body:
        return "", np.zeros((0, 0))
    parts = list(islice(_elements(body, order), _MOST_ENTRIES))
    (flags,) = struct.unpack_from(order + "I", parts[0].data)
    array_class = flags & 0xFF
    if depth > _DEEPEST or flags & _COMPLEX_FLAG or array_class not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        name = _read_name(parts[2].data) if len(parts) > 2 else ""
        return name, _OPAQUE
    shape = np.frombuffer(parts[1].data, order + "u4").tolist()
    name = _read_name(parts[2].data)
    content = parts[3:]
    if len(shape) != 2 or math.prod(shape) > _MOST_ENTRIES:
        return name, _OPAQUE
    if math.prod(shape) == 0:
        return name, "" if array_class == _CHAR else np.zeros((0, 0))
    if array_class == _CELL:
        return name, [_read_array(entry.data, order, depth + 1)[1] for entry in content]
    if array_class == _STRUCT:
        return name, _read_struct(content, order, depth) if shape == [1, 1] else _OPAQUE
    data_type, data = content[0]
    if array_class == _CHAR:
        return name, _read_text(data, _TEXT_TYPES[data_type], order, shape[0])
    with np.errstate(invalid="ignore"):
        return name, np.frombuffer(data, order + _NUMBER_TYPES[data_type]).astype(float).reshape(shape, order="F")


def _read_struct(content: list[_Element], order: str, depth: int) -> dict[str, Any]:
    """Return a struct, whose content is the width of its field names, those names, and then an array for each."""
    width_element, names, *values = content
    (width,) = struct.unpack(order + "I", width_element.data)
    keys = [_read_name(names.data[at : at + width]) for at in range(0, len(names.data), width or 1)]
    return {key: _read_array(value.data, order, depth + 1)[1] for key, value in zip(keys, values, strict=True)}


def _read_name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _read_text(data: memoryview, encoding: str, order: str, n_rows: int) -> str | list[str]:
    """Return a text, or the rows of a character matrix, which is stored column by column."""
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if order == "<" else "-be"
    text = bytes(data).decode(encoding, errors="replace")
    return text if n_rows == 1 else [text[row::n_rows] for row in range(min(n_rows, len(text)))]
