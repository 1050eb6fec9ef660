"""The alarm log: every alarm's messages and what people did about them, in order, and the following of it.

- A row is stored before anybody sees it, and its `seq` never changes.
- An alarm's `id` is the `seq` of its first message. Its later messages keep that one's `id`, `incident` and `muted`.
- A finding that is already in the log is ignored, so the journal can be replayed.
- Retention never drops an open alarm, or a mute that has not ended.
- Followers pull from the log, so a slow one costs no memory.
"""

import asyncio
import sqlite3
from bisect import bisect_right
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass
from functools import partial

import msgspec

from app.incidents.mutes import Mutes
from app.model.alarms import Alarm, AlarmPage, AlarmQuery
from app.model.findings import Finding
from app.model.incidents import Acknowledgement, Mute
from app.storage import alarm_reads, alarm_tables, alarm_writes
from app.storage.alarm_lists import Incidents, list_alarms
from app.storage.alarm_reads import Stored
from app.storage.alarm_tables import REPORTS, Row, RowType
from app.storage.database import Database
from detector._service import Seen

Change = Callable[[sqlite3.Connection], list[Row]]
"""Stores rows, and gives them."""
_RECENT_MESSAGES = 2000
_PAGE_MESSAGES = 500


@dataclass(frozen=True, slots=True)
class Message:
    """A row of the log, for those who follow it."""

    seq: int
    type: RowType
    id: int
    raised_at: float
    body: str
    stream: str
    incident: int | None
    """The one that it changes."""

    @property
    def is_report(self) -> bool:
        return self.type in REPORTS

    @property
    def text(self) -> str:
        """A report as the websocket sends it."""
        return f'{{"type":"{self.type}","seq":{self.seq},"alarm":{self.body}}}'

    def alarm(self) -> Alarm:
        return alarm_tables.alarm_of(self.body)


@dataclass(frozen=True, slots=True)
class Gap:
    """What followed the position that was asked for is not stored. The messages after `seq` come next."""

    seq: int


class AlarmLog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._recent: list[Message] = []
        self._grown = asyncio.Event()
        self.last_seq = 0
        self.mutes = Mutes()
        self.incidents = Incidents(database.read)

    async def open(self) -> None:
        self.last_seq = await self._database.read(alarm_tables.last_seq)
        self.mutes = await self._database.read(alarm_reads.read_mutes)

    async def append(self, findings: Sequence[Finding]) -> None:
        await self._change(lambda connection: alarm_writes.add_findings(connection, findings, self.mutes))

    async def accept(self, keys: Sequence[str], now: float) -> None:
        await self._change(partial(alarm_writes.accept, keys=keys, now=now))

    async def acknowledge(self, incident: int, what: Acknowledgement) -> None:
        await self._change(partial(alarm_writes.acknowledge, incident=incident, what=what))

    async def add_mute(self, mute: Mute, now: float) -> Mute:
        (row,) = await self._change(partial(alarm_writes.add_mute, mute=mute, now=now))
        return Mute.model_validate_json(row.body)

    async def delete_mute(self, id: int, now: float) -> None:
        await self._change(partial(alarm_writes.delete_mute, id=id, now=now))

    async def follow(self, after: int) -> AsyncGenerator[list[Message] | Gap]:
        """Every message after a `seq`, once and in order, a run at a time, for ever."""
        if after > self.last_seq:
            # The follower knew another log, so all of this one is news to it.
            yield Gap(after := await self._database.read(alarm_tables.trimmed_seq))
        while True:
            await self.grown(after)
            if self._recent and self._recent[0].seq <= after + 1:
                start = bisect_right(self._recent, after, key=lambda message: message.seq)
                messages = self._recent[start : start + _PAGE_MESSAGES]
            else:
                trimmed, messages = await self._database.read(partial(_read_after, after=after))
                if trimmed > after:
                    yield Gap(after := trimmed)
            if messages:
                yield messages
                after = messages[-1].seq

    async def grown(self, after: int) -> None:
        """Wait until there is a message after a `seq`."""
        while after >= self.last_seq:
            await self._grown.wait()

    async def refresh(self) -> None:
        """Bring a copy of a log up to date. This one is no copy."""

    async def page(self, query: AlarmQuery) -> AlarmPage:
        await self.refresh()
        return await list_alarms(self._database.read, query, self.last_seq)

    async def reports(self, id: int) -> list[Row]:
        """An alarm's messages, in order. Raises NotFound."""
        await self.refresh()
        return await self._database.read(partial(alarm_reads.read_reports, id=id))

    async def by_id(self, ids: Sequence[int]) -> list[Stored]:
        return await self._database.read(partial(alarm_reads.read_alarms_by_id, ids=ids))

    async def open_alarms(self) -> list[Stored]:
        return await self._database.read(lambda connection: alarm_reads.read_alarms(connection, "open"))

    async def seen(self, id: int) -> Seen | None:
        """The sources that an alarm kept, if its events named any."""
        kept = [msgspec.json.decode(row.seen, type=Seen) for row in await self.reports(id) if row.seen]
        # The settled report knows the time better, but by then the sources around it may have been forgotten.
        return None if not kept else kept[-1] if kept[-1].complete else kept[0]

    async def trim(self, older_than: float, most: int, up_to_seq: int) -> int:
        """Drop old and surplus messages, and give the last `seq` gone. A replay must find those after `up_to_seq`."""

        def delete(connection: sqlite3.Connection) -> int:
            trimmed = alarm_tables.trimmed_seq(connection)
            query = "SELECT seq - 1 FROM messages WHERE seq > ? AND raised_at >= ? ORDER BY seq LIMIT 1"
            (old,) = connection.execute(query, [trimmed, older_than]).fetchone() or (up_to_seq,)
            last: int = min(up_to_seq, max(old, alarm_tables.last_seq(connection) - most))
            if last > trimmed:
                alarm_tables.trim(connection, last, older_than)
            return max(last, trimmed)

        trimmed = await self._database.write(delete, sync=False)
        self._recent = [message for message in self._recent if message.seq > trimmed]
        return trimmed

    async def _change(self, change: Change) -> list[Row]:
        return await self._store(change)

    async def _store(self, change: Change) -> list[Row]:
        # Shielded, because a message that is stored must also be announced.
        return await asyncio.shield(self._store_and_announce(change))

    async def _store_and_announce(self, change: Change) -> list[Row]:
        def work(connection: sqlite3.Connection) -> tuple[list[Row], int, list[Message], Mutes | None]:
            before, rows = alarm_tables.last_seq(connection), change(connection)
            last = alarm_tables.last_seq(connection)
            _, messages = _read_after(connection, max(before, last - _RECENT_MESSAGES), _RECENT_MESSAGES)
            only_reports = len(rows) == last - before and all(row.type in REPORTS for row in rows)
            return rows, last, messages, None if only_reports else alarm_reads.read_mutes(connection)

        rows, last, messages, mutes = await self._database.write(work)
        self.mutes = mutes or self.mutes
        whole = len(messages) == len(rows) == last - self.last_seq
        self._recent = ((self._recent if whole else []) + messages)[-_RECENT_MESSAGES:]
        self.last_seq, grown, self._grown = last, self._grown, asyncio.Event()
        grown.set()
        return rows


def _read_after(connection: sqlite3.Connection, after: int, most: int | None = None) -> tuple[int, list[Message]]:
    trimmed = alarm_tables.trimmed_seq(connection)
    query = f"""SELECT seq, type, id, raised_at, body, stream, CASE
            WHEN type = 'acknowledged' THEN id
            WHEN {alarm_tables.IS_REPORT} THEN (SELECT incident FROM alarms WHERE alarms.id = messages.id) END
        FROM messages WHERE seq > ? ORDER BY seq LIMIT ?"""
    rows = connection.execute(query, [max(after, trimmed), most or _PAGE_MESSAGES])
    return trimmed, [Message(*row) for row in rows]
