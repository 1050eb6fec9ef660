"""The questions that are asked of the alarm log's tables. They give text, to be decoded off the database's thread."""

import sqlite3
from collections.abc import Sequence
from typing import Literal, NamedTuple

from app.incidents.mutes import Mutes
from app.model.alarms import Alarm, ListQuery
from app.model.errors import NotFound
from app.model.globs import matcher, searcher
from app.model.incidents import Acknowledgement, Mute
from app.storage.alarm_tables import IS_REPORT, Row, alarm_of, as_row

Listed = Literal["id", "incident"]
"""The column of `alarms` whose values are listed."""
OPEN_INCIDENT = "EXISTS (SELECT 1 FROM alarms AS other INDEXED BY open_alarms WHERE open AND incident = found.listed)"


class Stored(NamedTuple):
    """An alarm in its latest form."""

    id: int
    stream: str
    body: str
    key: str
    raised_at: float
    """The wall clock at its first message."""
    changed_at: float
    """The wall clock at its latest message."""
    muted_then: bool
    """Whether its stream was muted at its latest message."""

    def alarm(self) -> Alarm:
        return alarm_of(self.body)


class Revision(NamedTuple):
    """Changes whenever an incident does."""

    seq: int
    alarms: int
    open_alarms: int
    acknowledgement: str | None

    def acknowledged(self) -> Acknowledgement | None:
        return Acknowledgement.model_validate_json(self.acknowledgement) if self.acknowledgement else None


def read_alarms(connection: sqlite3.Connection, condition: str, *values: object) -> list[Stored]:
    """Those that meet a condition on `alarms`, oldest first."""
    query = f"""SELECT found.id, stream, body, found.key, found.raised_at, messages.raised_at, muted
        FROM (SELECT id, seq, key, raised_at FROM alarms WHERE {condition}) AS found CROSS JOIN messages USING (seq)
        ORDER BY +found.id"""
    return [Stored(*found) for found in connection.execute(query, values)]


def read_alarms_by_id(connection: sqlite3.Connection, ids: Sequence[int]) -> list[Stored]:
    return read_alarms(connection, "id IN (SELECT value FROM json_each(?))", str(list(ids)))


def read_reports(connection: sqlite3.Connection, id: int) -> list[Row]:
    """An alarm's messages, in order."""
    rows = connection.execute(f"SELECT * FROM messages WHERE id = ? AND {IS_REPORT} ORDER BY seq", [id]).fetchall()
    if not rows:
        raise NotFound(f"there is no alarm with id {id}")
    return list(map(as_row, rows))


def read_revisions(connection: sqlite3.Connection, incidents: Sequence[int]) -> dict[int, Revision]:
    """Of those that exist."""
    query = """SELECT incident, max(seq), count(*), sum(open), (
            SELECT body FROM messages WHERE id = incident AND type = 'acknowledged' ORDER BY seq DESC LIMIT 1
        ) FROM alarms WHERE incident IN (SELECT value FROM json_each(?)) GROUP BY incident"""
    return {id: Revision(*rest) for id, *rest in connection.execute(query, [str(list(incidents))])}


def read_mutes(connection: sqlite3.Connection) -> Mutes:
    query = """SELECT * FROM messages AS mute INDEXED BY mutes WHERE type = 'mute'
        AND NOT EXISTS (SELECT 1 FROM messages WHERE id = mute.id AND type = 'unmute')"""
    return Mutes(Mute.model_validate_json(as_row(values).body) for values in connection.execute(query))


def search(
    connection: sqlite3.Connection,
    listed: Listed,
    query: ListQuery,
    alarms: str,
    having: str = "1",
    most: int = -1,
) -> list[int]:
    """The ids of alarms or incidents, in the query's order by age.

    `alarms` is a condition on an alarm, beside the query's own, and `having` one on what is `found.listed`.
    """
    if query.stream or query.search:
        matches, finds = matcher(query.stream or "*"), searcher(query.search or "")

        def wanted(stream: str, labels: str) -> bool:
            return bool(matches(stream)) and (finds(stream) or (bool(labels) and finds(f"{stream} {labels}")))

        connection.create_function("wanted", 2, wanted)
        alarms += " AND wanted(stream, labels)"
    statement = f"""SELECT listed FROM (SELECT DISTINCT {listed} AS listed FROM alarms WHERE {alarms}) AS found
        WHERE {having} ORDER BY listed {"DESC" if query.order == "newest" else "ASC"} LIMIT ?"""
    return [id for (id,) in connection.execute(statement, [most])]
