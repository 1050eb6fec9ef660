"""The table of small values, each under a key and with a checksum."""

import sqlite3
from typing import Any

from app.storage.checksums import checksum_of, verified

TABLE = "CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL, checksum INTEGER) WITHOUT ROWID"


def get(connection: sqlite3.Connection, key: str) -> Any:
    """None where there is none. Raises Damaged."""
    found = connection.execute("SELECT * FROM notes WHERE key = ?", [key]).fetchone()
    return verified(found, f"the stored value {key}")[1] if found else None


def put(connection: sqlite3.Connection, key: str, value: bytes | int) -> None:
    connection.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", [key, value, checksum_of([key, value])])


def upgrade_from_1(connection: sqlite3.Connection) -> None:
    connection.execute("ALTER TABLE notes ADD COLUMN checksum INTEGER")
    for key, value, _ in connection.execute("SELECT * FROM notes").fetchall():
        put(connection, key, value)
