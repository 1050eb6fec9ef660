"""The store in a data folder: an SQLite database, and beside it the checkpoint. docs/formats.md gives the format."""

import asyncio
import os
import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from app.model.errors import CannotStart, StorageError
from app.model.findings import Finding
from app.storage import checkpoint_file, journal, notes
from app.storage.alarm_log import AlarmLog
from app.storage.database import Database
from app.storage.mark import Mark, read_mark
from app.storage.store import Damaged

DATABASE, CHECKPOINT, MARK = "ratejump.db", "checkpoint", "mark"


class FolderStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checkpoint, self._unfinished = folder / CHECKPOINT, folder / f"{CHECKPOINT}.partial"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = _lock(folder / "lock")
            self._unfinished.unlink(missing_ok=True)
            self._mark = Mark(folder / MARK)
        except OSError as error:
            raise CannotStart(f"cannot use the data folder {folder}: {error.strerror}") from None
        try:
            was_used = self._checkpoint.exists() or (folder / f"{DATABASE}-wal").exists() or read_mark(folder / MARK)
            if was_used and not (folder / DATABASE).exists():
                raise CannotStart(str(Damaged(f"the database {folder / DATABASE} is missing")))
            self.database = Database(folder / DATABASE)
        except CannotStart:
            self._mark.close()
            self._lock.close()
            raise
        self.alarms = AlarmLog(self.database)

    def close(self) -> None:
        self.database.close()
        self._mark.close()
        self._lock.close()

    def size_bytes(self) -> int:
        total = 0
        # By name, because listing the folder would wait for whoever is changing it.
        for name in (self._checkpoint.name, self._unfinished.name, DATABASE, f"{DATABASE}-wal"):
            with suppress(OSError):
                total += os.stat(self._folder / name).st_size
        return total

    async def append(self, records: Sequence[bytes], sync: bool = True) -> Sequence[int]:
        return await self.database.write(partial(journal.append, records=records), sync, self._mark.move)

    async def replay(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        database = self._folder / DATABASE
        synced = read_mark(self._folder / MARK)
        if (end := await self.database.read(journal.end)) < after:
            raise Damaged(f"the database {database} is older than the checkpoint beside it")
        if end < synced:
            raise Damaged(f"the database {database} has lost its latest writes")
        start = after
        while page := await self.database.read(partial(journal.read_page, after=after)):
            for position, record in page:
                if record is None:
                    raise Damaged(f"record {position} of the journal in {database} is damaged: its checksum is wrong")
                if not record or (position > after + 1 and after == start):
                    raise Damaged(f"{self._checkpoint} is missing, or older than the journal beside it")
                if position > after + 1:
                    raise Damaged(f"the journal in {database} is damaged: record {after + 1} is missing")
                yield position, record
                after = position

    async def save_checkpoint(self, position: int, chunks: AsyncIterator[bytes]) -> None:
        try:
            with self._unfinished.open("wb") as file:
                file.write(checkpoint_file.FIRST_LINE)
                async for chunk in chunks:
                    await asyncio.to_thread(checkpoint_file.write_chunk, file, chunk)
                await asyncio.to_thread(checkpoint_file.write_chunk, file, b"")
            # The chunks have seen ticks that are not on disk yet, and must not get there before them.
            await self.put_value("checkpoint", str(position).encode())
            await asyncio.to_thread(checkpoint_file.publish, self._unfinished, self._checkpoint)
        except OSError as error:
            raise StorageError(f"storage failed: {error.strerror}") from error
        finally:
            with suppress(OSError):
                self._unfinished.unlink()
        while not await self.database.write(partial(journal.trim, position=position), sync=False):
            pass

    async def load_checkpoint(self) -> AsyncIterator[bytes]:
        if not self._checkpoint.exists():
            return
        try:
            with self._checkpoint.open("rb") as file:
                chunks = checkpoint_file.read_whole(file)
                while chunk := await asyncio.to_thread(next, chunks, b""):
                    yield chunk
        except OSError as error:
            raise StorageError(f"cannot read {self._checkpoint}: {error.strerror}") from None

    async def log_alarms(self, findings: Sequence[Finding]) -> None:
        await self.alarms.append(findings)

    async def get_value(self, key: str) -> bytes | None:
        value: bytes | None = await self.database.read(partial(notes.get, key=key))
        return value

    async def put_value(self, key: str, value: bytes) -> None:
        await self.database.write(partial(notes.put, key=key, value=value))


def _lock(path: Path) -> sqlite3.Connection:
    """SQLite's file lock works on every system, and ends with the process that holds it."""
    try:
        connection = sqlite3.connect(path, timeout=0.5, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error:
            connection.close()
            raise
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise CannotStart(f"the data folder {path.parent} is in use by another ratejump; give --data") from None
        raise CannotStart(f"cannot use the data folder {path.parent}: {error}") from None
    return connection
