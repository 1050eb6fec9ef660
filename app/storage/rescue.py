"""Copy every row that can still be read out of a damaged SQLite database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from app.storage import alarm_repair, migrations

_Row = tuple[Any, ...]
_LAST_ROWID = 2**62


def rescue_database(source: sqlite3.Connection, target: Path) -> None:
    """The tables are made afresh, as their descriptions may be damaged too. Nothing is written where all is lost."""
    found = next(_scan(source, "PRAGMA user_version"), [0])[0]
    if not found:
        return
    with closing(sqlite3.connect(target)) as copy, copy:
        copy.execute("PRAGMA auto_vacuum = INCREMENTAL")
        migrations.create(copy, found)
        for name, statement in copy.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
            width = len(copy.execute(f"SELECT * FROM {name} LIMIT 0").description)
            for row in _scan(source, f"SELECT * FROM {name}") if "WITHOUT ROWID" in statement else _rows(source, name):
                with suppress(sqlite3.IntegrityError):
                    if len(row) == width:
                        copy.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * width)})", row)
        alarm_repair.drop_damaged(copy, found)


def _scan(source: sqlite3.Connection, query: str, *values: int) -> Iterator[_Row]:
    """As far as the first damage."""
    with suppress(sqlite3.DatabaseError, UnicodeDecodeError):
        yield from source.execute(query, values)


def _rows(source: sqlite3.Connection, table: str) -> Iterator[_Row]:
    """Where reading stops, leap ever further until it works again, and then read backwards to the damage."""
    query, done, leap = f'SELECT rowid, * FROM "{table}" WHERE rowid > ? AND rowid <= ? ORDER BY rowid', 0, 0
    while (start := done + leap) < _LAST_ROWID:
        last = None
        for last, *row in _scan(source, query, start, _LAST_ROWID):  # noqa: B007
            yield tuple(row)
        if last is None:
            leap = 2 * leap + 1
            continue
        for _, *row in _scan(source, f"{query} DESC", done, start):
            yield tuple(row)
        done, leap = last, 0
