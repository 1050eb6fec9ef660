"""The one writer of a partition's journal.

Writes queue up while the store is busy and go into the journal together, so many requests share one fsync and one
pass of the engine. Ticks go through the same queue, behind every event that had arrived.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import numpy as np

from app.engine.engine import TICK_SECONDS
from app.engine.records import Outage, Record, Shortcut, Tick, encode_record, events_record, policy_record
from app.model.batch import Batch, Receipt
from app.model.config import Config
from app.model.errors import Refusal, StorageError, Unavailable
from app.model.limits import Limits
from app.node.memory import release_freed
from app.node.partition import Outcome, Partition
from app.storage.migrations import FORMAT
from app.storage.store import Store
from detector._service import Ints

log = logging.getLogger("ratejump")
STALL_SECONDS = 0.25
RETRY_SECONDS = 2.0
"""About how long a sender that was refused stays away."""
STUCK_SECONDS = 30.0
TOO_MANY_KEYS = "too many idempotency keys are in use (max_idempotency_keys)"
_GROUP_ENTRIES, _GROUP_RECORDS = 250_000, 100
_SPELL_SECONDS = 5.0
_BEHIND_SECONDS = 15.0
_CHECKPOINT_RETRY_SECONDS = 5.0
_ENTRY_BYTES, _REQUEST_BYTES = 32, 2000


class QueueBound:
    """Bounds the decoded events that wait for the journal."""

    def __init__(self, limits: Limits) -> None:
        self._room_bytes = int(limits.max_queued_bytes)

    def add(self, batch: Batch) -> None:
        if self._room_bytes < 0:
            raise Unavailable("too much work is queued (max_queued_bytes)")
        self._room_bytes -= _REQUEST_BYTES + _ENTRY_BYTES * len(batch)

    def remove(self, batch: Batch) -> None:
        self._room_bytes += _REQUEST_BYTES + _ENTRY_BYTES * len(batch)


@dataclass(slots=True)
class Write:
    what: Batch | Record
    key: str | None
    arrived: float
    done: asyncio.Future[list[Receipt]]


class Writer:
    def __init__(self, store: Store, config: Config, clock: Callable[[], float]) -> None:
        self.now = clock
        self.partition = Partition(store, config)
        self.policy = policy_record(0.0, config)
        """Goes into the journal whenever it is replaced."""
        self._journal, self._adopted = store, object()
        self._queue: deque[Write] = deque()
        self._wake = asyncio.Event()
        self._shortcut: Shortcut | None = None
        self._waits: list[tuple[Ints, asyncio.Future[None]]] = []
        self._tick_due = self._refusal_untold = self._stopping = False
        self._lost_since: float | None = None
        self._refusing_since = self._refused_at = self._failed_at = self._checkpoint_failed_at = -float("inf")
        self._failure = self._checkpoint_failure = ""
        self._committed_at = time.monotonic()
        self._checkpointing: asyncio.Task[None] | None = None

    def submit(self, what: Batch | Record, key: str | None = None) -> asyncio.Future[list[Receipt]]:
        """Gives a receipt for each request, once it is durable and applied. A record's `now` is set here."""
        if self._stopping:
            raise Unavailable("the service is shutting down")
        write = Write(what, key, self.now(), asyncio.get_running_loop().create_future())
        self._queue.append(write)
        self._wake.set()
        return write.done

    async def history_fed(self, streams: Sequence[str]) -> None:
        """Wait until these streams' closed bins have reached their detectors, and what those found is logged."""
        if not self._stopping:
            known = self.partition.engine.streams.slots
            slots = np.array([known[name] for name in streams if name in known], np.int64)
            self._waits.append((slots, fed := asyncio.get_running_loop().create_future()))
            self._wake.set()
            await fed

    def lose(self, since: float) -> None:
        """Events may have gone astray from then until now."""
        self._lost_since = since if self._lost_since is None else min(since, self._lost_since)

    def note_refusal(self) -> None:
        now = self.now()
        # Senders back off for longer the longer they are refused, so a spell of refusals is one outage.
        if now - self._refused_at > _SPELL_SECONDS:
            self._refusing_since = now - RETRY_SECONDS
        self._refused_at, self._refusal_untold = now, True

    def problems(self) -> tuple[list[str], bool]:
        """What is wrong, and whether that stops writes."""
        fatal = [self._failure] if self._failure else []
        if (waited := time.monotonic() - self._committed_at) > STUCK_SECONDS and not fatal:
            fatal.append(f"nothing has been written for {waited:.0f} s")
        problems = fatal + [self._checkpoint_failure] * bool(self._checkpoint_failure)
        if self.now() - self._refused_at < _SPELL_SECONDS and not fatal and self._failed_at < self._refusing_since:
            problems.append("overloaded: requests are being refused, and live streams are not being watched")
        if (behind := self.partition.engine.history.waited_seconds) > _BEHIND_SECONDS:
            problems.append(f"the detectors are {behind:.0f} s behind, so alarms are late")
        return problems, bool(fatal)

    async def _begin(self) -> None:
        await self.partition.restore()
        self.lose(self.now() - RETRY_SECONDS)
        self.partition.engine.outages = 0
        await self._commit([])
        self._writing, self._ticking = asyncio.create_task(self._write()), asyncio.create_task(self._tick())

    async def _drain(self) -> None:
        self._stopping = True
        self._ticking.cancel()
        self._wake.set()
        await self._writing
        self._end_waits()
        if self._checkpointing:
            self._checkpointing.cancel()
            await asyncio.wait([self._checkpointing])

    async def _tick(self) -> None:
        beats = 0
        while True:
            before = self.now()
            await asyncio.sleep(TICK_SECONDS / 5)
            if self.now() - before > TICK_SECONDS / 5 + STALL_SECONDS:
                self.lose(before)
            if (beats := beats + 1) % 5 == 0:
                self._tick_due = True
                self._wake.set()

    async def _write(self) -> None:
        while self._queue or not self._stopping:
            if not self._queue and not self.partition.has_history:
                await self._wake.wait()
            self._wake.clear()
            group = self._take_group()
            try:
                await self._commit(group)
                if self.partition.has_history:
                    await self.partition.feed_history()
                    await self._log_alarms()
            except Exception as error:
                log.exception("a commit failed")
                self._fail(group, Unavailable(f"an internal error: {type(error).__name__}"))
            self._end_waits()
            idle = self._checkpointing is None or self._checkpointing.done()
            rested = time.monotonic() - self._checkpoint_failed_at > _CHECKPOINT_RETRY_SECONDS
            if idle and rested and self._checkpoint_due():
                self._checkpointing = asyncio.create_task(self._checkpoint())
            elif idle and self._shortcut is None and self.partition.shortcut_due:
                self._checkpointing = asyncio.create_task(self._make_shortcut())

    def _end_waits(self) -> None:
        history = self.partition.engine.history
        for slots, fed in self._waits:
            if not fed.done() and (self._stopping or not self.partition.has_history or not history.is_loading(slots)):
                fed.set_result(None)
        self._waits = [wait for wait in self._waits if not wait[1].done()]

    def _take_group(self) -> list[Write]:
        """A run of batches, or of records."""
        if group := take_batches(self._queue):
            return group
        while self._queue and not isinstance(self._queue[0].what, Batch) and len(group) < _GROUP_RECORDS:
            group.append(self._queue.popleft())
        return group

    async def _commit(self, group: list[Write]) -> None:
        if self._tick_due and self._refusal_untold:
            self.lose(self._refusing_since)
            self._refusal_untold = False
        now, lost_since, policy = self.now(), self._lost_since, self.policy
        records: list[Record] = [] if lost_since is None else [Outage(now, lost_since)]
        if policy is not self._adopted:
            records.append(msgspec.structs.replace(policy, now=now, format=FORMAT))
        if shortcut := self._shortcut:
            records.append(msgspec.structs.replace(shortcut, now=now))
        own = len(records)
        if batches := [(write.arrived, write.key, write.what) for write in group if isinstance(write.what, Batch)]:
            records.append(events_record(now, batches))
        else:
            records += [
                msgspec.structs.replace(write.what, now=now) for write in group if not isinstance(write.what, Batch)
            ]
        if self._tick_due:
            records.append(self._make_tick(now))
            self._tick_due = False
        if not records:
            return
        self._lost_since, packed = None, [encode_record(record) for record in records]
        try:
            positions = await self._append(packed, group)
        except StorageError as error:
            self.lose(now - RETRY_SECONDS if lost_since is None else lost_since)
            self._fail(group, error)
            return
        self._adopted, self._shortcut = policy, None if shortcut else self._shortcut
        outcomes = [
            await self.partition.apply(*each) for each in zip(positions, records, map(len, packed), strict=True)
        ]
        await self._log_alarms()
        self._committed_at = time.monotonic()
        if shortcut:
            asyncio.get_running_loop().call_soon(release_freed)
        # A tick fits where a batch does not, so one success alone does not show that the disk has room.
        if self._failure and now - self._failed_at > (0 if group else RETRY_SECONDS):
            log.warning("storage works again")
            self._failure = ""
        for writes, outcome in zip([group] if batches else [[write] for write in group], outcomes[own:], strict=False):
            if self.partition.engine.history.loading and not isinstance(outcome, Refusal):
                outcome = [msgspec.structs.replace(receipt, waiting=True) for receipt in outcome]
            answer(writes, outcome)

    async def _log_alarms(self) -> None:
        try:
            await self.partition.log_alarms()
        except StorageError as error:
            self._fail([], error)

    def _fail(self, group: list[Write], error: Unavailable) -> None:
        if not self._failure:
            self._report_failure(error)
        self._failure, self._failed_at = str(error), self.now()
        answer(group, error)

    async def _checkpoint(self) -> None:
        try:
            await self._save_checkpoint()
        except Exception as error:
            if not self._checkpoint_failure:
                log.error("a checkpoint failed: %s", error, exc_info=not isinstance(error, StorageError))
            self._checkpoint_failure, self._checkpoint_failed_at = f"a checkpoint failed: {error}", time.monotonic()
        else:
            self._checkpoint_failure = ""

    async def _make_shortcut(self) -> None:
        with suppress(StorageError):
            self._shortcut = await self.partition.make_shortcut()

    # The rest is what the embedded node and a cluster's owners each do in their own way.

    def _make_tick(self, now: float) -> Tick:
        return Tick(now, max(now - self._queue[0].arrived, 0.0) if self._queue else 0.0)

    async def _append(self, records: list[bytes], group: list[Write]) -> Sequence[int]:
        return await self._journal.append(records, sync=bool(group))

    def _report_failure(self, error: Unavailable) -> None:
        log.error("%s; refusing writes until that passes", error)

    def _checkpoint_due(self) -> bool:
        return self.partition.checkpoint_due

    async def _save_checkpoint(self) -> None:
        await self.partition.checkpoint()


def take_batches(queue: deque[Write]) -> list[Write]:
    """Those at the head of the queue, up to as many as make one record."""
    group, entries = [], 0
    while queue and isinstance(batch := queue[0].what, Batch) and entries <= _GROUP_ENTRIES:
        group.append(queue.popleft())
        entries += len(batch)
    return group


def answer(group: list[Write], outcome: Outcome) -> None:
    """Give writes the outcome of the record that they went into: a batch gets its own receipt, a record all."""
    for index, write in enumerate(group):
        with suppress(asyncio.InvalidStateError):
            if isinstance(outcome, Refusal):
                write.done.set_exception(type(outcome)(*outcome.args))
            else:
                write.done.set_result([outcome[index]] if isinstance(write.what, Batch) else outcome)
