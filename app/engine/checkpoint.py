"""An engine as a sequence of chunks, each under 1 MiB unless one detector alone is larger.

Everything but the detectors is copied at once, which is quick. The detectors, which are nearly all of the bytes,
are copied as their chunks are asked for, and records may be applied in between.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from app.engine.arrays import pack, unpack
from app.engine.closing import Runs
from app.engine.detectors import NO_ROW
from app.engine.engine import Engine
from app.engine.records import Policy
from app.model.settings import StreamSettings
from detector._service import Dumped, Flags, Ints

_CHUNK_BYTES = 900_000
_STREAMS_A_CHUNK = 500
_BINS_A_CHUNK = 30_000


class _Chunk(msgspec.Struct, tag=str.lower):
    pass


class Head(_Chunk):
    position: int
    now: float
    running: float
    policy: Policy
    slot_count: int
    last_serial: int
    profiles: dict[int, dict[str, Any]]


class Table(_Chunk):
    first_slot: int
    names: list[str]
    own: dict[int, dict[str, Any]]
    rows: bytes


class Bins(_Chunk):
    columns: list[bytes]


class Replies(_Chunk):
    packed: list[bytes]


class Sources(_Chunk):
    """A piece of one long message, which maps streams to the sources in their recent bins."""

    piece: bytes
    last: bool


class Piece(_Chunk):
    """A part's pieces are numbered from 0, and followed by one with no data."""

    part: str
    number: int
    data: bytes | None


class Learnt(_Chunk):
    position: int
    slots: list[int]
    """All had the same settings at the head's position."""
    states: list[tuple[list[int], bytes]]
    """Of the slots that have a detector."""
    faults: dict[int, str]
    history: list[list[bytes]] = []
    """The `Runs` of closed bins that wait for these detectors."""


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Head | Table | Bins | Replies | Sources | Piece | Learnt).decode


def save(engine: Engine) -> Iterator[bytes]:
    """The engine as of the first chunk. Ask for each chunk between records, never during one."""
    streams, detectors = engine.streams, engine.detectors
    numbers, serials, profiles = streams.rows["profile"].copy(), streams.rows["serial"].copy(), streams.profiles.copy()
    # Only a salvaged engine has detectors that are ahead of it.
    ahead = np.where(detectors.saved_at > engine.position, detectors.saved_at, 0)
    engine.unsaved.begin_saving(engine.position)
    detectors.changed = False
    yield from save_without_detectors(engine)
    for number, settings in profiles.items():
        step = max(1, _CHUNK_BYTES // (detectors.bank(settings).row_bytes + 256))
        for position in np.unique(ahead[numbers == number]).tolist():
            slots = np.flatnonzero((numbers == number) & (ahead == position))
            for some in np.split(slots, range(step, len(slots), step)):
                yield _encode(_save_detectors(engine, some, serials[some], max(position, engine.position)))


def save_without_detectors(engine: Engine) -> Iterator[bytes]:
    streams = engine.streams
    rows, names, own = streams.rows, streams.names.copy(), streams.own.copy()
    tables = {low: pack(rows[low : low + _STREAMS_A_CHUNK]) for low in range(0, len(rows), _STREAMS_A_CHUNK)}
    columns, replies = engine.open_bins.columns(), list(engine.receipts.in_order)
    sources = _encode({name: dumped for name in streams.slots if (dumped := engine.sources.dump(name))})
    parts = {name: part.save() for name, part in engine.parts.items()}
    described = {number: settings.model_dump() for number, settings in streams.profiles.items()}
    yield _encode(
        Head(engine.position, engine.now, engine.running, streams.policy, len(rows), streams.last_serial, described)
    )
    for low in list(tables):
        high = low + _STREAMS_A_CHUNK
        given = {slot: own[slot] for slot in range(low, high) if slot in own}
        yield _encode(Table(low, names[low:high], given, tables.pop(low)))
    for low in range(0, len(columns[0]), _BINS_A_CHUNK):
        yield _encode(Bins([pack(column[low : low + _BINS_A_CHUNK]) for column in columns]))
    del rows, columns
    low = size = 0
    for high, packed in enumerate(replies, 1):
        size += len(packed) + 3
        if size > _CHUNK_BYTES // 4 or high == len(replies):
            yield _encode(Replies(replies[low:high]))
            low, size = high, 0
    for low in range(0, len(sources), _CHUNK_BYTES):
        yield _encode(Sources(sources[low : low + _CHUNK_BYTES], last=low + _CHUNK_BYTES >= len(sources)))
    for name in list(parts):
        for number, piece in enumerate(chain(parts.pop(name), [None])):
            yield _encode(Piece(name, number, piece))


def _save_detectors(engine: Engine, slots: Ints, serials: Ints, position: int) -> Learnt:
    detectors = engine.detectors
    # A stream deleted or restarted since the head has nothing to save, and nothing to replay before that.
    same = slots[engine.streams.rows["serial"][slots] == serials]
    begun = same[detectors.rows[same] != NO_ROW]
    states = [
        (begun[chosen].tolist(), pack(detectors.bank(settings).dump(detectors.rows[begun[chosen]])))
        for settings, chosen in detectors.by_settings(begun)
    ]
    faults = {slot: detectors.faults[slot] for slot in same.tolist() if slot in detectors.faults}
    engine.unsaved.saved(slots)
    return Learnt(position, slots.tolist(), states, faults, [runs.pack() for runs in engine.history.copy(same)])


def restore(engine: Engine, packed: bytes, pieces: list[bytes]) -> None:
    """Load the next chunk into a new engine; `pieces` begins empty, and carries over from chunk to chunk.

    After the last, replay the journal from `engine.position`.
    """
    _load(engine, _decode(packed), pieces)


def is_head(chunk: bytes) -> bool:
    """Without decoding it: a chunk's map begins with its type."""
    return chunk.startswith(b"\xa4type\xa4head", 1)


def position_of(head: bytes) -> int:
    return msgspec.msgpack.decode(head, type=Head).position


def restore_detectors(engine: Engine, packed: bytes, same: Flags) -> None:
    """Take just the detectors from the next chunk, for an engine that has been restored from a later shortcut.

    `same` has a place for each of that engine's slots, and carries over from chunk to chunk.
    """
    match chunk := _decode(packed):
        case Table():
            place = slice(chunk.first_slot, chunk.first_slot + len(chunk.names))
            same[place] = engine.streams.rows["serial"][place] == unpack(chunk.rows)["serial"]
        case Learnt():
            _load_detectors(engine, chunk, same)


def salvage(engine: Engine, chunks: Iterable[bytes]) -> None:
    """Load into a new engine what is left of a checkpoint: its head, and any of its other chunks, in order.

    The streams of a lost table are gone, and those of lost detectors are warming. Sources and parts come back whole
    or not at all.
    """
    streams, tabled = engine.streams, 0
    parts: dict[str, list[Piece]] = {}
    pieces: list[bytes] = []
    for chunk in map(_decode, chunks):
        match chunk:
            case Table():
                tabled += len(chunk.names)
            case Piece():
                parts.setdefault(chunk.part, []).append(chunk)
                continue
            case Bins():
                slots, bins, counts = map(unpack, chunk.columns)
                kept = streams.rows["serial"][slots] > 0
                engine.open_bins.add(slots[kept], bins[kept], counts[kept])
                continue
            case Learnt():
                _load_detectors(engine, chunk, streams.rows["serial"] > 0)
                continue
        with suppress(msgspec.DecodeError):
            _load(engine, chunk, pieces)
    streams.reindex()
    for own in parts.values():
        if tabled == len(streams.rows) and own[-1].data is None and own[-1].number == len(own) - 1:
            for piece in own:
                _load(engine, piece, pieces)


def _load_detectors(engine: Engine, chunk: Learnt, wanted: Flags) -> None:
    detectors = engine.detectors
    detectors.saved_at[[slot for slot in chunk.slots if wanted[slot]]] = chunk.position
    detectors.faults |= {slot: fault for slot, fault in chunk.faults.items() if wanted[slot]}
    for listed, packed in chunk.states:
        slots, state = np.array(listed), unpack(packed)
        if not (kept := wanted[slots]).all():
            slots, state = slots[kept], state[kept]
        if len(slots):
            detectors.load(engine.streams.settings(slots[0]), slots, state)
    for runs in map(Runs.unpack, chunk.history):
        engine.history.restore(runs, wanted[runs.slots])


def _load(engine: Engine, chunk: _Chunk, pieces: list[bytes]) -> None:
    streams, detectors = engine.streams, engine.detectors
    match chunk:
        case Head():
            engine.position, engine.now, engine.running = chunk.position, chunk.now, chunk.running
            engine.unsaved.since = chunk.position
            streams.adopt(chunk.policy)
            streams.grow(chunk.slot_count)
            detectors.fit()
            streams.last_serial = chunk.last_serial
            streams.profiles = {number: StreamSettings(**given) for number, given in chunk.profiles.items()}
        case Table():
            place = slice(chunk.first_slot, chunk.first_slot + len(chunk.names))
            streams.names[place] = chunk.names
            streams.own |= chunk.own
            saved = unpack(chunk.rows)
            for name in saved.dtype.names or ():
                streams.rows[name][place] = saved[name]
            if place.stop == len(streams.rows):
                streams.reindex()
        case Bins():
            engine.open_bins.add(*map(unpack, chunk.columns))
        case Replies():
            for reply in chunk.packed:
                engine.receipts.restore(reply)
        case Sources():
            pieces.append(chunk.piece)
            if chunk.last:
                for name, dumped in msgspec.msgpack.decode(b"".join(pieces), type=dict[str, Dumped]).items():
                    engine.sources.load(name, dumped)
        case Piece() if chunk.data is not None:
            engine.parts[chunk.part].load(chunk.data)
        case Learnt():
            _load_detectors(engine, chunk, np.ones(len(streams.rows), np.bool_))
