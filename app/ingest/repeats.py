"""Find the distinct labels of a body while they are still bytes, so that only those become Python objects."""

import secrets

import numpy as np

from app.model.arrays import Indexes, Longs, OutIndexes, OutLongs, Words, signed
from detector._service import compiled

_SECRET = secrets.randbits(63)
"""Keeps a sender from choosing labels that all hash alike. No result depends on it."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Text:
    """A copy of some bytes that compiled code may change, and may read a little past the end of."""

    def __init__(self, given: bytes = b"", size: int = 0) -> None:
        """Zeros fill it up to `size`."""
        self.content = memoryview(bytearray(max(len(given), size) + 8))
        self.content[: len(given)] = given
        self.words: Words = np.ndarray(len(self.content) - 7, "<u8", self.content, strides=(1,))

    def number(self, starts: Longs, ends: Longs) -> tuple[list[bytes], Indexes]:
        """The distinct stretches in the order met, and each stretch's index among them."""
        table = np.zeros(2 << len(starts).bit_length(), np.int32)
        codes, firsts = np.empty(len(starts), np.int32), np.empty(len(starts), np.int64)
        firsts = firsts[: number_stretches(self.words, starts, ends, _SECRET, table, codes, firsts)]
        content = bytes(self.content)
        return [content[a:b] for a, b in zip(starts[firsts].tolist(), ends[firsts].tolist(), strict=True)], codes


@compiled
def _word(words: Words, at: int, end: int) -> np.uint64:
    """With only the bytes before `end`."""
    return np.uint64(words[np.uint64(at)] << np.uint64(8 * max(at + 8 - end, 0)))


@compiled
def number_stretches(
    words: Words, starts: Longs, ends: Longs, secret: int, table: OutIndexes, codes: OutIndexes, firsts: OutLongs
) -> int:
    """`table` is a hash table of each distinct stretch's first index, plus one. Gives how many there are."""
    distinct = 0
    for index in range(len(starts)):
        start, end = starts[index], ends[index]
        digest = np.uint64(secret)
        for at in range(start, end, 8):
            digest = (digest ^ _word(words, at, end)) * _MIXER
            digest ^= digest >> np.uint64(32)
        place = signed(digest * _MIXER >> np.uint64(33))
        while True:
            place = (place + 1) & (len(table) - 1)
            first = table[place] - 1
            if first < 0:
                table[place], codes[index], firsts[distinct] = index + 1, distinct, index
                distinct += 1
                break
            if ends[first] - starts[first] == end - start:
                at, shift = start, starts[first] - start
                while at < end and _word(words, at, end) == _word(words, at + shift, end + shift):
                    at += 8
                if at >= end:
                    codes[index] = codes[first]
                    break
    return distinct


@compiled
def find_items(words: Words, starts: OutLongs, ends: OutLongs) -> None:
    """In a well-formed protobuf message of one repeated field of bytes: each is a tag, a length, and the item."""
    at = 0
    for item in range(len(starts)):
        length, shift, more = 0, 0, 1
        while more:
            at += 1
            byte = signed(words[at]) & 255
            length, shift, more = length | (byte & 127) << shift, shift + 7, byte >> 7
        starts[item], ends[item] = at + 1, at + 1 + length
        at += 1 + length
