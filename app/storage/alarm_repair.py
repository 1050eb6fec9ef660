"""Find the damaged rows of the alarm log and of the notes, and make a sound database of the others."""

import sqlite3
from collections.abc import Iterator

from app.model.alarms import Alarm
from app.storage import alarm_tables
from app.storage.checksums import is_sound
from app.storage.store import Damaged

_INDEX_FAULTS = f"""SELECT
    (SELECT count(*) FROM alarms LEFT JOIN messages USING (seq)
        WHERE (messages.id, messages.key, messages.stream) IS NOT (alarms.id, alarms.key, alarms.stream)
        OR (json_extract(body, '$.incident'), json_extract(body, '$.outcome') IS NULL) IS NOT (incident, open))
    + (SELECT count(*) FROM messages LEFT JOIN alarms USING (id)
        WHERE {alarm_tables.IS_REPORT} AND coalesce(alarms.seq, 0) < messages.seq)"""


def problems(connection: sqlite3.Connection, format: int) -> Iterator[str]:
    if lost := len(_damaged_messages(connection, format)):
        yield f"the alarm log is damaged in {lost:,} of its {count_messages(connection):,} messages"
    elif format > 1 and connection.execute(_INDEX_FAULTS).fetchone()[0]:
        yield "the alarm log's index does not agree with its messages"
    for key in _damaged_notes(connection, format):
        yield f"the stored value {key!r} is damaged"


def drop_damaged(connection: sqlite3.Connection, format: int) -> None:
    for table, column, keys in (("messages", "seq", _damaged_messages), ("notes", "key", _damaged_notes)):
        connection.executemany(f"DELETE FROM {table} WHERE {column} = ?", [[key] for key in keys(connection, format)])
    if format > 1:
        connection.execute("DELETE FROM alarms")
        for (seq,) in connection.execute("SELECT seq FROM messages ORDER BY seq").fetchall():
            values = connection.execute("SELECT * FROM messages WHERE seq = ?", [seq]).fetchone()
            alarm_tables.store(connection, alarm_tables.as_row(values))


def count_messages(connection: sqlite3.Connection) -> int:
    return int(connection.execute("SELECT count(*) FROM messages").fetchone()[0])


def open_alarms(connection: sqlite3.Connection) -> dict[str, Alarm]:
    """By their keys."""
    query = "SELECT alarms.key, body FROM alarms JOIN messages USING (seq) WHERE open"
    return {key: alarm_tables.alarm_of(body) for key, body in connection.execute(query)}


def _damaged_messages(connection: sqlite3.Connection, format: int) -> list[int]:
    """Format 1 had no checksums, so there it is those that cannot be read."""
    if format > 1:
        return [row[0] for row in connection.execute("SELECT * FROM messages") if not is_sound(row)]
    damaged = []
    for seq, body in connection.execute("SELECT seq, CAST(alarm AS BLOB) FROM messages"):
        try:
            alarm_tables.alarm_of(body)
        except Damaged:
            damaged.append(seq)
    return damaged


def _damaged_notes(connection: sqlite3.Connection, format: int) -> list[str]:
    return [row[0] for row in connection.execute("SELECT * FROM notes") if format > 1 and not is_sound(row)]
