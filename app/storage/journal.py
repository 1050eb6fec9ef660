"""The journal's table. A record is stored with a checksum of its position and its bytes.

Once there is a checkpoint, the table begins with an empty record at the checkpoint's position, so that positions never
start again.
"""

import sqlite3
import time
import zlib
from collections.abc import Sequence

from app.storage.compression import compress

TABLE = "CREATE TABLE journal (position INTEGER PRIMARY KEY, record BLOB NOT NULL, checksum INTEGER)"
_PAGE_BYTES = 4 << 20
_SPARE_PAGES = 20_000
_TRIM_SECONDS = 0.01


def checksum(position: int, record: bytes) -> int:
    return zlib.crc32(record, position & 0xFFFFFFFF)


def end(connection: sqlite3.Connection) -> int:
    """The last position, or 0."""
    return int(connection.execute("SELECT coalesce(max(position), 0) FROM journal").fetchone()[0])


def append(connection: sqlite3.Connection, records: Sequence[bytes]) -> range:
    positions = range(first := end(connection) + 1, first + len(records))
    stored = zip(positions, map(compress, records), strict=True)
    rows = [(position, record, checksum(position, record)) for position, record in stored]
    connection.executemany("INSERT INTO journal VALUES (?, ?, ?)", rows)
    return positions


def end_at(connection: sqlite3.Connection, position: int) -> None:
    """Make this the last position, for a checkpoint that is to be written there."""
    connection.execute("DELETE FROM journal WHERE position >= ?", [position])
    connection.execute("INSERT INTO journal VALUES (?, x'', ?)", [position, checksum(position, b"")])


def read_page(connection: sqlite3.Connection, after: int, checked: bool = True) -> list[tuple[int, bytes | None]]:
    """A few megabytes of stored records after a position, with None for a damaged one. Format 1 cannot be `checked`."""
    page: list[tuple[int, bytes | None]] = []
    # Damage may turn a value into text or null.
    columns = f"position, coalesce(CAST(record AS BLOB), x''), {'checksum' if checked else 'NULL'}"
    cursor, size = connection.execute(f"SELECT {columns} FROM journal WHERE position > ? ORDER BY 1", [after]), 0
    while size < _PAGE_BYTES and (row := cursor.fetchone()):
        position, stored, expected = row
        record = stored if not checked or expected == checksum(position, stored) else None
        page.append((position, record))
        size += len(stored)
    cursor.close()
    return page


def trim(connection: sqlite3.Connection, position: int) -> bool:
    """Drop some records up to a position, and say whether all are gone. Commits wait meanwhile, so it is brief."""
    # Some systems' SQLite overwrites whatever is deleted, which doubles the journal's writes.
    connection.execute("PRAGMA secure_delete = OFF")
    emptied = "UPDATE journal SET record = x'', checksum = ? WHERE position = ?"
    connection.execute(emptied, [checksum(position, b""), position])
    oldest = "DELETE FROM journal WHERE position IN (SELECT position FROM journal WHERE position < ? LIMIT 16)"
    deadline = time.monotonic() + _TRIM_SECONDS
    while time.monotonic() < deadline:
        if connection.execute(oldest, [position]).rowcount:
            continue
        # The journal will soon want its pages back, so only a real surplus returns to the file system.
        if connection.execute("PRAGMA freelist_count").fetchone()[0] <= _SPARE_PAGES:
            return True
        connection.execute("PRAGMA incremental_vacuum(1)")
    return False
