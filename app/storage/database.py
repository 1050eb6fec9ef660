"""One SQLite connection on a thread of its own, so that no disk write holds up the event loop."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from app.model.errors import CannotStart, StorageError
from app.storage import migrations
from app.storage.store import Damaged

log = logging.getLogger("ratejump")
Result = TypeVar("Result")
_ERRORS = sqlite3.Error, Damaged, UnicodeDecodeError
_SIGNS_OF_DAMAGE = "Could not decode", "no such column", "no such table", "no such index", "malformed JSON"
"""The statements are sound, so these errors come of changed text."""


class Database:
    def __init__(self, path: Path | None) -> None:
        """With no path it is temporary: in memory while small, then in a file that ends with the process."""
        self._thread = ThreadPoolExecutor(1, "database")
        self._path, self._syncing = path, True
        try:
            self._connection = sqlite3.connect(path or "", isolation_level=None, check_same_thread=False)
            try:
                self._prepare(path)
            except BaseException:
                self._connection.close()
                raise
        except _ERRORS as error:
            raise CannotStart(str(self._damage(error) or f"cannot open {path}: {error}")) from None

    def _prepare(self, path: Path | None) -> None:
        execute = self._connection.execute
        if not (found := migrations.read_format(self._connection, path)):
            execute("PRAGMA auto_vacuum = INCREMENTAL")
        # fullfsync is for macOS, where a plain fsync leaves the data in the drive's cache.
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "fullfsync = ON", f"journal_size_limit = {8 << 20}"):
            execute(f"PRAGMA {pragma}")
        if found < migrations.FORMAT:
            migrations.upgrade(self._connection, found)
            if found:
                log.info("upgraded %s from format %d to format %d", path, found, migrations.FORMAT)

    async def read(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, self._connection)
        except _ERRORS as error:
            raise self._damage(error) or StorageError(f"storage failed: {error}") from error

    async def write(
        self,
        work: Callable[[sqlite3.Connection], Result],
        sync: bool = True,
        on_disk: Callable[[Result], None] | None = None,
    ) -> Result:
        """Do the work in one transaction. With `sync` it gets to disk, with all before it, and `on_disk` is told."""

        def transact(connection: sqlite3.Connection) -> Result:
            if sync != self._syncing:
                connection.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._syncing = sync
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                result = work(connection)
            if sync and on_disk:
                on_disk(result)
            return result

        return await self.read(transact)

    def close(self) -> None:
        self._thread.shutdown()
        self._connection.close()

    def _damage(self, error: Exception) -> Damaged | None:
        if isinstance(error, Damaged):
            return error
        corrupt = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
        if corrupt or isinstance(error, UnicodeDecodeError) or str(error).startswith(_SIGNS_OF_DAMAGE):
            return Damaged(f"the database {self._path} is damaged: {error}")
        return None
