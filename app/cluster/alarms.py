"""The cluster's alarm log, and this node's copy of it.

A node tries a change on its up-to-date copy, and adds the rows that came of it to the one fenced log, which takes
them only if nothing came in between. So `seq`, `id` and `incident` are decided once, and are the same everywhere.
A new owner first puts its epoch into the fenced log's state: an old one cannot add anything without reading that.

A fenced log can only be cut from its start. Before that, the rows in the cut that still matter, such as those of open
alarms, are added again at its end. So a new node finds them.
"""

import asyncio
import logging
import random
import sqlite3
from collections import deque
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import aclosing, suppress
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import msgspec

from app.cluster.broker import Broker
from app.cluster.calls import PATIENCE_SECONDS
from app.cluster.fenced_log import FencedLog, Overtaken, messages_of
from app.model.errors import StorageError
from app.model.findings import Finding
from app.storage import alarm_tables
from app.storage.alarm_log import AlarmLog, Change, Gap, Message
from app.storage.alarm_tables import Format1Row, Row
from app.storage.alarm_writes import add_findings
from app.storage.database import Database

log = logging.getLogger("ratejump")
_NEWS = "ratejump.news"
_POLL_SECONDS = 1.0
_BACK_OFF_SECONDS = 0.02
_ROWS_AN_ENTRY = 100


class _State(msgspec.Struct, frozen=True):
    seq: int = 0
    epochs: dict[int, int] = {}


class _Entry(msgspec.Struct, frozen=True):
    after: int
    """The log's last `seq` before it. Rows up to there are being stated again."""
    rows: list[Row]


class _Copied(NamedTuple):
    """An entry that this copy has."""

    start: int
    """Where it begins in the fenced log."""
    after: int
    last_seq: int


_decode = msgspec.msgpack.Decoder(_Entry | list[Format1Row]).decode


class SharedAlarms(AlarmLog):
    def __init__(self, broker: Broker) -> None:
        super().__init__(Database(None))
        self._broker, self.fenced_log = broker, FencedLog(broker, "alarms", _State())
        self._copied = 0
        self._entries = deque[_Copied]()
        self._restated: dict[int, int] = {}
        """For a row that was stated again, where that last was in the fenced log."""
        self._turn, self._news = asyncio.Lock(), asyncio.Event()

    async def open(self) -> None:
        await self._broker.listen(_NEWS, lambda _: self._news.set())
        await self.catch_up()

    def close(self) -> None:
        self._database.close()

    async def keep_up(self) -> None:
        """Runs until cancelled."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._news.wait()
            self._news.clear()
            await self.catch_up()

    async def catch_up(self) -> None:
        async with self._turn:
            await self._catch_up()

    async def refresh(self) -> None:
        """Gives up soon, so that old alarms can be read while the brokers are away."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self.catch_up()

    async def publish(self, partition: int, epoch: int, findings: Sequence[Finding]) -> None:
        """With no findings, this only fences off earlier epochs. Raises Overtaken where there is a later one."""
        await self._add(lambda connection: add_findings(connection, findings, self.mutes), {partition: epoch})

    async def expire(self, older_than: float, most: int, up_to_seq: int) -> None:
        trimmed = await self.trim(older_than, most, up_to_seq)
        # The newest entry stays, to tell a new node where the numbering stands.
        cut = list(takewhile(lambda entry: entry.last_seq <= trimmed, self._entries))[: len(self._entries) - 1]
        # Entries that only state rows again would otherwise replace each other for ever.
        if all(entry.after == entry.last_seq for entry in cut):
            return
        before = self._entries[len(cut)].start

        def in_the_cut(connection: sqlite3.Connection) -> list[Row]:
            kept = connection.execute("SELECT seq, id FROM messages WHERE seq <= ?", [cut[-1].last_seq])
            ids = [id for seq, id in kept if self._restated.get(seq, 0) < before]
            # With their later rows, or a next cut could take an alarm's end and leave its beginning.
            query = "SELECT * FROM messages WHERE id IN (SELECT value FROM json_each(?)) ORDER BY seq"
            return list(map(alarm_tables.as_row, connection.execute(query, [str(ids)])))

        await self._add(in_the_cut, {})
        await self.fenced_log.trim(before)
        self._entries = deque(entry for entry in self._entries if entry.start >= before)
        self._restated = {seq: start for seq, start in self._restated.items() if start >= before}

    async def follow(self, after: int) -> AsyncGenerator[list[Message] | Gap]:
        if after > self.last_seq:
            # A client that comes from another node may be ahead of this copy, which is not a gap.
            await self.catch_up()
        async with aclosing(super().follow(after)) as runs:
            async for run in runs:
                yield run

    async def _change(self, change: Change) -> list[Row]:
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self.catch_up()
                return await self._add(change, {})
        except TimeoutError:
            raise StorageError(f"storage failed: {self._broker.last_error}") from None

    async def _add(self, change: Change, epochs: dict[int, int]) -> list[Row]:
        async with self._turn:
            while True:
                state = self.fenced_log.state
                for partition, epoch in epochs.items():
                    if state.epochs.get(partition, 0) > epoch:
                        raise Overtaken(f"another node has taken over partition {partition}")
                if state.seq == self.last_seq:
                    entry = _Entry(state.seq, await self._database.read(partial(_try_out, change=change)))
                    if not entry.rows and epochs.items() <= state.epochs.items():
                        return []
                    with suppress(Overtaken):
                        after = _State(max([state.seq, *(row.seq for row in entry.rows)]), state.epochs | epochs)
                        first = await self.fenced_log.append(msgspec.msgpack.encode(entry), after)
                        await self._broker.send(_NEWS)
                        await self._take(first, self.fenced_log.end, entry)
                        return entry.rows
                await asyncio.sleep(random.uniform(0, _BACK_OFF_SECONDS))
                await self._catch_up()

    async def _catch_up(self) -> None:
        while (first := await self.fenced_log.next_after(self._copied)) is not None:
            await self.fenced_log.seek_end()
            try:
                async for start, stop, entry in self.fenced_log.read(first, self.fenced_log.end):
                    await self._take(start, stop, _decode(entry))
                return
            except StorageError:
                # Another node has just trimmed what was being read.
                await asyncio.sleep(_BACK_OFF_SECONDS)

    async def _take(self, start: int, stop: int, entry: _Entry | list[Format1Row]) -> None:
        after, rows = _parts(entry)
        if rows:
            if after > self.last_seq and (await self.fenced_log.next_after(0) or start) <= self._copied:
                # That was no cut, so nothing will be stated again, and what this copy has must stay.
                log.error("the brokers have lost the alarm messages %d to %d", self.last_seq + 1, after)
                after = self.last_seq
            await self._store(partial(_copy, after=after, rows=rows))
            self._entries.append(_Copied(start, after, self.last_seq))
            self._restated |= {row.seq: start for row in rows if row.seq <= after}
        self._copied = stop


def store_remains(connection: sqlite3.Connection, entries: Iterable[bytes]) -> None:
    """Copy a fenced log in which entries may be missing."""
    for after, rows in (_parts(_decode(entry)) for entry in entries):
        _copy(connection, alarm_tables.last_seq(connection) or after, rows)


def as_new(connection: sqlite3.Connection) -> Iterator[tuple[int, bytes]]:
    """The numbered messages of a fenced log that holds this copy's rows."""

    def messages() -> Iterator[bytes]:
        after, stored = alarm_tables.trimmed_seq(connection), connection.execute("SELECT * FROM messages ORDER BY seq")
        while rows := list(map(alarm_tables.as_row, stored.fetchmany(_ROWS_AN_ENTRY))):
            entry, before, after = _Entry(after, rows), _State(after), max(after, rows[-1].seq)
            yield from messages_of(msgspec.msgpack.encode(entry), before, _State(after))

    return enumerate(messages(), 1)


def _parts(entry: _Entry | list[Format1Row]) -> tuple[int, Sequence[Row | Format1Row]]:
    """Its `after` and its rows."""
    return (entry.after, entry.rows) if isinstance(entry, _Entry) else (entry[0].seq - 1 if entry else 0, entry)


def _try_out(connection: sqlite3.Connection, change: Change) -> list[Row]:
    """The rows that a change would store."""
    connection.execute("BEGIN")
    try:
        return change(connection)
    finally:
        connection.rollback()


def _copy(connection: sqlite3.Connection, after: int, rows: Sequence[Row | Format1Row]) -> list[Row]:
    """Copying an entry twice changes nothing."""
    if after > alarm_tables.last_seq(connection):
        # The fenced log has been cut past the end of this copy. What still matters follows in it.
        alarm_tables.restart_after(connection, after)
    return [
        alarm_tables.store(connection, row) if isinstance(row, Row) else alarm_tables.store_format_1(connection, row)
        for row in rows
    ]
