"""Make a sound data folder from all that can still be read in a damaged one."""

import time
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from pathlib import Path

import msgspec

from app.engine import checkpoint
from app.engine.engine import Engine
from app.engine.records import decode_record, policy_record
from app.model.alarms import Alarm
from app.model.config import Config
from app.model.findings import Finding
from app.node.partition import Partition
from app.storage import alarm_repair, journal
from app.storage.backup import new_folder
from app.storage.compression import expand
from app.storage.folder import DATABASE, FolderStore
from app.storage.rescue import rescue_database
from app.storage.snapshot import Snapshot
from app.storage.store import Store
from detector._service import Alarm as Report


@dataclass(frozen=True)
class Salvaged:
    streams: int
    alarm_messages: int


class _Remains(FolderStore):
    """Reads the damaged folder's checkpoint and the rescued journal, and passes over what is lost."""

    def __init__(self, folder: Path, damaged: Snapshot) -> None:
        super().__init__(folder)
        self._damaged = damaged

    async def load_checkpoint(self) -> AsyncIterator[bytes]:
        for chunk in mended(self._damaged.chunks()):
            yield chunk

    async def replay(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        while page := await self.database.read(partial(journal.read_page, after=after)):
            for position, record in page:
                if record and is_readable(record):
                    yield position, record
            after = page[-1][0]


async def salvage(damaged: Snapshot, target: Path) -> Salvaged:
    """Changes nothing in the damaged folder. Raises CannotStart, StorageError or OSError."""
    with new_folder(target) as draft:
        if damaged.database:
            rescue_database(damaged.database, draft / DATABASE)
        with closing(store := _Remains(draft, damaged)):
            await store.alarms.open()
            partition, holdings = await revive(store), Holdings()
            holdings.add(partition.engine)
            await store.log_alarms(holdings.reconcile(await store.database.read(alarm_repair.open_alarms)))
            await store.database.write(partial(journal.end_at, position=partition.engine.position))
            await partition.checkpoint()
            return Salvaged(holdings.streams, await store.database.read(alarm_repair.count_messages))


def mended(chunks: Iterator[bytes | None]) -> Iterator[bytes]:
    """A whole checkpoint from what is left of one. Nothing in it can be understood without its first chunk."""
    if head := next(chunks, None):
        engine = Engine(policy_record(0.0, Config()))
        checkpoint.salvage(engine, chain([head], filter(None, chunks)))
        yield from checkpoint.save(engine)


async def revive(remains: Store) -> Partition:
    """With all of the journal seen and its alarms logged. A new journal must go on from its engine's position."""
    await (partition := Partition(remains, Config())).restore()
    while partition.has_history:
        await partition.feed_history()
    await partition.log_alarms()
    partition.engine.detectors.close_seen_bins()
    # Detectors sit out the positions that they have seen, so none of those may be given out again.
    partition.engine.position = int(partition.engine.detectors.saved_at.max(initial=partition.engine.position))
    return partition


class Holdings:
    """The streams and open alarms of the engines that were revived."""

    def __init__(self) -> None:
        self.streams, self._last_seen, self._now = 0, 0.0, time.time()
        self._alarms: dict[str, Finding | None] = {}

    def add(self, engine: Engine) -> None:
        streams, detectors = engine.streams, engine.detectors
        self.streams, self._last_seen = self.streams + len(streams.slots), max(self._last_seen, engine.now)
        for name, slot in streams.slots.items():
            for report in detectors.open_alarms(slot):
                key, muted = detectors.key(slot, report), bool(streams.rows["muted_until"][slot] > self._now)
                # In format 1 the detectors' alarms are not open ones yet: the upgrade decides which are.
                self._alarms[key] = Finding(key, name, report, self._now, muted) if streams.policy.format > 1 else None

    def reconcile(self, logged: dict[str, Alarm]) -> list[Finding]:
        """End the log's open alarms whose detector is lost, and raise those that the log has lost."""
        findings = []
        for key, alarm in logged.items():
            if key not in self._alarms:
                report = Report(**{field.name: getattr(alarm, field.name) for field in fields(Report)})
                ended_at = max(self._last_seen, alarm.detected_at)
                ended = replace(report, settled=True, ended_at=ended_at, outcome="expired")
                findings.append(Finding(key, alarm.stream, ended, self._now))
        lost = [finding for key, finding in self._alarms.items() if finding and key not in logged]
        for finding in sorted(lost, key=lambda finding: (finding.alarm.detected_at, finding.key)):
            findings += [msgspec.structs.replace(finding, alarm=replace(finding.alarm, settled=False)), finding]
        return findings


def is_readable(record: bytes) -> bool:
    """Records of format 1 had no checksum."""
    try:
        decode_record(expand(record))
    except (msgspec.DecodeError, UnicodeDecodeError):
        return False
    return True
