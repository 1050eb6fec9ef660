"""A JetStream stream of entries of any size, to which only a writer that has seen its end can add.

- Every publish names the sequence that it expects to follow, and the broker refuses it if another came first. So one
  entry from a new writer fences off the old one, whatever the old one believes and however long it has slept.
- An entry is one or more messages. One whose last message never came is passed over.
- Each message carries the log's *state*, a small value that changes together with an entry's last message. The
  stream's last message, which is never trimmed, is therefore all that a new writer needs to read.
"""

import asyncio
import itertools
import secrets
from collections import deque
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Generic, TypeVar

import msgspec
from nats.js.api import Header

from app.cluster.broker import Broker, pieces
from app.model.errors import StorageError
from app.storage.store import Damaged

State = TypeVar("State")
_READ_AHEAD = 12
_UNDECIDED_SECONDS = 0.02


class Overtaken(StorageError):
    """Another writer has added to the log."""


class Missing(Damaged):
    """A message is not there. Unless the reader owns the log, it may just have been trimmed."""


class _Message(msgspec.Struct, array_like=True):
    token: bytes
    """Lets a writer tell its own message from a rival's, when the broker's reply was lost."""
    piece: int
    pieces: int
    state: msgspec.Raw
    data: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Message).decode


def messages_of(entry: bytes, before: object, after: object) -> Iterator[bytes]:
    """Given the log's state before the entry, and after it."""
    parts = pieces(entry)
    for index, part in enumerate(parts):
        state = msgspec.Raw(_encode(after if index == len(parts) - 1 else before))
        yield _encode(_Message(secrets.token_bytes(8), index, len(parts), state, part))


def entries(messages: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, int, bytes]]:
    """As `FencedLog.read`, of messages between which some may be missing."""
    return filter(None, itertools.starmap(_Joiner().add, messages))


def last_state(messages: Iterable[tuple[int, bytes]], first_state: State) -> State:
    last = deque(messages, maxlen=1)
    return msgspec.msgpack.decode(_decode(last[0][1]).state, type=type(first_state)) if last else first_state


class _Joiner:
    def __init__(self) -> None:
        self._first, self._parts = 0, list[bytes]()

    def add(self, sequence: int, stored: bytes) -> tuple[int, int, bytes] | None:
        """Gives the entry that this message completes."""
        message = _decode(stored)
        if (first := sequence - message.piece) != self._first:
            self._first, self._parts = first, []
        self._parts.append(message.data)
        return (first, sequence, b"".join(self._parts)) if len(self._parts) == message.pieces else None


class FencedLog(Generic[State]):
    def __init__(self, broker: Broker, name: str, first_state: State) -> None:
        self._broker, self._subject = broker, f"ratejump.{name}"
        self.stream = self._subject.replace(".", "_").upper()
        self.state, self.end = first_state, 0
        """The last message's, as far as is known here."""

    async def make(self) -> None:
        await self._broker.make_stream(self.stream, self._subject)

    async def make_from(self, messages: Iterator[tuple[int, bytes]]) -> None:
        """Make it with what `messages` once gave, at the same sequences."""
        first = list(itertools.islice(messages, 1))
        await self._broker.make_stream(self.stream, self._subject, first[0][0] if first else None)
        for sequence, data in itertools.chain(first, messages):
            self.end = sequence - 1
            await self._publish(data)

    async def seek_end(self) -> None:
        if last := await self._broker.fetch(self.stream, subject=self._subject):
            self.end = last.seq or 0
            self.state = last_state([(self.end, last.data or b"")], self.state)

    async def next_after(self, sequence: int) -> int | None:
        message = await self._broker.fetch(self.stream, seq=sequence + 1, subject=self._subject, next=True)
        return None if message is None else message.seq

    async def append(self, entry: bytes, state: State) -> int:
        """Gives the sequence of the entry's first message. Raises Overtaken."""
        first = self.end + 1
        for message in messages_of(entry, self.state, state):
            await self._publish(message)
            self.end += 1
        self.state = state
        return first

    async def read(self, first: int, last: int) -> AsyncIterator[tuple[int, int, bytes]]:
        """The whole entries between two sequences, each with those of its first and last message."""
        joiner = _Joiner()
        async for sequence, stored in self.messages(first, last):
            if entry := joiner.add(sequence, stored):
                yield entry

    async def remains(self) -> AsyncIterator[tuple[int, bytes]]:
        """Every message that the broker still has, with its sequence."""
        sequence = 0
        while found := await self._broker.fetch(self.stream, seq=sequence + 1, subject=self._subject, next=True):
            yield (sequence := found.seq or 0), found.data or b""

    async def messages(self, first: int, last: int) -> AsyncIterator[tuple[int, bytes]]:
        """As the broker has them, with their sequences. Raises Missing."""
        for low in range(first, last + 1, _READ_AHEAD):
            sequences = range(low, min(low + _READ_AHEAD, last + 1))
            fetched = await asyncio.gather(*(self._broker.fetch(self.stream, seq=each) for each in sequences))
            for sequence, stored in zip(sequences, fetched, strict=True):
                if stored is None:
                    raise Missing(f"message {sequence} is missing from {self.stream}")
                yield sequence, stored.data or b""

    async def trim(self, before: int) -> None:
        await self._broker.purge(self.stream, min(before, self.end))

    async def _publish(self, data: bytes) -> None:
        expected = {Header.EXPECTED_LAST_SEQUENCE.value: str(self.end)}
        while not await self._broker.publish(self._subject, data, expected):
            # With nothing there yet, a publish is still being replicated: perhaps an earlier try of this one.
            if found := await self._broker.fetch(self.stream, seq=self.end + 1, subject=self._subject, next=True):
                if found.data == data:
                    return
                raise Overtaken(f"another node has written to {self.stream}")
            await asyncio.sleep(_UNDECIDED_SECONDS)
