"""The service on one machine: one partition on a data folder.

Writes queue up while the disk is busy and go into the journal together, so many requests share one fsync and one
pass of the engine. Ticks go through the same queue, behind every event that had arrived.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app import views
from app.batch import Batch, Receipt
from app.config import Config
from app.engine import reads
from app.engine.engine import TICK_SECONDS
from app.engine.records import (
    Advance,
    Configure,
    Delete,
    Outage,
    Record,
    Tick,
    encode_record,
    events_record,
    policy_record,
)
from app.errors import CannotStart, Refusal, StorageError, Unavailable
from app.meter import Meter
from app.partition import Outcome, Partition
from app.storage.alarm_log import AlarmLog
from app.storage.folder import FolderStore

log = logging.getLogger("ratejump")
_STALL_SECONDS = 0.25
_RETRY_SECONDS = 2.0
"""About how long a sender that was refused stays away."""
_SPELL_SECONDS = 5.0
_STUCK_SECONDS = 30.0
_CHECKPOINT_RETRY_SECONDS = 5.0
_GROUP_ENTRIES = 250_000
_ENTRY_BYTES, _REQUEST_BYTES = 32, 2000


@dataclass(slots=True)
class _Write:
    what: Batch | Record
    key: str | None
    arrived: float
    done: asyncio.Future[Receipt]


class EmbeddedNode:
    def __init__(self, folder: Path, config: Config, clock: Callable[[], float] = time.time) -> None:
        self._config, self.now = config, clock
        self._store = FolderStore(folder)
        self._partition = Partition(self._store, config)
        self._meter = Meter(clock())
        self._queue: list[_Write] = []
        self._queued_bytes = 0
        self._wake = asyncio.Event()
        self._tick_due = self._refusal_untold = self._stopping = False
        self._lost_since: float | None = None
        self._refusing_since = self._refused_at = self._failed_at = self._checkpoint_failed_at = -float("inf")
        self._failure = self._checkpoint_failure = ""
        self._committed_at = time.monotonic()
        self._configured = False
        self._checkpointing: asyncio.Task[None] | None = None

    @property
    def alarms(self) -> AlarmLog:
        return self._store.alarms

    async def start(self) -> None:
        try:
            await self.alarms.open()
            await self._partition.restore()
        except StorageError as error:
            self._store.close()
            raise CannotStart(str(error)) from None
        self._lost_since = self.now() - _RETRY_SECONDS
        self._partition.engine.outages = 0
        await self._commit([])
        self._writer, self._ticker = asyncio.create_task(self._write()), asyncio.create_task(self._tick())

    async def stop(self) -> None:
        self._stopping = True
        self._ticker.cancel()
        self._wake.set()
        await self._writer
        if self._checkpointing:
            self._checkpointing.cancel()
            await asyncio.wait([self._checkpointing])
        await self._checkpoint()
        self._store.close()

    async def ingest(self, batch: Batch, key: str | None = None) -> Receipt:
        engine, limits = self._partition.engine, self._config.limits
        if not len(batch) and key is None:
            receipt = Receipt(rejected=batch.rejected, errors=batch.errors)
        else:
            try:
                if self._queued_bytes > limits.max_queued_bytes:
                    raise Unavailable("too much work is queued (max_queued_bytes)")
                if engine.open_bins.size > limits.max_open_bins:
                    raise Unavailable("too many bins are open (max_open_bins)")
                if key and engine.receipts.weight >= limits.max_idempotency_keys and not engine.receipts.get(key):
                    raise Unavailable("too many idempotency keys are in use (max_idempotency_keys)")
                self._queued_bytes += (size := _REQUEST_BYTES + _ENTRY_BYTES * len(batch))
                try:
                    receipt = await self._submit(batch, key)
                finally:
                    self._queued_bytes -= size
            except Unavailable:
                self.turned_away()
                raise
        self._meter.count(receipt)
        return receipt

    def turned_away(self) -> None:
        now = self.now()
        self._meter.refused += 1
        # Senders back off for longer the longer they are refused, so a spell of refusals is one outage.
        if now - self._refused_at > _SPELL_SECONDS:
            self._refusing_since = now - _RETRY_SECONDS
        self._refused_at, self._refusal_untold = now, True

    async def advance(self, stream: str, time: float) -> None:
        await self._submit(Advance(self.now(), stream, time))

    async def configure(self, stream: str, settings: dict[str, Any], mute: float | None = None) -> views.Stream:
        await self._submit(Configure(self.now(), stream, settings, mute))
        return await self.stream(stream)

    async def delete(self, stream: str) -> None:
        await self._submit(Delete(self.now(), stream))

    async def stream(self, name: str) -> views.Stream:
        return await self._partition.read(lambda engine: reads.stream(engine, name))

    async def streams(self, query: views.StreamQuery) -> views.StreamPage:
        return await self._partition.read(lambda engine: reads.streams(engine, query), slow=True)

    async def series(self, stream: str, span: float | None) -> views.Series:
        return await self._partition.read(lambda engine: reads.series(engine, stream, span))

    def health(self) -> views.Health:
        health, engine = self._meter.health(self.now()), self._partition.engine
        health.streams, health.faulted_streams = len(engine.streams.slots), len(engine.detectors.faults)
        health.false_alarms_per_day, health.outages = engine.streams.false_alarms_per_day(), engine.outages
        health.seq, health.storage_bytes = self.alarms.last_seq, self._store.size_bytes()
        fatal = [self._failure] if self._failure else []
        if (waited := time.monotonic() - self._committed_at) > _STUCK_SECONDS and not fatal:
            fatal.append(f"nothing has been written for {waited:.0f} s")
        health.problems = fatal + [self._checkpoint_failure] * bool(self._checkpoint_failure)
        if self.now() - self._refused_at < _SPELL_SECONDS and not fatal and self._failed_at < self._refusing_since:
            health.problems.append("overloaded: requests are being refused, and live streams are not being watched")
        health.status = "unavailable" if fatal else "degraded" if health.problems else "ok"
        return health

    async def get_value(self, key: str) -> bytes | None:
        return await self._store.get_value(f"value:{key}")

    async def put_value(self, key: str, value: bytes) -> None:
        await self._store.put_value(f"value:{key}", value)

    async def lead(self, job: Callable[[], Awaitable[None]]) -> None:
        await job()

    def _submit(self, what: Batch | Record, key: str | None = None) -> asyncio.Future[Receipt]:
        if self._stopping:
            raise Unavailable("the service is shutting down")
        write = _Write(what, key, self.now(), asyncio.get_running_loop().create_future())
        self._queue.append(write)
        self._wake.set()
        return write.done

    def _lose(self, since: float) -> None:
        self._lost_since = since if self._lost_since is None else min(since, self._lost_since)

    async def _tick(self) -> None:
        beats = 0
        while True:
            before = self.now()
            await asyncio.sleep(TICK_SECONDS / 5)
            if self.now() - before > TICK_SECONDS / 5 + _STALL_SECONDS:
                self._lose(before)
            if (beats := beats + 1) % 5 == 0:
                self._meter.sample(self.now())
                self._tick_due = True
                self._wake.set()

    async def _write(self) -> None:
        while self._queue or not self._stopping:
            if not self._queue:
                await self._wake.wait()
            self._wake.clear()
            group = self._take_group()
            try:
                await self._commit(group)
            except Exception as error:
                log.exception("a commit failed")
                self._fail(group, Unavailable(f"an internal error: {type(error).__name__}"))
            idle = self._checkpointing is None or self._checkpointing.done()
            rested = time.monotonic() - self._checkpoint_failed_at > _CHECKPOINT_RETRY_SECONDS
            if idle and rested and self._partition.checkpoint_due:
                self._checkpointing = asyncio.create_task(self._checkpoint())

    def _take_group(self) -> list[_Write]:
        """One change, or a run of batches."""
        size = entries = 0
        for write in self._queue:
            if not isinstance(write.what, Batch) or entries > _GROUP_ENTRIES:
                break
            size, entries = size + 1, entries + len(write.what)
        group, self._queue = self._queue[: size or 1], self._queue[size or 1 :]
        return group

    async def _commit(self, group: list[_Write]) -> None:
        if self._tick_due and self._refusal_untold:
            self._lose(self._refusing_since)
            self._refusal_untold = False
        now, lost_since = self.now(), self._lost_since
        records: list[Record] = [] if lost_since is None else [Outage(now, lost_since)]
        if not self._configured:
            records.append(policy_record(now, self._config))
        own = len(records)
        if batches := [(write.arrived, write.key, write.what) for write in group if isinstance(write.what, Batch)]:
            records.append(events_record(now, batches))
        elif group and not isinstance(change := group[0].what, Batch):
            change.now = now
            records.append(change)
        if self._tick_due:
            records.append(Tick(now, max(now - self._queue[0].arrived, 0.0) if self._queue else 0.0))
            self._tick_due = False
        if not records:
            return
        self._lost_since, packed = None, [encode_record(record) for record in records]
        try:
            positions = await self._store.append(packed, sync=bool(group))
        except StorageError as error:
            self._lose(now - _RETRY_SECONDS if lost_since is None else lost_since)
            self._fail(group, error)
            return
        self._configured = True
        outcomes = [
            await self._partition.apply(*each) for each in zip(positions, records, map(len, packed), strict=True)
        ]
        try:
            await self._partition.log_alarms()
        except StorageError as error:
            self._fail([], error)
        self._committed_at = time.monotonic()
        # A tick fits where a batch does not, so one success alone does not show that the disk has room.
        if self._failure and now - self._failed_at > (0 if group else _RETRY_SECONDS):
            log.warning("storage works again")
            self._failure = ""
        if group:
            _answer(group, outcomes[own])

    def _fail(self, group: list[_Write], error: Unavailable) -> None:
        if not self._failure:
            log.error("%s; refusing writes until that passes", error)
        self._failure, self._failed_at = str(error), self.now()
        _answer(group, error)

    async def _checkpoint(self) -> None:
        limits, seq = self._config.limits, self.alarms.last_seq
        try:
            await self._partition.checkpoint()
            await self.alarms.trim(self.now() - limits.alarm_retention, limits.max_alarm_messages, seq)
        except Exception as error:
            if not self._checkpoint_failure:
                log.error("a checkpoint failed: %s", error, exc_info=not isinstance(error, StorageError))
            self._checkpoint_failure, self._checkpoint_failed_at = f"a checkpoint failed: {error}", time.monotonic()
        else:
            self._checkpoint_failure = ""


def _answer(group: list[_Write], outcome: Outcome) -> None:
    for index, write in enumerate(group):
        with suppress(asyncio.InvalidStateError):
            if isinstance(outcome, Refusal):
                write.done.set_exception(type(outcome)(*outcome.args))
            else:
                write.done.set_result(outcome[index] if outcome else Receipt())
