"""The version of what is stored, and the steps that bring an older database up to it.

All the steps and the new version number are one transaction, so a kill leaves the old format or the new, and never a
mixture. Checkpoints and journal records are not rewritten: the engine reads those of every format.
"""

import sqlite3
from collections.abc import Callable

from app.model.errors import CannotStart
from app.storage import alarm_tables, journal, notes

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"rjmp")


def refuse_newer(what: object, found: int) -> None:
    if found > FORMAT:
        raise CannotStart(f"{what} has format {found}, but this ratejump reads up to format {FORMAT}; upgrade ratejump")


def read_format(connection: sqlite3.Connection, name: object) -> int:
    """0 for an empty database. Raises CannotStart for another program's, or a newer one."""
    owner, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if tables and (owner != _APPLICATION_ID or version < 1):
        raise CannotStart(f"{name} is not a ratejump database")
    refuse_newer(name, version)
    return int(version) if tables else 0


def upgrade(connection: sqlite3.Connection, found: int) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        if not found:
            return create(connection, FORMAT)
        for version in range(found, FORMAT):
            _STEPS[version](connection)
        connection.execute(f"PRAGMA user_version = {FORMAT}")


def create(connection: sqlite3.Connection, version: int) -> None:
    """The empty tables of a format. An older one's are for rows that are rescued from a damaged database."""
    if version == 1:
        connection.execute("CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID")
        connection.execute("CREATE TABLE journal (position INTEGER PRIMARY KEY, record BLOB NOT NULL)")
        connection.execute(f"CREATE TABLE messages ({', '.join(alarm_tables.Format1Row._fields)}, PRIMARY KEY (seq))")
    else:
        connection.execute(notes.TABLE)
        connection.execute(journal.TABLE)
        alarm_tables.create(connection)
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {version}")


def _from_1(connection: sqlite3.Connection) -> None:
    connection.create_function("checksum_of", 2, journal.checksum)
    connection.execute("ALTER TABLE journal ADD COLUMN checksum INTEGER")
    connection.execute("UPDATE journal SET checksum = checksum_of(position, record)")
    notes.upgrade_from_1(connection)
    alarm_tables.upgrade_from_1(connection)


_STEPS: dict[int, Callable[[sqlite3.Connection], None]] = {1: _from_1}
"""By the format that each starts from."""
