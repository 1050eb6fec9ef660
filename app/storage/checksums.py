"""Rows whose last column is a checksum of the others. SQLite itself would not notice a changed value."""

import zlib
from collections.abc import Sequence
from typing import Any

import msgspec

from app.storage.store import Damaged

_encode = msgspec.msgpack.Encoder().encode


def checksum_of(values: Sequence[object]) -> int:
    """The values must have the types that SQLite will give back."""
    return zlib.crc32(_encode(values))


def is_sound(row: Sequence[Any]) -> bool:
    return bool(checksum_of(row[:-1]) == row[-1])


def verified(row: Sequence[Any], what: str) -> Sequence[Any]:
    """Without its checksum. Raises Damaged."""
    if not is_sound(row):
        raise Damaged(f"{what} is damaged: its checksum is wrong")
    return row[:-1]
