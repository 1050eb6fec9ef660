"""Each stream's detector: a row in the bank for its settings, made when its first bin closes.

Nothing else in the engine depends on what happens here. That is what lets history wait for its turn, and lets a
checkpoint save detectors a few at a time: each is saved with its journal position, and sits out the replay up to there.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from app.engine import snapshots
from app.engine.closing import Closing
from app.engine.rows import RISES
from app.engine.streams import Streams
from app.model.findings import Finding
from app.model.settings import StreamSettings, make_bank
from app.model.text import terminal_safe
from detector._service import Alarm, Bank, Findings, Flags, Ints, Missing, Outcome, what_is_missing

log = logging.getLogger("ratejump")
NO_ROW = -1
_CAREFUL_ROWS = 512
Report = Callable[[int, Alarm, bytes | None], Finding]
"""Makes a finding from a slot, an alarm and its chart."""


class DetectorCrash(Exception):
    """A bank raised part of the way through many rows. Rebuild the engine, and replay with `careful` on."""


class Detectors:
    def __init__(self, streams: Streams, report: Report) -> None:
        self._streams, self.report = streams, report
        self._banks: dict[tuple[object, ...], Bank] = {}
        self._users: Counter[tuple[object, ...]] = Counter()
        self.rows = np.zeros(0, np.int64)
        self.saved_at = np.zeros(0, np.int64)
        """The journal position that a restored detector has already seen."""
        self.faults: dict[int, str] = {}
        self.findings: list[Finding] = []
        self.changed = False
        """A detector has changed in another way than by taking bins, since this was last cleared."""
        self.careful = False
        """Copy rows before each use, so that an error can be undone and pinned on one stream."""

    def fit(self) -> None:
        """Keep up with the table's growth."""
        if extra := len(self._streams.rows) - len(self.rows):
            self.rows = np.pad(self.rows, (0, extra), constant_values=NO_ROW)
            self.saved_at = np.pad(self.saved_at, (0, extra))

    def bank(self, settings: StreamSettings) -> Bank:
        if (bank := self._banks.get(settings.bank_key)) is None:
            bank = self._banks[settings.bank_key] = make_bank(settings)
        return bank

    def by_settings(self, slots: Ints) -> Iterator[tuple[StreamSettings, Flags]]:
        """Each of the slots' settings, with the slots that have it."""
        profiles = self._streams.rows["profile"][slots]
        for number in np.flatnonzero(np.bincount(profiles)).tolist():
            yield self._streams.profiles[number], profiles == number

    def key(self, slot: int, alarm: Alarm) -> str:
        """The same for all of an alarm's reports, and in every replay."""
        serial, name = self._streams.rows["serial"][slot], self._streams.names[slot]
        return f"{serial}:{alarm.id}:{float(alarm.detected_at)!r}:{name}"

    def feed(self, closing: Closing, careful: bool = False) -> None:
        for settings, chosen in self.by_settings(closing.slots):
            part = closing.only(chosen)
            if careful or self.careful:
                pieces = np.arange(len(part.slots)) // _CAREFUL_ROWS
                for piece in range(pieces[-1] + 1):
                    self._close_carefully(settings, part.only(pieces == piece))
                continue
            try:
                self._close(settings, part)
            except Exception as error:
                raise DetectorCrash from error

    def open_alarms(self, slot: int) -> list[Alarm]:
        row = int(self.rows[slot])
        return [] if row == NO_ROW else self.bank(self._streams.settings(slot)).open_alarms(row)

    def missing(self, slot: int, alarm: Alarm) -> Missing | None:
        if alarm.kind != "missed" or (row := int(self.rows[slot])) == NO_ROW:
            return None
        return what_is_missing(self.bank(self._streams.settings(slot)), row, alarm)

    def end(self, slot: int, outcome: Outcome, keys: Collection[str] | None = None) -> None:
        """End the stream's open alarms: those with these keys, or all."""
        if (row := int(self.rows[slot])) == NO_ROW:
            return
        bank = self.bank(self._streams.settings(slot))
        try:
            ids = (
                [None] if keys is None else [each.id for each in bank.open_alarms(row) if self.key(slot, each) in keys]
            )
            for id in ids:
                self.changed |= outcome != "expired"
                for _, alarm in bank.end(row, outcome, id):
                    self._add(slot, alarm, snapshots.take(bank, row, alarm, int(self._streams.rows["cursor"][slot])))
        except Exception:
            log.exception("could not end the alarms of %s", self._streams.names[slot])

    def drop(self, slot: int) -> None:
        """Forget the stream's detector. Its open alarms expire."""
        if self.rows[slot] != NO_ROW:
            self.end(slot, "expired")
            self._release(self._streams.settings(slot), np.array([slot]))
        self.saved_at[slot] = 0
        self.faults.pop(slot, None)

    def move(self, slot: int, new: StreamSettings) -> None:
        """Carry what a detector has learnt into the bank for other settings of the same method and bin."""
        if self.rows[slot] != NO_ROW:
            old, slots = self._streams.settings(slot), np.array([slot])
            state = self.bank(old).dump(self.rows[slots])
            self._release(old, slots)
            self.load(new, slots, state)
            self.changed = True

    def load(self, settings: StreamSettings, slots: Ints, state: np.ndarray) -> None:
        try:
            self.rows[slots] = self.bank(settings).load(state)
        except (ValueError, TypeError):
            self.faults |= dict.fromkeys(slots.tolist(), "its saved state did not fit the detector")
        else:
            self._users[settings.bank_key] += len(slots)

    def close_seen_bins(self) -> None:
        """After a salvage, a detector may have seen bins that were closed by records that are lost."""
        cursors = self._streams.rows["cursor"]
        for slot in np.flatnonzero(self.rows != NO_ROW).tolist():
            (state,) = self.bank(self._streams.settings(slot)).dump(self.rows[slot : slot + 1])
            cursors[slot] = max(cursors[slot], state["cursor"])

    def _close(self, settings: StreamSettings, part: Closing) -> None:
        bank = self.bank(settings)
        for slot in part.slots[self.rows[part.slots] == NO_ROW].tolist():
            self.rows[slot] = row = bank.add()
            self._users[settings.bank_key] += 1
            if (kind := RISES[self._streams.rows["rises"][slot]]) and slot not in self.faults:
                bank.rise_from_zero(row, kind)
        rows, long = self.rows[part.slots], np.flatnonzero(part.stops - part.starts > snapshots.AFTER_BINS)
        before = bank.dump(rows[long]) if len(long) else None
        found = bank.close(rows, part.starts, part.stops, part.owners, part.bins, part.counts)
        for place, alarms in _by_place(found, rows, part.slots):
            start, stop = int(part.starts[place]), int(part.stops[place])
            if before is not None and stop - start > snapshots.AFTER_BINS:
                state, own = before[np.searchsorted(long, [place])], part.owners == place
                charts = snapshots.retake(bank, state, alarms, start, stop, part.bins[own], part.counts[own])
            else:
                charts = [snapshots.take(bank, int(rows[place]), alarm, stop) for alarm in alarms]
            for alarm, chart in zip(alarms, charts, strict=True):
                self._add(int(part.slots[place]), alarm, chart)

    def _close_carefully(self, settings: StreamSettings, part: Closing) -> None:
        begun, found = part.slots[self.rows[part.slots] != NO_ROW], len(self.findings)
        before = self.bank(settings).dump(self.rows[begun])
        try:
            self._close(settings, part)
        except Exception as error:
            del self.findings[found:]
            self._release(settings, part.slots[self.rows[part.slots] != NO_ROW])
            self.load(settings, begun, before)
            if len(part.slots) > 1:
                first_half = np.arange(len(part.slots)) < len(part.slots) // 2
                self._close_carefully(settings, part.only(first_half))
                self._close_carefully(settings, part.only(~first_half))
                return
            slot = int(part.slots[0])
            if slot not in self.faults:
                log.exception("the detector of %s failed, and begins afresh", self._streams.names[slot])
            self.drop(slot)
            self.changed = True
            self.faults[slot] = terminal_safe(f"{type(error).__name__}: {error}"[:200])

    def _release(self, settings: StreamSettings, slots: Ints) -> None:
        bank = self.bank(settings)
        for row in self.rows[slots].tolist():
            bank.remove(row)
        self.rows[slots] = NO_ROW
        self._users[settings.bank_key] -= len(slots)
        if not self._users[settings.bank_key]:
            del self._banks[settings.bank_key], self._users[settings.bank_key]

    def _add(self, slot: int, alarm: Alarm, chart: bytes) -> None:
        if not math.isfinite(alarm.rate_before + alarm.jump + alarm.score):
            # JSON has no word for infinity.
            before, jump, score = np.nan_to_num([alarm.rate_before, alarm.jump, alarm.score]).tolist()
            alarm = replace(alarm, rate_before=before, jump=jump, score=score)
        self.findings.append(self.report(slot, alarm, chart))


def _by_place(found: Findings, rows: Ints, slots: Ints) -> list[tuple[int, list[Alarm]]]:
    """Each reporting row's place in `rows`, with its reports. By slot, as rows are numbered afresh at each restore."""
    if not found:
        return []
    by_row: dict[int, list[Alarm]] = {}
    for row, alarm in found:
        by_row.setdefault(row, []).append(alarm)
    places = np.flatnonzero(np.isin(rows, list(by_row)))
    return [(place, by_row[int(rows[place])]) for place in places[np.argsort(slots[places])].tolist()]
