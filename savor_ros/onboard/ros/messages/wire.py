"""Small messages to and from the bytes that DDS carries, which are little-endian CDR.

rclpy builds each nested message twice through its constructor, and passes every field through a
property and a C structure. For a ping or a pose that costs more than what is done with it.
"""

import array
import re
import struct
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.header import Message

_PREAMBLE = b"\x00\x01\x00\x00"  # its last two bytes are options, and alignment starts after it
_CODES = {
    **{"boolean": "?", "float": "f", "double": "d"},
    **{"int8": "b", "int16": "h", "int32": "i", "int64": "q"},
    **{"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"},
}


class UnreadableError(ValueError):
    """The type or the bytes are of a kind that is left to rclpy."""


class _Codec(NamedTuple):
    read: Callable[[memoryview, int], tuple[Any, int]]  # a value, and the place after it
    write: Callable[[bytearray, Any], None]


def to_bytes(draft: Draft) -> bytes:
    """What `to_ros` would give, in the form that a publisher takes as it is."""
    body = bytearray()
    _named(draft.type).write(body, draft.fields)
    return _PREAMBLE + body


def from_bytes(kind: Any, data: bytes) -> Message:
    """The rclpy message."""
    if data[:2] != _PREAMBLE[:2]:
        raise UnreadableError("not little-endian CDR")
    try:
        return _message(kind).read(memoryview(data)[len(_PREAMBLE) :], 0)[0]
    except (struct.error, UnicodeDecodeError) as error:
        raise UnreadableError(str(error)) from error


@cache
def _named(name: str) -> _Codec:
    package, *_, short = name.split("/")
    return _message(getattr(import_module(f"{package}.msg"), short))


@cache
def _message(kind: Any) -> _Codec:
    blank, types = kind(), kind.get_fields_and_field_types()
    slots = {slot: getattr(blank, slot) for slot in kind.__slots__}
    if not types or any(f"_{name}" not in slots for name in types):
        raise UnreadableError(f"{kind.__name__} does not keep its fields in slots")
    codecs = {name: _field(text) for name, text in types.items()}
    readers = [(f"_{name}", codec.read) for name, codec in codecs.items()]
    writers = [(name, codec.write, slots.pop(f"_{name}")) for name, codec in codecs.items()]
    others = list(slots.items())  # such as whether later assignments are checked

    def read(data: memoryview, at: int) -> tuple[Message, int]:
        message = object.__new__(kind)
        for slot, read_field in readers:
            value, at = read_field(data, at)
            setattr(message, slot, value)
        for slot, value in others:
            setattr(message, slot, value)
        return message, at

    def write(body: bytearray, value: Any) -> None:
        if isinstance(value, kind):
            value = {name: getattr(value, name) for name in types}
        fields = value.fields if isinstance(value, Draft) else value
        for name, write_field, default in writers:
            write_field(body, fields.get(name, default))

    return _Codec(read, write)


def _field(text: str) -> _Codec:
    """From a type as rosidl spells it, such as `double[9]` or `sequence<std_msgs/Header>`."""
    if text in _CODES:
        return _number(_CODES[text])
    if text == "string":
        return _Codec(_read_string, _write_string)
    if re.fullmatch(r"\w+/\w+", text):
        return _named(text)
    if many := re.fullmatch(r"sequence<([\w/]+)>|([\w/]+)\[(\d+)\]", text):
        item, length = many[1] or many[2], int(many[3] or 0)
        is_numeric = item in _CODES and item != "boolean"
        return _numbers(_CODES[item], length) if is_numeric else _list(_field(item), length)
    raise UnreadableError(f"a field of the type {text}")


def _number(code: str) -> _Codec:
    layout = struct.Struct(f"<{code}")
    size, convert = layout.size, float if code in "fd" else int

    def read(data: memoryview, at: int) -> tuple[Any, int]:
        at += -at % size
        return layout.unpack_from(data, at)[0], at + size

    def write(body: bytearray, value: Any) -> None:
        body += bytes(-len(body) % size)
        try:
            body += layout.pack(convert(value))
        except OverflowError:  # of a float32, which C makes infinite
            body += layout.pack(value * np.inf)

    return _Codec(read, write)


_read_count, _write_count = _number("I")


def _read_string(data: memoryview, at: int) -> tuple[str, int]:
    count, at = _read_count(data, at)
    return str(_span(data, at, count), "utf-8").partition("\0")[0], at + count


def _write_string(body: bytearray, value: str) -> None:
    text = value.encode().partition(b"\0")[0] + b"\0"
    _write_count(body, len(text))
    body += text


def _numbers(code: str, length: int) -> _Codec:
    """A length of zero is that of a sequence, which states its own."""
    dtype = np.dtype(f"<{code}")
    size = dtype.itemsize

    def read(data: memoryview, at: int) -> tuple[Any, int]:
        count, at = (length, at) if length else _read_count(data, at)
        at += -at % size if count else 0
        values = array.array(code)
        values.frombytes(_span(data, at, count * size))
        return np.frombuffer(values, dtype) if length else values, at + count * size

    def write(body: bytearray, value: Any) -> None:
        data = value if isinstance(value, bytes) else np.asarray(value, dtype).tobytes()
        _write_length(body, len(data) // size, length)
        if data:
            body += bytes(-len(body) % size)
            body += data

    return _Codec(read, write)


def _list(item: _Codec, length: int) -> _Codec:
    def read(data: memoryview, at: int) -> tuple[list[Any], int]:
        count, at = (length, at) if length else _read_count(data, at)
        values = []
        for _ in range(count):
            value, at = item.read(data, at)
            values.append(value)
        return values, at

    def write(body: bytearray, values: Any) -> None:
        _write_length(body, len(values), length)
        for value in values:
            item.write(body, value)

    return _Codec(read, write)


def _write_length(body: bytearray, count: int, length: int) -> None:
    if not length:
        _write_count(body, count)
    elif count != length:
        raise ValueError(f"{count} values for an array of {length}")


def _span(data: memoryview, at: int, count: int) -> memoryview:
    if at + count > len(data):
        raise UnreadableError("the bytes end early")
    return data[at : at + count]
