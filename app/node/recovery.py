"""What a restart reads, and when to save something so that it stays quick."""

from collections import deque
from contextlib import aclosing
from dataclasses import dataclass

import msgspec
import numpy as np

from app.engine import checkpoint, shortcut
from app.engine.engine import Engine
from app.engine.records import Shortcut
from app.model.limits import Limits
from app.storage.compression import expand, expanded_bytes, may_begin_with
from app.storage.store import Store

_MOST_RECORDS = 10_000
_SMALL_BYTES, _BYTES_A_SECOND = 16 << 20, 1e6
"""A checkpoint is written when it is due if it is small, or if that keeps its writes below this rate."""
_MOST_DETECTING_SECONDS = 25.0
_QUICK_SECONDS, _SHORTCUT_COSTS = 1.2, 15
"""A small checkpoint or a shortcut is made for this much work to replay; the latter, for so many times its cost."""
_LARGEST_SHORTCUT_BYTES = 32 << 20
_SHORTCUT_START = b"\xa4type\xa8shortcut"
_JOURNAL_CHECKPOINTS = 4
"""The journal may grow to the size of so many checkpoints, counted before it is compressed."""


@dataclass(slots=True)
class ReplayCost:
    """What a restart would have to do again. Seconds are the processor's."""

    limits: Limits
    counting_seconds: float = 0.0
    records: int = 0
    # Those two run from the last shortcut or checkpoint, and the next two from the checkpoint.
    detecting_seconds: float = 0.0
    journal_bytes: int = 0
    checkpoint_bytes: int = 0
    checkpoint_at: float = 0.0
    """In the engine's running time."""
    shortcut_bytes: int = 0
    shortcut_seconds: float = 0.0

    def note_record(self, size_bytes: int, seconds: float) -> None:
        self.records += 1
        self.journal_bytes += size_bytes
        self.counting_seconds += seconds

    def note_shortcut(self, size_bytes: int, seconds: float) -> None:
        self.counting_seconds, self.records, self.shortcut_bytes, self.shortcut_seconds = 0.0, 0, size_bytes, seconds

    def note_checkpoint(self, before: "ReplayCost", size_bytes: int, running: float) -> None:
        """`before` is a copy from when it began."""
        self.counting_seconds -= before.counting_seconds
        self.records -= before.records
        self.detecting_seconds -= before.detecting_seconds
        self.journal_bytes -= before.journal_bytes
        self.checkpoint_bytes, self.checkpoint_at = size_bytes, running

    @property
    def needs_shortcut(self) -> bool:
        least = max(_QUICK_SECONDS, _SHORTCUT_COSTS * self.shortcut_seconds)
        return self._shortcuts_pay and (self.counting_seconds > least or self.records > _MOST_RECORDS)

    def needs_checkpoint(self, running: float, may_cut_short: bool) -> bool:
        if self.journal_bytes > max(self.limits.checkpoint_journal_bytes, _JOURNAL_CHECKPOINTS * self.checkpoint_bytes):
            return True
        cheap = self.checkpoint_bytes <= _BYTES_A_SECOND * (running - self.checkpoint_at)
        if may_cut_short and self._shortcuts_pay and not cheap:
            return self.detecting_seconds > _MOST_DETECTING_SECONDS
        work = self.counting_seconds + self.detecting_seconds
        most_work = self.limits.checkpoint_work
        if self.checkpoint_bytes <= _SMALL_BYTES:
            most_work = min(most_work, _QUICK_SECONDS)
        return work > most_work or self.records > _MOST_RECORDS

    @property
    def _shortcuts_pay(self) -> bool:
        """Not for a small engine, nor for one that is mostly labels or counters."""
        largest = min(self.checkpoint_bytes // 4, _LARGEST_SHORTCUT_BYTES)
        return self.checkpoint_bytes > _SMALL_BYTES and self.shortcut_bytes <= largest


async def load(engine: Engine, store: Store, until: int | None, cost: ReplayCost) -> deque[tuple[int, bytes]]:
    """Restore a new engine, and give the stored records that are left to replay, up to a position."""
    async with aclosing(store.load_checkpoint()) as chunks:  # type: ignore[type-var]
        head = await anext(chunks, None)
    reached, last = checkpoint.position_of(head) if head else 0, None
    tail: deque[tuple[int, bytes]] = deque()
    closed: list[bytes] = []
    async for position, stored in store.replay(reached):
        if until is not None and position > until:
            break
        tail.append((position, stored))
        if (found := _as_shortcut(stored)) and found.since == reached:
            reached, last = found.position, found
            closed += found.closed
            while tail[0][0] <= reached:
                cost.journal_bytes += expanded_bytes(tail.popleft()[1])
    if last:
        shortcut.restore(engine, last)
    pieces: list[bytes] = []
    same = np.zeros(len(engine.streams.rows), np.bool_)
    async for chunk in store.load_checkpoint():
        cost.checkpoint_bytes += len(chunk)
        if last:
            checkpoint.restore_detectors(engine, chunk, same)
        else:
            checkpoint.restore(engine, chunk, pieces)
    shortcut.hand_over(engine, closed)
    cost.checkpoint_at = engine.running
    return tail


def _as_shortcut(stored: bytes) -> Shortcut | None:
    """Most records are passed over without being expanded: a record's map begins with its type."""
    if may_begin_with(stored, _SHORTCUT_START) and (packed := expand(stored)).startswith(_SHORTCUT_START, 1):
        return msgspec.msgpack.decode(packed, type=Shortcut)
    return None
