"""The alarm log's tables, and how rows get in and out of them. All of it runs inside the caller's transaction.

`messages` is the log. `alarms` only indexes it: one row for each alarm, made from its messages as they are stored.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from app.incidents.grouping import Start, blur, family, incident_of
from app.model.alarms import Alarm
from app.model.explanation import format_labels
from app.storage import notes
from app.storage.checksums import checksum_of, verified
from app.storage.store import Damaged

RowType = Literal["alarm", "settled", "ended", "acknowledged", "mute", "unmute"]
REPORTS = ("alarm", "settled", "ended")
"""An alarm's messages, in their order."""
IS_REPORT = f"type IN {REPORTS}"

_TABLES = [
    """CREATE TABLE messages (
        seq INTEGER PRIMARY KEY, type TEXT NOT NULL, id INTEGER NOT NULL, raised_at REAL NOT NULL, body TEXT NOT NULL,
        stream TEXT NOT NULL, key TEXT NOT NULL, muted INTEGER NOT NULL, seen TEXT, chart BLOB, breakdown TEXT,
        checksum INTEGER
    )""",
    "CREATE INDEX messages_by_id ON messages (id)",
    "CREATE INDEX mutes ON messages (id) WHERE type = 'mute'",
    """CREATE TABLE alarms (
        id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, key TEXT NOT NULL, stream TEXT NOT NULL, family TEXT NOT NULL,
        incident INTEGER NOT NULL, joined INTEGER NOT NULL, time REAL NOT NULL, blur REAL NOT NULL,
        open INTEGER NOT NULL, raised_at REAL NOT NULL, labels TEXT NOT NULL
    )""",
    "CREATE INDEX alarms_by_key ON alarms (key)",
    "CREATE INDEX alarms_by_stream ON alarms (stream, id)",
    "CREATE INDEX alarms_by_incident ON alarms (incident, stream)",
    "CREATE INDEX open_alarms ON alarms (incident) WHERE open",
    "CREATE INDEX first_alarms ON alarms (time) WHERE id = incident",
    "CREATE INDEX joining_alarms ON alarms (family, time) WHERE joined",
]
_STORE_MESSAGE = "INSERT OR REPLACE INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_INDEX_ALARM = """INSERT INTO alarms VALUES (
        :id, :seq, :key, :stream, :family, :incident,
        NOT EXISTS (SELECT 1 FROM alarms WHERE incident = :incident AND stream = :stream),
        :time, :blur, :open, :raised_at, :labels)
    ON CONFLICT (id) DO UPDATE SET seq = :seq, key = :key, time = :time, blur = :blur, open = :open, labels = :labels
    WHERE seq <= :seq"""


class Row(NamedTuple):
    """A record of the log, as it is stored."""

    seq: int
    type: RowType
    id: int
    """Of the alarm, incident or mute that it is about."""
    raised_at: float
    """On the wall clock."""
    body: str
    """The alarm, acknowledgement or mute, in the API's JSON."""
    stream: str = ""
    key: str = ""
    muted: bool = False
    """Whether the stream was muted at `raised_at`."""
    seen: str | None = None
    chart: bytes | None = None
    breakdown: str | None = None


class Format1Row(NamedTuple):
    seq: int
    id: int
    settled: bool
    muted: bool
    raised_at: float
    stream: str
    key: str
    alarm: str
    seen: str | None


class StoredAlarms:
    """What the grouping asks of earlier alarms."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def last_of(self, stream: str) -> Alarm | None:
        query = "SELECT body FROM alarms JOIN messages USING (seq) WHERE alarms.stream = ? ORDER BY alarms.id DESC"
        found = self._execute(f"{query} LIMIT 1", [stream]).fetchone()
        # A damaged alarm must not keep the stream's next one from being told.
        with suppress(Damaged):
            return alarm_of(found[0]) if found else None
        return None

    def first_alarms(self, low: float, high: float) -> list[Start]:
        query = "SELECT time, blur, incident FROM alarms WHERE id = incident AND time BETWEEN ? AND ?"
        return [Start(*found) for found in self._execute(query, [low, high])]

    def began(self, incident: int) -> float | None:
        found = self._execute("SELECT time FROM alarms WHERE id = ?", [incident]).fetchone()
        return float(found[0]) if found else None

    def related(self, family: str, low: float, high: float) -> Start | None:
        query = "SELECT time, blur, incident FROM alarms WHERE joined AND family = ? AND time BETWEEN ? AND ?"
        found = self._execute(f"{query} ORDER BY time DESC LIMIT 1", [family, low, high]).fetchone()
        return Start(*found) if found else None


def create(connection: sqlite3.Connection) -> None:
    for statement in _TABLES:
        connection.execute(statement)


def store(connection: sqlite3.Connection, row: Row, alarm: Alarm | None = None) -> Row:
    """Add or replace a row. Giving its `alarm` saves decoding it."""
    values = list(row._replace(raised_at=float(row.raised_at), muted=int(row.muted)))  # type: ignore[arg-type]
    connection.execute(_STORE_MESSAGE, [*values, checksum_of(values)])
    if row.type in REPORTS:
        alarm = alarm or alarm_of(row.body)
        labels = " ".join(format_labels(cause.labels) for cause in alarm.explanation)
        facts = {"family": family(row.stream), "incident": alarm.incident, "time": alarm.time, "blur": blur(alarm)}
        connection.execute(_INDEX_ALARM, row._asdict() | facts | {"open": alarm.outcome is None, "labels": labels})
    return row


def latest_row(connection: sqlite3.Connection, condition: str, *values: object) -> Row | None:
    """The latest message of the latest alarm that meets a condition on `alarms`."""
    query = f"SELECT * FROM messages WHERE seq = (SELECT seq FROM alarms WHERE {condition} ORDER BY id DESC LIMIT 1)"
    found = connection.execute(query, values).fetchone()
    return as_row(found) if found else None


def as_row(values: Sequence[Any]) -> Row:
    """From all columns of `messages`. Raises Damaged."""
    row = Row._make(verified(values, f"message {values[0]} of the alarm log"))
    return row._replace(muted=bool(row.muted))


def alarm_of(body: str | bytes) -> Alarm:
    try:
        return Alarm.model_validate_json(body)
    except ValidationError:
        raise Damaged("the alarm log is damaged: an alarm in it cannot be read") from None


def last_seq(connection: sqlite3.Connection) -> int:
    (stored,) = connection.execute("SELECT coalesce(max(seq), 0) FROM messages").fetchone()
    return max(int(stored), trimmed_seq(connection))


def trimmed_seq(connection: sqlite3.Connection) -> int:
    """Up to here the log is no longer whole."""
    return int(notes.get(connection, "trimmed") or 0)


def trim(connection: sqlite3.Connection, last: int, older_than: float) -> None:
    """Drop the rows up to a `seq`, but for those that still matter.

    They are: all of an alarm that is open or has a later message; the acknowledgements of incidents that still have
    alarms; and the mutes that had not ended by `older_than`.
    """
    values = {"last": last, "older_than": older_than}
    connection.execute("DELETE FROM alarms WHERE id <= :last AND seq <= :last AND NOT open", values)
    statement = f"""DELETE FROM messages WHERE seq <= :last AND NOT CASE
        WHEN {IS_REPORT} THEN EXISTS (SELECT 1 FROM alarms WHERE alarms.id = messages.id)
        WHEN type = 'acknowledged' THEN EXISTS (SELECT 1 FROM alarms WHERE incident = messages.id)
        WHEN type = 'mute' THEN json_extract(body, '$.until') > :older_than
            AND id NOT IN (SELECT id FROM messages WHERE seq <= :last AND type = 'unmute')
        ELSE 0 END"""
    connection.execute(statement, values)
    notes.put(connection, "trimmed", last)


def restart_after(connection: sqlite3.Connection, seq: int) -> None:
    """Forget everything, and go on from a later `seq`."""
    connection.execute("DELETE FROM alarms")
    connection.execute("DELETE FROM messages")
    notes.put(connection, "trimmed", seq)


def upgrade_from_1(connection: sqlite3.Connection) -> None:
    connection.execute("ALTER TABLE messages RENAME TO format_1_messages")
    create(connection)
    for values in connection.execute("SELECT * FROM format_1_messages ORDER BY seq"):
        store_format_1(connection, Format1Row(*values))
    connection.execute("DROP TABLE format_1_messages")


def store_format_1(connection: sqlite3.Connection, old: Format1Row) -> Row:
    """Format 1 took each new rate as normal at once, and knew of no end. So its alarms come over as accepted."""
    alarm = alarm_of(old.alarm)
    alarm.ended_at, alarm.outcome, alarm.peak = alarm.detected_at, "accepted", max(alarm.rate_before + alarm.jump, 0.0)
    known = connection.execute("SELECT incident FROM alarms WHERE id = ?", [old.id]).fetchone()
    alarm.incident = known[0] if known else incident_of(alarm, StoredAlarms(connection))
    kind: RowType = "settled" if old.settled else "alarm"
    row = Row(old.seq, kind, old.id, old.raised_at, alarm.model_dump_json(), old.stream, old.key, old.muted, old.seen)
    return store(connection, row, alarm)
