"""Protocol buffers, read without their schema.

A message is a run of fields. Each begins with a key, which holds the field's number and its wire
type. The wire type says how long the value is, so a field can be read without knowing its meaning.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from typing import Any

# The wire type is in a key's lowest bits, and the field's number is in the rest.
_WIRE_TYPE_BITS = 3
_WIRE_TYPE_MASK = 0b111
_VARINT = 0
_FIXED_64 = 1
_LENGTH_DELIMITED = 2
_FIXED_32 = 5
_FIXED_BYTES = {_FIXED_64: 8, _FIXED_32: 4}

# Each byte of a varint has seven bits of the number, lowest first, and a flag if more follow.
_DIGIT_BITS = 7
_DIGIT_MASK = 0x7F
_MORE_FOLLOW = 0x80


def _read_varint(data: bytes, position: int) -> tuple[int, int]:
    """The integer that begins at this position, and the position after it."""
    value = 0
    shift = 0
    while data[position] & _MORE_FOLLOW:
        value |= (data[position] & _DIGIT_MASK) << shift
        shift += _DIGIT_BITS
        position += 1
    value |= data[position] << shift
    return value, position + 1


def _read_value(data: bytes, position: int, wire_type: int) -> tuple[int | float | bytes, int]:
    """A field's value, and the position after it. Any 64 fixed bits are taken for a double."""
    if wire_type == _VARINT:
        return _read_varint(data, position)
    if wire_type == _LENGTH_DELIMITED:
        size, position = _read_varint(data, position)
    else:
        size = _FIXED_BYTES[wire_type]
    end = position + size
    if wire_type == _FIXED_64:
        return struct.unpack("<d", data[position:end])[0], end
    return data[position:end], end


class Message:
    """A message's fields by their numbers. A nested one stays as bytes until it is asked for."""

    def __init__(self, data: bytes) -> None:
        self._fields: dict[int, list[Any]] = defaultdict(list)
        position = 0
        while position < len(data):
            key, position = _read_varint(data, position)
            value, position = _read_value(data, position, key & _WIRE_TYPE_MASK)
            self._fields[key >> _WIRE_TYPE_BITS].append(value)
        if position > len(data):
            raise ValueError("it ends in the middle of a field")

    def has(self, number: int) -> bool:
        return bool(self._fields[number])

    def repeated(self, number: int) -> list[Any]:
        return self._fields[number]

    def get(self, number: int, default: Any = None) -> Any:
        """The field's value. If it comes more than once, the last one counts."""
        values = self._fields[number]
        return values[-1] if values else default

    def text(self, number: int) -> str:
        return str(self.get(number, b"").decode())

    def child(self, number: int) -> Message:
        """A nested message, which is empty if the field is missing."""
        return Message(self.get(number, b""))

    def children(self, number: int) -> list[Message]:
        return [Message(content) for content in self._fields[number]]
