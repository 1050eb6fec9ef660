"""One partition's journal and checkpoints in JetStream, as seen by its owner for one epoch."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec

from app.cluster.alarms import SharedAlarms
from app.cluster.broker import Broker
from app.cluster.fenced_log import FencedLog, Overtaken, messages_of
from app.model.findings import Finding
from app.storage.compression import compress
from app.storage.store import Damaged

_POSITIONS_AN_ENTRY = 256
"""A record's position is its entry's first sequence times this, plus its place in the entry."""
_MOST_SENDERS = 64
_decode = msgspec.msgpack.Decoder(list[bytes]).decode


class _JournalState(msgspec.Struct, frozen=True):
    epoch: int = 0
    marks: dict[str, int] = {}
    """The number of each node's latest write, so that one sent again after a takeover is not applied twice."""


class CheckpointState(msgspec.Struct, frozen=True):
    """Where the last complete checkpoint's chunks are."""

    epoch: int = 0
    first: int = 1
    last: int = 0
    journal_end: int = 1
    """How far the journal had come by then, at the least."""


def logs(broker: Broker, partition: int) -> tuple[FencedLog[_JournalState], FencedLog[CheckpointState]]:
    return (
        FencedLog(broker, f"journal.{partition}", _JournalState()),
        FencedLog(broker, f"checkpoints.{partition}", CheckpointState()),
    )


async def find_ends(journal: FencedLog[_JournalState], checkpoints: FencedLog[CheckpointState]) -> None:
    """Raises Damaged where the two do not belong together."""
    first = await journal.next_after(0)
    await checkpoints.seek_end()
    await journal.seek_end()
    if checkpoints.state.last and journal.end < checkpoints.state.journal_end:
        raise Damaged(f"the journal {journal.stream} is missing, or older than its checkpoint")
    if not checkpoints.state.last and first not in (None, 1):
        raise Damaged(f"the checkpoint in {checkpoints.stream} is missing")


def first_needed(position: int) -> int:
    """The sequence in the journal from which a checkpoint at this position is replayed."""
    return max(position // _POSITIONS_AN_ENTRY, 1)


def records_of(first: int, entry: bytes) -> Iterator[tuple[int, bytes]]:
    """Those in the journal's entry that begins at a sequence, with their positions."""
    return enumerate(_decode(entry) if entry else [], first * _POSITIONS_AN_ENTRY)


def as_new(position: int, chunks: Iterator[bytes]) -> tuple[Iterator[tuple[int, bytes]], Iterator[tuple[int, bytes]]]:
    """The numbered messages of a journal and of its checkpoints that hold this checkpoint, and nothing else."""

    def checkpoints() -> Iterator[bytes]:
        count, empty = 0, CheckpointState()
        for chunk in chunks:
            count += len(messages := list(messages_of(chunk, empty, empty)))
            yield from messages
        yield from messages_of(b"", empty, CheckpointState(0, 1, count, first_needed(position)))

    return enumerate(messages_of(b"", None, _JournalState()), first_needed(position)), enumerate(checkpoints(), 1)


class PartitionStore:
    """Methods wait for as long as the brokers are away, so no outcome is ever in doubt."""

    def __init__(self, broker: Broker, alarms: SharedAlarms, partition: int, epoch: int) -> None:
        self._alarms, self._partition, self._epoch = alarms, partition, epoch
        self._journal, self._checkpoints = logs(broker, partition)
        self._checkpoint_sequence = 0
        self.overtaken = False

    @property
    def marks(self) -> dict[str, int]:
        return self._journal.state.marks

    @property
    def messages_to_replay(self) -> int:
        return self._journal.end - self._checkpoint_sequence

    async def take_over(self) -> None:
        """Once this returns, the brokers refuse all that earlier owners write."""
        # First, because each fence lengthens the journal.
        await find_ends(self._journal, self._checkpoints)
        await self._fence(self._journal)
        await self._fence(self._checkpoints)
        await self.log_alarms([])

    async def append(
        self, records: Sequence[bytes], sync: bool = True, marks: dict[str, int] | None = None
    ) -> Sequence[int]:
        assert len(records) <= _POSITIONS_AN_ENTRY
        state, entry = self._journal.state, msgspec.msgpack.encode([compress(record) for record in records])
        if marks:
            others = [(sender, number) for sender, number in state.marks.items() if sender not in marks]
            state = _JournalState(self._epoch, dict(others[-_MOST_SENDERS:]) | marks)
        with self._watching():
            start = await self._journal.append(entry, state) * _POSITIONS_AN_ENTRY
        return range(start, start + len(records))

    async def replay(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        self._checkpoint_sequence = first_needed(after)
        async for first, _, entry in self._journal.read(self._checkpoint_sequence, self._journal.end):
            for position, record in records_of(first, entry):
                if position > after:
                    yield position, record

    async def save_checkpoint(self, position: int, chunks: AsyncIterator[bytes]) -> None:
        log = self._checkpoints
        with self._watching():
            first = log.end + 1
            async for chunk in chunks:
                await log.append(chunk, log.state)
            await log.append(b"", CheckpointState(self._epoch, first, log.end, self._journal.end))
        self._checkpoint_sequence = position // _POSITIONS_AN_ENTRY
        # Safe however late it comes: a later owner began from this checkpoint or a newer one.
        await asyncio.gather(log.trim(first), self._journal.trim(self._checkpoint_sequence))

    async def load_checkpoint(self) -> AsyncIterator[bytes]:
        state = self._checkpoints.state
        async for _, _, chunk in self._checkpoints.read(state.first, state.last):
            yield chunk

    async def log_alarms(self, findings: Sequence[Finding]) -> None:
        with self._watching():
            await self._alarms.publish(self._partition, self._epoch, findings)

    async def _fence(self, log: FencedLog[Any]) -> None:
        while True:
            await log.seek_end()
            if log.state.epoch > self._epoch:
                raise Overtaken(f"another node has taken over partition {self._partition}")
            try:
                await log.append(b"", msgspec.structs.replace(log.state, epoch=self._epoch))
            except Overtaken:
                continue
            return

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except Overtaken:
            self.overtaken = True
            raise
