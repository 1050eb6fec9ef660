"""A data folder as it is at one moment, also while a service writes to it; and what is wrong with it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import msgspec

from app.model.errors import CannotStart
from app.storage import alarm_repair, checkpoint_file, journal, migrations
from app.storage.folder import CHECKPOINT, DATABASE, MARK
from app.storage.mark import read_mark


@dataclass
class Inspection:
    problems: list[str] = field(default_factory=list)
    format: int = 0
    journal_records: int = 0


class _Positioned(msgspec.Struct):
    """A checkpoint's first chunk says where its replay begins. Later ones may have seen more of the journal."""

    position: int = 0


@dataclass
class Snapshot:
    folder: Path
    database: sqlite3.Connection | None
    """In a transaction, unless it is too damaged for one."""
    checkpoint: BinaryIO | None
    synced: int
    """A position that the journal had reached on disk."""

    def chunks(self) -> Iterator[bytes | None]:
        """None stands for one that is damaged."""
        if self.checkpoint:
            self.checkpoint.seek(0)
            yield from checkpoint_file.read_chunks(self.checkpoint)

    def inspect(self) -> Inspection:
        """Reads everything. Raises CannotStart for a newer format."""
        found = Inspection()
        positions = [None if chunk is None else _position_of(chunk) for chunk in self.chunks()]
        if lost := positions.count(None):
            found.problems.append(f"the checkpoint is damaged in {lost} of the {len(positions)} parts that were found")
        if self.database is None:
            found.problems.append(f"the database {DATABASE} is missing, and with it the journal and the alarms")
            return found
        try:
            found.format = migrations.read_format(self.database, self.folder / DATABASE)
            # With this on, a damaged description of a table would be passed over.
            self.database.execute("PRAGMA writable_schema = RESET")
            if (verdict := self.database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            if not found.format:
                raise sqlite3.DatabaseError("it is empty")
            if problem := self._shortfall(journal.end(self.database), max(filter(None, positions), default=0)):
                found.problems.append(f"the database {DATABASE} {problem}")
            _inspect_journal(self.database, positions[0] if positions else 0, found)
            found.problems += alarm_repair.problems(self.database, found.format)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            found.problems.append(f"the database {DATABASE} is damaged: {error}")
        finally:
            self.database.execute("PRAGMA writable_schema = ON")
        return found

    def _shortfall(self, end: int, checkpointed: int) -> str | None:
        if end < checkpointed:
            return f"is older than the checkpoint: {end:,} records against {checkpointed:,}"
        return f"has lost its latest writes: {end:,} records against {self.synced:,}" if end < self.synced else None


@contextmanager
def open_snapshot(folder: Path) -> Iterator[Snapshot]:
    """Takes no lock and changes nothing. Raises CannotStart, or OSError."""
    synced = read_mark(folder / MARK)
    if not synced and not any((folder / name).exists() for name in (DATABASE, CHECKPOINT)):
        raise CannotStart(f"there is no ratejump data in {folder}; give the data folder with --data")
    while True:
        with ExitStack() as stack:
            path = folder / CHECKPOINT
            checkpoint = stack.enter_context(path.open("rb")) if path.exists() else None
            database = stack.enter_context(closing(_read(folder / DATABASE))) if (folder / DATABASE).exists() else None
            # The journal is trimmed only after a new checkpoint is in place. With none, this one's records are there.
            if os.path.samestat(os.fstat(checkpoint.fileno()), path.stat()) if checkpoint else not path.exists():
                yield Snapshot(folder, database, checkpoint, synced)
                return


def _read(path: Path) -> sqlite3.Connection:
    # SQLite makes files beside a database in order to read it, unless it is told that nobody can be writing.
    alone = not os.access(path.parent, os.W_OK) and not path.with_name(f"{path.name}-wal").exists()
    path.open("rb").close()
    connection = sqlite3.connect(
        f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' * alone}", isolation_level=None, uri=True
    )
    connection.text_factory = lambda data: data.decode(errors="replace")
    try:
        # With this, a file that has been cut short is still read as far as it goes.
        connection.execute("PRAGMA writable_schema = ON")
        connection.execute("BEGIN")
        connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except sqlite3.OperationalError as error:
        connection.close()
        raise CannotStart(f"cannot read {path}: {error}") from None
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        pass  # `inspect` meets the same damage, and names it.
    return connection


def _position_of(chunk: bytes) -> int:
    return msgspec.msgpack.decode(chunk, type=_Positioned).position


def _inspect_journal(database: sqlite3.Connection, start: int | None, found: Inspection) -> None:
    """`start` is None where the checkpoint no longer says."""
    after, damaged, missing = start or 0, 0, 0
    while page := journal.read_page(database, after, checked=found.format > 1):
        for position, record in page:
            if found.journal_records:
                missing += position - after - 1
            elif start is not None and (position > start + 1 or record == b""):
                found.problems.append("the checkpoint is missing, or older than the journal")
            found.journal_records, damaged, after = found.journal_records + 1, damaged + (record is None), position
    for count, what in ((damaged, "is damaged in"), (missing, "is missing")):
        if count:
            found.problems.append(f"the journal {what} {count:,} of its {found.journal_records + missing:,} records")
