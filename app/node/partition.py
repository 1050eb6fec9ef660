"""One engine with its store: restore it, apply its journal, log its alarms and checkpoint it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import TypeVar

from app.engine import checkpoint, shortcut
from app.engine.detectors import DetectorCrash
from app.engine.engine import Engine
from app.engine.records import Events, Record, Shortcut, decode_record, policy_record
from app.model.batch import Receipt
from app.model.config import Config
from app.model.errors import Refusal, StorageError, Unavailable
from app.model.findings import Finding
from app.node import recovery
from app.node.memory import release_freed
from app.node.recovery import ReplayCost
from app.storage.compression import expand
from app.storage.store import Store

log = logging.getLogger("ratejump")
Result = TypeVar("Result")
Outcome = list[Receipt] | Refusal

# Past these, work takes milliseconds, and goes to a thread so that the event loop keeps answering.
_MANY_VALUES = 200_000
_MANY_STREAMS = 5000
_MANY_BINS = 1000
_ALARMS_A_WRITE = 2000
_MOST_HISTORY_COUNTS = 30_000_000
_TURN_SECONDS = 0.03
"""Requests wait while history is fed, and senders for their replies."""
_LEAST_SHARE = 1 / 32


class Partition:
    def __init__(self, store: Store, config: Config) -> None:
        self._store, self._config = store, config
        self.engine = Engine(policy_record(0.0, config))
        """Sizes and totals may be read at any time; all else through `read`."""
        self._turn = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "engine")
        self._unlogged: list[Finding] = []
        self._replay = ReplayCost(config.limits)
        self._checkpoint_unfinished = False
        self._sound = True
        self._share = _LEAST_SHARE
        """Of a slice of history, to feed at once. Its cost cannot be told beforehand, so this goes by the last one."""

    async def restore(self) -> None:
        """Load the checkpoint and replay the journal to its end. Follow with `log_alarms`."""
        async with self._turn:
            try:
                await self._rebuild(careful=False, until=None)
            except DetectorCrash:
                await self._rebuild(careful=True, until=None)

    async def apply(self, position: int, record: Record, size_bytes: int) -> Outcome:
        """Apply the journal's next record. Follow one or several with `log_alarms`."""
        async with self._turn:
            if not self._sound:
                await self._rebuild(careful=True, until=position - 1)
            outcome = await self._count(position, record, size_bytes)
            try:
                await self._detect()
            except DetectorCrash:
                log.warning("a detector failed; replaying the journal to find out which stream's")
                await self._rebuild(careful=True, until=position)
            return outcome

    async def feed_history(self) -> None:
        """Give the detectors a turn at the history that waits. Follow with `log_alarms`."""
        async with self._turn:
            try:
                if self.has_history:
                    await self._detect(_TURN_SECONDS)
            except DetectorCrash:
                await self._rebuild(careful=True, until=self.engine.position)

    @property
    def has_history(self) -> bool:
        """Whether `feed_history` has work."""
        return self._sound and bool(self.engine.history)

    async def log_alarms(self) -> None:
        """Hand new findings to the store. After a StorageError they are kept for the next call."""
        while some := self._unlogged[:_ALARMS_A_WRITE]:
            await self._store.log_alarms(some)
            # A checkpoint may have logged the same ones meanwhile.
            if self._unlogged and self._unlogged[0] is some[0]:
                del self._unlogged[: len(some)]

    async def read(self, look: Callable[[Engine], Result], slow: bool = False) -> Result:
        async with self._turn:
            if slow:
                return await self._in_thread(lambda: look(self.engine))
            return look(self.engine)

    @property
    def checkpoint_due(self) -> bool:
        engine = self.engine
        return not engine.history.restoring and self._replay.needs_checkpoint(engine.running, self._may_cut_short)

    @property
    def shortcut_due(self) -> bool:
        return self._may_cut_short and self._replay.needs_shortcut

    @property
    def _may_cut_short(self) -> bool:
        return self._sound and not self._checkpoint_unfinished and not self.engine.detectors.changed

    async def checkpoint(self) -> None:
        """Records may be applied meanwhile. Run one at a time, and make no shortcut meanwhile."""
        async with self._turn:
            engine, before, self._checkpoint_unfinished = self.engine, copy(self._replay), True
            position, chunks = engine.position, checkpoint.save(engine)
            head = await self._in_thread(lambda: next(chunks))
        sizes = []

        async def all_chunks() -> AsyncIterator[bytes]:
            chunk = head
            while chunk:
                sizes.append(len(chunk))
                yield chunk
                async with self._turn:
                    if self.engine is not engine or not self._sound:
                        raise StorageError("the engine was rebuilt during the checkpoint")
                    chunk = next(chunks, b"")
            # No replay will find these again.
            await self.log_alarms()

        await self._store.save_checkpoint(position, all_chunks())
        self._replay.note_checkpoint(before, sum(sizes), engine.running)
        self._checkpoint_unfinished = False
        release_freed()

    async def make_shortcut(self) -> Shortcut:
        """For the journal. One that never gets there makes the next restart slower, and does no other harm."""
        async with self._turn:
            made, seconds = await self._work(lambda: shortcut.make(self.engine), slow=True)
            self._replay.note_shortcut(sum(map(len, made.chunks)), seconds)
        release_freed()
        # No replay will find those of streams that have since been removed.
        await self.log_alarms()
        return made

    async def _rebuild(self, careful: bool, until: int | None) -> None:
        self._sound, self._checkpoint_unfinished, self._replay = False, False, ReplayCost(self._config.limits)
        self.engine = Engine(policy_record(0.0, self._config))
        self.engine.detectors.careful = careful
        tail = await recovery.load(self.engine, self._store, until, self._replay)
        while tail:
            position, stored = tail.popleft()
            await self._count(position, decode_record(packed := expand(stored)), len(packed))
            await self._detect()
        self._sound = True
        release_freed()

    async def _count(self, position: int, record: Record, size_bytes: int) -> Outcome:
        engine = self.engine
        streams = len(record.streams) if isinstance(record, Events) else len(engine.streams.rows)
        streams += 0 if isinstance(record, Events) else engine.counters.series_count // 10 + size_bytes // 60
        slow = streams > _MANY_STREAMS or size_bytes // 8 + engine.open_bins.size // 4 > _MANY_VALUES
        # A change to a stream first feeds it the history that it has waiting.
        slow |= engine.history.loading or (bool(engine.history) and not isinstance(record, Events))
        try:
            receipts, seconds = await self._work(lambda: engine.apply(position, record), slow)
        except Refusal as refusal:
            return refusal
        except Exception:
            # The record is in the journal for good, so failing here would fail every restart too.
            log.exception("could not apply record %d of the journal", position)
            return Unavailable("an internal error; the service's log has the details")
        self._replay.note_record(size_bytes, seconds)
        return receipts

    async def _detect(self, history_seconds: float = 0.0) -> None:
        engine = self.engine

        def detect() -> list[Finding]:
            until, findings = time.monotonic() + history_seconds, feed_slice() if history_seconds else engine.detect(0)
            # Senders wait for their history, so little piles up. Where it does, it must hold up the journal in the end.
            while engine.history and (time.monotonic() < until or is_full()):
                findings += feed_slice()
            return findings

        def feed_slice() -> list[Finding]:
            started, findings = time.monotonic(), engine.detect(1, self._share)
            growth = _TURN_SECONDS / max(time.monotonic() - started, _TURN_SECONDS / 2)
            self._share = min(max(self._share * growth, _LEAST_SHARE), 1.0) if engine.history else _LEAST_SHARE
            return findings

        def is_full() -> bool:
            return engine.history.size > _MOST_HISTORY_COUNTS and not engine.history.restoring

        slow = history_seconds > 0 or engine.bins_to_detect > _MANY_BINS or is_full()
        findings, seconds = await self._work(detect, slow)
        self._unlogged += findings
        self._replay.detecting_seconds += seconds

    async def _work(self, work: Callable[[], Result], slow: bool) -> tuple[Result, float]:
        """Also gives the processor's seconds."""

        def timed() -> tuple[Result, float]:
            started = time.thread_time()
            return work(), time.thread_time() - started

        return await self._in_thread(timed) if slow else timed()

    async def _in_thread(self, work: Callable[[], Result]) -> Result:
        """A thread cannot be cancelled, so neither is the wait for it: the caller's lock must outlast the work."""
        future = asyncio.get_running_loop().run_in_executor(self._thread, work)
        try:
            return await asyncio.shield(future)
        except asyncio.CancelledError:
            await asyncio.wait([future])
            raise
