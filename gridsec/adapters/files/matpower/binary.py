"""Reading the matrices, texts, cells and structs of a MATLAB ``.mat`` file, versions 5 to 7.

``scipy.io.loadmat`` trusts the types and sizes that a file declares, so a damaged one can crash the interpreter or
fill the memory. Here every size is checked against the bytes that are there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from gridsec import limits
from gridsec.adapters.files.matpower.arithmetic import Value
from gridsec.adapters.files.text import check_file_size
from gridsec.errors import GridsecError
from gridsec.notes import listing

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_OPAQUE = ["?"]
"""Stands for a value that no case needs, such as an object or a sparse matrix."""

_MOST_ENTRIES = 100 * limits.MAX_BUSES
"""Of one array. A larger one is no table of a case, and is not opened."""

_DEEPEST = 2
"""A case is a struct of cells of texts. What lies deeper is not opened."""


def read_fields(data: bytes, subject: str) -> dict[str, Value]:
    """The fields of the one case in the file, which is a struct of any name or else the variables themselves."""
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
    unpacked = 0
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            content = stream.decompress(body, limits.MAX_FILE_BYTES - unpacked + 1)
            unpacked += len(content)
            check_file_size(unpacked, f"{subject}, once unpacked,")
            if not stream.eof:
                raise ValueError("the compressed data stop short")
            ((kind, body),) = _elements(memoryview(content), order)
        if kind != _MATRIX:
            raise ValueError("not a variable")
        yield _array(body, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # Up to four bytes of content share the tag's eight.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start = at + 8
            at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind == 0 or start + size > min(at, len(data)):
            raise ValueError("an element runs past its end")
        yield kind, data[start : start + size]


def _array(body: memoryview, order: str, depth: int) -> tuple[str, Any]:
    """The name and the value of an array."""
    if not body:
        return "", np.zeros((0, 0))
    parts = list(islice(_elements(body, order), _MOST_ENTRIES))
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind = flags & 0xFF
    if depth > _DEEPEST or flags & _COMPLEX_FLAG or kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return (_name(parts[2][1]) if len(parts) > 2 else ""), _OPAQUE
    shape = np.frombuffer(parts[1][1], order + "u4").tolist()
    name, content = _name(parts[2][1]), parts[3:]
    if len(shape) != 2 or math.prod(shape) > _MOST_ENTRIES:
        return name, _OPAQUE
    if math.prod(shape) == 0:
        return name, "" if kind == _CHAR else np.zeros((0, 0))
    if kind == _CELL:
        return name, [_array(entry, order, depth + 1)[1] for _, entry in content]
    if kind == _STRUCT:
        return name, _struct(content, order, depth) if shape == [1, 1] else _OPAQUE
    data_type, data = content[0]
    if kind == _CHAR:
        return name, _text(data, _TEXT_TYPES[data_type], order, shape[0])
    with np.errstate(invalid="ignore"):
        return name, np.frombuffer(data, order + _NUMBER_TYPES[data_type]).astype(float).reshape(shape, order="F")


def _struct(content: list[tuple[int, memoryview]], order: str, depth: int) -> dict[str, Any]:
    (_, width_bytes), (_, names), *values = content
    (width,) = struct.unpack(order + "I", width_bytes)
    keys = [_name(names[at : at + width]) for at in range(0, len(names), width or 1)]
    return {key: _array(value, order, depth + 1)[1] for key, (_, value) in zip(keys, values, strict=True)}


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _text(data: memoryview, encoding: str, order: str, n_rows: int) -> str | list[str]:
    """A text, or the rows of a character matrix, which is stored column by column."""
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if order == "<" else "-be"
    text = bytes(data).decode(encoding, errors="replace")
    return text if n_rows == 1 else [text[row::n_rows] for row in range(min(n_rows, len(text)))]
