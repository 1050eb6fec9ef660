"""Take the labels out of a body of plain objects, and decode each distinct one once.

Nothing here decides whether the body is JSON. Every byte of it goes on to the decoder: in a label, or in the rest.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import msgspec
import numpy as np

from app.ingest.repeats import Text
from app.model.arrays import OutLongs, OutWords, Words, signed
from app.model.labels import MAX_LABELS, Labels, Pair, Plain, as_pairs
from detector._service import compiled

Event = TypeVar("Event")
KEY = b'"labels"'
_KEY_WORD, _NULL_WORD, _ONES, _QUOTES, _BACKSLASHES, _PLACES = np.frombuffer(
    KEY + b"null    " + b"\1" * 8 + b'"' * 8 + b"\\" * 8 + bytes(range(7, -1, -1)), "<u8"
)
_QUOTE, _COLON, _COMMA, _OPEN, _CLOSE, _OPEN_ARRAY, _SPACE = b'":,{}[ '
_SPACES = sum(1 << byte for byte in b" \t\n\r")
_SHORTEST_LABEL = len(b'"":,')
_decode = msgspec.json.Decoder(list[Plain]).decode
_MOST_KNOWN, _LONGEST_KNOWN_BYTES = 1 << 13, 200
_known: dict[bytes, Pair] = {}
"""Labels repeat from body to body."""


def lift_labels(body: bytes, decode: Callable[[memoryview], list[Event]]) -> tuple[list[Event], Labels | None]:
    """The objects, and their labels. `decode` sees `null` for those. Raises ValueError for anything unusual."""
    text, rest = Text(body), Text(size=len(body) * 5 // 4)
    starts, ends, rows, columns = np.empty((4, len(body) // _SHORTEST_LABEL + 1), np.int64)
    size, count, width = find_labels(text.words, MAX_LABELS, rest.words, starts, ends, rows, columns)
    if size < 0:
        raise ValueError("the labels are not plain")
    events = decode(rest.content[:size])
    distinct, codes = text.number(starts[:count], ends[:count])
    sets = np.full((len(events), width), -1, np.int32)
    sets.ravel()[rows[:count] * width + columns[:count]] = codes
    return events, Labels.from_table(_pairs(distinct), sets)


def _pairs(labels: list[bytes]) -> list[Pair]:
    with suppress(KeyError):
        return list(map(_known.__getitem__, labels))
    items = _decode(b"[%s]" % b",".join(labels))
    pairs = as_pairs(items[::2], items[1::2])
    if len(_known) > _MOST_KNOWN:
        _known.clear()
    if len(labels) <= _MOST_KNOWN and max(map(len, labels)) <= _LONGEST_KNOWN_BYTES:
        _known.update(zip(labels, pairs, strict=True))
    return pairs


@compiled
def _byte(words: Words, at: int) -> int:
    """An unsigned index spares the check for a negative one."""
    return signed(words[np.uint64(at)]) & 255


@compiled
def _after_spaces(words: Words, at: int) -> int:
    while _byte(words, at) <= _SPACE and _SPACES >> _byte(words, at) & 1:
        at += 1
    return at


@compiled
def _after_string(words: Words, at: int, size: int) -> int:
    """`at` is its opening quote. Eight bytes are searched at once for a quote or a backslash."""
    at += 1
    while at < size:
        quotes, slashes = words[np.uint64(at)] ^ _QUOTES, words[np.uint64(at)] ^ _BACKSLASHES
        found = (((quotes - _ONES) & ~quotes) | ((slashes - _ONES) & ~slashes)) >> np.uint64(7) & _ONES
        if not found:
            at += 8
            continue
        at += signed(((found & -found) * _PLACES) >> np.uint64(56))
        if _byte(words, at) == _QUOTE:
            return at + 1
        at += 2
    return size


@compiled
def _after_label(words: OutWords, at: int, size: int) -> int:
    """Or `size`, if it is not plain. Its colon becomes a comma, so that it reads as two items of an array."""
    if _byte(words, at) != _QUOTE:
        return size
    colon = _after_spaces(words, _after_string(words, at, size))
    if _byte(words, colon) != _COLON:
        return size
    at = _after_spaces(words, colon + 1)
    if _byte(words, at) == _QUOTE:
        at = _after_string(words, at, size)
    else:
        while at < size and _byte(words, at) != _COMMA and _byte(words, at) != _CLOSE:
            at = size if _byte(words, at) in (_OPEN, _OPEN_ARRAY, _QUOTE) else at + 1
    words[colon] ^= np.uint64(_COLON ^ _COMMA)
    return at


@compiled
def _copy(words: Words, start: int, end: int, rest: OutWords, written: int) -> int:
    for at in range(0, end - start, 8):
        rest[np.uint64(written + at)] = words[np.uint64(start + at)]
    return written + end - start


@compiled
def find_labels(
    words: OutWords, most: int, rest: OutWords, starts: OutLongs, ends: OutLongs, rows: OutLongs, columns: OutLongs
) -> tuple[int, int, int]:
    """Notes each label's bytes, its object, and its place there. An object may have `most`.

    Gives the size of the rest or -1, the number of labels, and the most that one object has.
    """
    size = len(words) - 1
    at = copied = written = objects = labelled = count = width = 0
    while at < size:
        if _byte(words, at) != _QUOTE:
            at, objects = at + 1, objects + (_byte(words, at) == _OPEN)
            continue
        if words[at] != _KEY_WORD:
            at = _after_string(words, at, size)
            continue
        at = _after_spaces(words, at + 8)
        at = _after_spaces(words, at + (_byte(words, at) == _COLON))
        if _byte(words, at) != _OPEN:
            continue
        if labelled == objects:
            return -1, 0, 0
        written = _copy(words, copied, at, rest, written)
        rest[written] = _NULL_WORD
        at, place, labelled = _after_spaces(words, at + 1), 0, objects
        while _byte(words, at) != _CLOSE:
            if place == most or (place and _byte(words, at) != _COMMA):
                return -1, 0, 0
            start = _after_spaces(words, at + (place > 0))
            end = _after_label(words, start, size)
            starts[count], ends[count], rows[count], columns[count] = start, end, objects - 1, place
            if end == size:
                return -1, 0, 0
            at, count, place = _after_spaces(words, end), count + 1, place + 1
        at, copied, written, width = at + 1, at + 1, written + 4, max(width, place)
    return _copy(words, copied, size, rest, written), count, width
