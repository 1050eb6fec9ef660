"""The changes that can be made to the alarm log. Each numbers and stores its rows inside the caller's transaction."""

import logging
import math
import sqlite3
from collections.abc import Sequence
from dataclasses import fields

import msgspec

from app.incidents.grouping import incident_of
from app.incidents.mutes import Mutes
from app.model.alarms import Alarm
from app.model.errors import Invalid, NotFound
from app.model.findings import Finding
from app.model.incidents import Acknowledgement, Mute
from app.storage.alarm_reads import read_mutes
from app.storage.alarm_tables import REPORTS, Row, RowType, StoredAlarms, alarm_of, last_seq, latest_row, store
from app.storage.store import Damaged
from detector._service import Alarm as Report

log = logging.getLogger("ratejump")
MOST_MUTES = 1000
_REPORTED = [field.name for field in fields(Report)]


def add_findings(connection: sqlite3.Connection, findings: Sequence[Finding], mutes: Mutes) -> list[Row]:
    """Those that the log has already are ignored, so the journal can be replayed."""
    rows, seq = [], last_seq(connection)
    for finding in findings:
        try:
            latest = latest_row(connection, "key = ?", finding.key)
        except Damaged as damage:
            # The other alarms must still be told.
            log.error("an alarm of %s cannot be brought up to date, as %s", finding.stream, damage)
            continue
        if finding.inherited and (reopened := _inherit(connection, finding, latest)):
            rows.append(reopened)
        elif _is_news(finding, latest):
            muted = finding.muted or mutes.until(finding.stream, finding.raised_at) is not None
            rows.append(_add_report(connection, seq := seq + 1, finding, latest, muted))
    return rows


def accept(connection: sqlite3.Connection, keys: Sequence[str], now: float) -> list[Row]:
    """End those of the alarms that are still open. It is for alarms that no detector knows of any more."""
    rows = []
    for key in keys:
        if latest := latest_row(connection, "key = ? AND open", key):
            alarm = alarm_of(latest.body)
            alarm.settled, alarm.ended_at, alarm.outcome = True, max(now, alarm.detected_at), "accepted"
            row = Row(last_seq(connection) + 1, "ended", alarm.id, now, alarm.model_dump_json(), alarm.stream, key)
            rows.append(store(connection, row._replace(muted=latest.muted), alarm))
    return rows


def acknowledge(connection: sqlite3.Connection, incident: int, what: Acknowledgement) -> list[Row]:
    if not connection.execute("SELECT 1 FROM alarms WHERE incident = ?", [incident]).fetchone():
        raise NotFound(f"there is no incident with id {incident}")
    return [store(connection, Row(last_seq(connection) + 1, "acknowledged", incident, what.at, what.model_dump_json()))]


def add_mute(connection: sqlite3.Connection, mute: Mute, now: float) -> list[Row]:
    """It gets its `id` here."""
    if len(read_mutes(connection).listed(now)) >= MOST_MUTES:
        raise Invalid(f"there are {MOST_MUTES:,} mutes already; delete some, or cover more streams with one glob")
    seq = last_seq(connection) + 1
    return [store(connection, Row(seq, "mute", seq, now, mute.model_copy(update={"id": seq}).model_dump_json()))]


def delete_mute(connection: sqlite3.Connection, id: int, now: float) -> list[Row]:
    if all(mute.id != id for mute in read_mutes(connection).listed(now)):
        raise NotFound(f"there is no mute with id {id}, or it has ended")
    return [store(connection, Row(last_seq(connection) + 1, "unmute", id, now, "null"))]


def _type_of(report: Report) -> RowType:
    return "ended" if report.outcome else "settled" if report.settled else "alarm"


def _is_news(finding: Finding, latest: Row | None) -> bool:
    if latest is None:
        # An end is of no use where the beginning was never told.
        return not finding.alarm.outcome
    later = REPORTS.index(_type_of(finding.alarm)) > REPORTS.index(latest.type)
    return later and not finding.inherited and not alarm_of(latest.body).outcome


def _add_report(connection: sqlite3.Connection, seq: int, finding: Finding, latest: Row | None, muted: bool) -> Row:
    values = {name: getattr(finding.alarm, name) for name in _REPORTED}
    alarm = Alarm.model_validate(values | {"id": seq, "stream": finding.stream, "muted": muted})
    if latest:
        before = alarm_of(latest.body)
        alarm.id, alarm.incident, alarm.muted = before.id, before.incident, before.muted
        alarm.explanation = before.explanation
    else:
        alarm.incident = incident_of(alarm, StoredAlarms(connection))
    if finding.explanation is not None:
        # JSON has no word for such figures, so the row could not be read back.
        alarm.explanation = [
            each for each in finding.explanation if math.isfinite(each.share + each.rate_before + each.jump)
        ]
    row = Row(
        seq=seq,
        type=_type_of(finding.alarm),
        id=alarm.id,
        raised_at=finding.raised_at,
        body=alarm.model_dump_json(),
        stream=finding.stream,
        key=finding.key,
        muted=muted,
        seen=None if alarm.outcome else _as_json(finding.seen),
        chart=finding.chart,
        breakdown=_as_json(finding.breakdown),
    )
    return store(connection, row, alarm)


def _as_json(value: object) -> str | None:
    return None if value is None else msgspec.json.encode(value).decode()


def _inherit(connection: sqlite3.Connection, finding: Finding, latest: Row | None) -> Row | None:
    """Open the format 1 alarm of a silence again, in place. Only such an alarm has an outcome but no `ended` row."""
    if not (latest := latest or latest_row(connection, "stream = ?", finding.stream)) or latest.type == "ended":
        return None
    alarm = alarm_of(latest.body)
    if not alarm.outcome or alarm.direction != "down":
        return None
    alarm.kind, alarm.peak, alarm.ended_at, alarm.outcome = "silence", 0.0, None, None
    return store(connection, latest._replace(key=finding.key, body=alarm.model_dump_json()), alarm)
