"""Make a sound backup of a cluster from all that can still be read in a damaged one.

Each partition becomes one checkpoint with an empty journal. Epochs and leases begin afresh.
"""

from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, takewhile
from pathlib import Path

import msgspec

from app.cluster import alarms, backup_files, fenced_log, store
from app.cluster.backup_files import ALARMS, VALUES, remains, writing
from app.cluster.settings import policy_of
from app.cluster.table import TABLE_KEY, Lease, Table
from app.engine import checkpoint
from app.model.config import Config
from app.model.errors import StorageError
from app.model.findings import Finding
from app.node.salvage import Holdings, Salvaged, is_readable, mended, revive
from app.storage import alarm_repair
from app.storage.alarm_log import AlarmLog
from app.storage.backup import new_folder
from app.storage.database import Database
from app.storage.migrations import FORMAT


class _Remains:
    """Reads one partition's files, and passes over what is lost."""

    def __init__(self, folder: Path, partition: int, log: AlarmLog) -> None:
        self._journal, self._checkpoints = (folder / name for name in backup_files.names_of(partition))
        self._log = log

    async def append(self, records: Sequence[bytes], sync: bool = True) -> Sequence[int]:
        raise StorageError("a damaged backup is only read")

    async def save_checkpoint(self, position: int, chunks: AsyncIterator[bytes]) -> None:
        raise StorageError("a damaged backup is only read")

    async def load_checkpoint(self) -> AsyncIterator[bytes]:
        for chunk in mended(self._chunks()):
            yield chunk

    async def replay(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        for first, _, entry in fenced_log.entries(remains(self._journal)):
            for position, record in store.records_of(first, entry):
                if position > after and is_readable(record):
                    yield position, record

    async def log_alarms(self, findings: Sequence[Finding]) -> None:
        await self._log.append(findings)

    def _chunks(self) -> Iterator[bytes | None]:
        """Of the last complete checkpoint. Where the message that says so is lost, that is the first one left."""
        start = fenced_log.last_state(remains(self._checkpoints), store.CheckpointState()).first
        chunks = (
            chunk for first, _, chunk in fenced_log.entries(remains(self._checkpoints)) if first >= start and chunk
        )
        if (head := next(chunks, None)) and checkpoint.is_head(head):
            yield from chain([head], takewhile(lambda chunk: not checkpoint.is_head(chunk), chunks))


async def salvage(damaged: Path, target: Path) -> Salvaged:
    """Changes nothing in the damaged backup. Raises CannotStart, StorageError or OSError."""
    partitions, holdings = backup_files.count_partitions(damaged), Holdings()
    with new_folder(target) as draft, closing(database := Database(None)):
        found = (entry for _, _, entry in fenced_log.entries(remains(damaged / ALARMS)))
        await database.write(partial(alarms.store_remains, entries=found))
        await (log := AlarmLog(database)).open()
        for partition in range(partitions):
            holdings.add(engine := (await revive(_Remains(damaged, partition, log))).engine)
            logs = store.as_new(engine.position, checkpoint.save(engine))
            for name, messages in zip(backup_files.names_of(partition), logs, strict=True):
                _write(draft / name, messages)
        await log.append(holdings.reconcile(await database.read(alarm_repair.open_alarms)))
        await database.read(lambda connection: _write(draft / ALARMS, alarms.as_new(connection)))
        # The first node to join puts in its own policy.
        table = Table(FORMAT, policy_of(Config(), partitions), [Lease() for _ in range(partitions)])
        _write(draft / VALUES, (dict(remains(damaged / VALUES)) | {TABLE_KEY: msgspec.json.encode(table)}).items())
        return Salvaged(holdings.streams, await database.read(alarm_repair.count_messages))


def _write(path: Path, items: Iterable[object]) -> None:
    with writing(path) as keep:
        for item in items:
            keep(item)
