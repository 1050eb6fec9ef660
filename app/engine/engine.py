"""Apply the journal's records, one at a time: `apply` counts and closes bins, then `detect` runs the detectors."""

import logging
from itertools import islice
from typing import Any

import numpy as np

from app.engine import bounds, upgrade
from app.engine.clock import outages, pace, rules
from app.engine.closing import Closing
from app.engine.counters import Counters
from app.engine.detectors import Detectors
from app.engine.history import ALARMING_STREAMS, CALM_STREAMS, History
from app.engine.intake import Intake
from app.engine.labels.children import Children
from app.engine.labels.memory import LabelMemory
from app.engine.open_bins import OpenBins
from app.engine.parts import Part
from app.engine.receipts import Receipts
from app.engine.records import Accept, Advance, Configure, Delete, Events, Outage, Policy, Record, Tick, events_record
from app.engine.rows import CLOCKS, NEVER
from app.engine.streams import Streams
from app.engine.unsaved import Unsaved
from app.model.batch import Batch, Receipt
from app.model.errors import Invalid
from app.model.findings import Finding
from app.model.samples import Samples
from app.model.settings import StreamSettings
from detector._service import Alarm, Ints, SourceMemory, bin_of

log = logging.getLogger("ratejump")
TICK_SECONDS = 0.25
"""How often the engine expects a tick."""
_OUTAGE_SECONDS = 2.0
_SWEEP_SECONDS = 10.0
_IDLE_BINS = 30
_STRAY_EVENTS, _STRAY_SECONDS = 10, 3600.0
_SAMPLE_STEP = 97
_CACHED_ROWS = 4096
"""As many as stay in the processor's cache from one field to the next."""


class Engine:
    def __init__(self, policy: Policy) -> None:
        self.streams = Streams(policy)
        self.sources = SourceMemory()
        self.detectors = Detectors(self.streams, self._report)
        self.open_bins = OpenBins()
        self.history = History(lambda: self.running)
        self.unsaved = Unsaved(self.streams)
        self.receipts = Receipts()
        self.labels = LabelMemory(self.streams, self._catch_up)
        self.children = Children(self.streams, self.open_bins)
        self.counters = Counters(self)
        self.parts: dict[str, Part] = {
            "labels": self.labels,
            "children": self.children,
            "counters": self.counters,
        }
        """By the name that a checkpoint gives each."""
        self.position = 0
        self.now = policy.now
        self.running: float = 0.0
        """Seconds for which the service has been up. Expiry goes by this, so that nothing ages in an outage."""
        self.outages = 0
        self._outage_since = 0.0
        self._closings: list[Closing] = []

    def apply(self, position: int, record: Record) -> list[Receipt]:
        """Gives a receipt for each request of an `Events` record. Raises a Refusal for a change that is not made."""
        self.position = position
        before, ran = self.now, self.running
        self._pass_time(record)
        if ran // _SWEEP_SECONDS != self.running // _SWEEP_SECONDS:
            self._expire()
        receipts: list[Receipt] = []
        match record:
            case Events():
                receipts = self._count(record)
            case Samples():
                receipts = [self.counters.take(record)]
            case Tick():
                # After a stall, events may still be waiting in sockets: they get until the next tick.
                self._tick(min(self.now - record.queued_seconds, before + 1.2 * TICK_SECONDS))
                self.counters.tick()
            case Advance():
                self._advance(self.streams.slot(record.stream), record.time)
            case Configure():
                self._configure(record)
            case Accept():
                self._accept(record)
            case Delete():
                self.remove(self.streams.slot(record.stream))
            case Policy():
                self._adopt(record)
        self.remove(*self.children.tidy(self._accept_drops))
        return receipts

    @property
    def bins_to_detect(self) -> float:
        """How many bins `detect` has been handed, over all streams."""
        return sum(float((closing.stops - closing.starts).sum(dtype=np.float64)) for closing in self._closings)

    def detect(self, slices: int | None = None, share: float = 1.0) -> list[Finding]:
        """Feed the bins that have just closed, and so many slices of the history that waits: all, by default."""
        self._feed(careful=False)
        for next_slice in islice(iter(lambda: self.history.take_slice(share), None), slices):
            self.detectors.feed(next_slice)
        self.sources.trim()
        findings, self.detectors.findings = self.detectors.findings, []
        return findings if self.streams.policy.format > 1 else []

    def sampled_stream(self, name: str, bin: float) -> int:
        """The slot of a stream that is made from counters, with `bin` as its default; -1 if there is no room for it."""
        streams, slot = self.streams, self.streams.slots.get(name)
        settings = streams.resolve(name, {} if slot is None else streams.own.get(slot, {}), bin)
        if slot is None:
            if streams.full:
                return -1
            slot = self._create(name, settings)
        row = streams.rows[slot]
        row["sampled"], row["clockless"], row["wall"], row["default_bin"] = True, True, False, bin
        self._change(slot, settings)
        return slot

    def count_sampled(self, batch: Batch) -> Receipt:
        return self._count(events_record(self.now, [(self.now, None, batch)]))[0]

    def close_sampled(self, slots: Ints, starts: Ints, stops: Ints) -> None:
        """Close the bins before `stops`. Open bins before `starts` are unknown."""
        cursors = self.streams.rows["cursor"]
        cursors[slots] = np.where(stops > starts, np.maximum(cursors[slots], starts), cursors[slots])
        self._close(slots, stops)

    def remove(self, *slots: int) -> None:
        if slots:
            self._forget(np.array(slots))
        for slot in slots:
            self.streams.remove(slot)

    def _count(self, record: Events) -> list[Receipt]:
        intake = Intake(record, self.streams, self.detectors, self.receipts)
        slots = intake.count(self.open_bins, self.sources, self.labels, self.now, self.running)
        if intake.labelled is not None:
            entries = self.children.count(intake.labelled, self.running)
            self.detectors.fit()
            self.labels.add(entries)
        if len(slots):
            self._close(slots, rules.due_until(self.streams.take(slots), self.now, self.now))
        return intake.reply(self.running)

    def _report(self, slot: int, alarm: Alarm, chart: bytes | None) -> Finding:
        name, row = self.streams.names[slot], self.streams.rows[slot]
        muted, seen = bool(row["muted_until"] > self.now), self.sources.around(name, alarm, float(row["bin"]))
        return Finding(
            self.detectors.key(slot, alarm),
            name,
            alarm,
            self.now,
            muted,
            seen,
            chart,
            *self.labels.explain(slot, alarm, self.detectors.missing(slot, alarm)),
        )

    def _catch_up(self, slots: Ints) -> None:
        """Feed all that these streams have closed, before their detectors are changed."""
        self._feed(careful=True)
        for closing in self.history.take(slots):
            self.detectors.feed(closing, careful=True)

    def _feed(self, careful: bool) -> None:
        closings, self._closings = self._closings, []
        for closing in closings:
            prompt = self.history.hold_back(closing, self.streams.rows["bin"][closing.slots])
            if len(prompt.slots) > 2 * ALARMING_STREAMS:
                # A sample shows whether thousands are about to alarm, which would keep senders waiting.
                sample, before = prompt.slots % _SAMPLE_STEP == 0, len(self.detectors.findings)
                self.detectors.feed(prompt.only(sample), careful)
                prompt = prompt.only(~sample)
                calm = (len(self.detectors.findings) - before) * _SAMPLE_STEP <= ALARMING_STREAMS
                if len(prompt.slots) > (CALM_STREAMS if calm else 0):
                    self.history.add(prompt, CALM_STREAMS if calm else ALARMING_STREAMS)
                    continue
            self.detectors.feed(prompt, careful)

    def _pass_time(self, record: Record) -> None:
        step = record.now - self.now
        since = record.since if isinstance(record, Outage) else None
        if step > _OUTAGE_SECONDS:
            since = self.now if since is None else min(since, self.now)
        elif step < -_OUTAGE_SECONDS:
            # The wall clock was set back, and the time that it will now live through again is spoilt.
            outages.begin(self.streams.rows, record.now, self.now)
        elif step < 0:
            step = 0.0
        self.now = record.now if step else self.now
        self.running += min(abs(step), _OUTAGE_SECONDS)
        if since is not None and self.now - since > 1:
            self.counters.resume()
        if since is not None and outages.begin(self.streams.rows, since, self.now):
            self.outages += since != self._outage_since
            self._outage_since = since

    def _tick(self, complete_until: float) -> None:
        stops = np.empty(len(self.streams.rows), np.int64)
        for low in range(0, len(stops), _CACHED_ROWS):
            rows = self.streams.rows[low : low + _CACHED_ROWS]
            outages.wait(rows, self.now)
            stops[low : low + _CACHED_ROWS] = rules.due_until(rows, self.now, complete_until)
        if len(slots := np.flatnonzero(stops > self.streams.rows["cursor"])):
            self._close(slots, stops[slots])

    def _close(self, slots: Ints, stops: Ints) -> None:
        """Close each stream's bins before its stop, and queue those that are known for its detector."""
        slots, stops = self.children.follow(slots, stops)
        rows = self.streams.rows
        starts = rules.first_open(rows, slots)
        if not (due := (stops > starts) & (starts != NEVER)).any():
            return
        slots, starts, stops = slots[due], starts[due], stops[due]
        rows["cursor"][slots] = stops
        bounds.note_closed(rows, slots, starts, stops)
        owners, bins, counts = self.open_bins.take(slots, stops, len(rows))
        gap_from, gap_to = (np.clip(rows[edge][slots], starts, stops) for edge in ("unknown_from", "unknown_to"))
        for low, high in ((starts, gap_from), (gap_to, stops)):
            # A restored detector sits out the replay up to where it was saved.
            if (fed := (high > low) & (self.detectors.saved_at[slots] < self.position)).any():
                kept = (bins >= low[owners]) & (bins < high[owners])
                self._closings.append(Closing(slots, low, high, owners[kept], bins[kept], counts[kept]).only(fed))
                self.unsaved.add(self._closings[-1])

    def _accept(self, record: Accept) -> None:
        for name, key in record.alarms:
            if (slot := self.streams.slots.get(name)) is not None and self.detectors.saved_at[slot] < self.position:
                self._catch_up(np.array([slot]))
                self.detectors.end(slot, "accepted", [key])

    def _accept_drops(self, slot: int, before: float) -> None:
        if self.detectors.saved_at[slot] < self.position:
            self._catch_up(np.array([slot]))
            drops = [a for a in self.detectors.open_alarms(slot) if a.direction == "down" and a.detected_at < before]
            self.detectors.end(slot, "accepted", [self.detectors.key(slot, alarm) for alarm in drops])

    def _advance(self, slot: int, time: float) -> None:
        row = self.streams.rows[slot : slot + 1]
        row["strays"] = 0
        pace.take_as_history(row, ~row["wall"])
        self._close(np.array([slot]), bin_of(time, row["bin"]))

    def _configure(self, record: Configure) -> None:
        streams, slot = self.streams, self.streams.slots.get(record.stream)
        own: dict[str, Any] = ({} if slot is None else streams.own.get(slot, {})) | record.settings
        own = {name: value for name, value in own.items() if value is not None}
        settings = self.children.resolve(record.stream, own, 0.0 if slot is None else streams.rows["default_bin"][slot])
        if slot is None:
            if streams.full:
                raise Invalid(streams.full_message)
            slot = self._create(record.stream, settings)
        self._change(slot, settings)
        if own:
            streams.own[slot] = own
        else:
            streams.own.pop(slot, None)
        if record.mute is not None:
            streams.rows["muted_until"][slot] = self.now + record.mute if record.mute else -np.inf

    def _create(self, name: str, settings: StreamSettings) -> int:
        slot = self.streams.create(name, settings, self.running)
        self.detectors.fit()
        return slot

    def _change(self, slot: int, new: StreamSettings) -> None:
        if new == (old := self.streams.settings(slot)):
            return
        shape = ("method", "bin", "order", "delta") if new.method == "derivative" else ("method", "bin")
        if any(getattr(old, name) != getattr(new, name) for name in shape):
            self._forget(np.array([slot]))
            self.streams.restart(slot)
        elif new.bank_key != old.bank_key:
            self._catch_up(np.array([slot]))
            self.detectors.move(slot, new)
        self.streams.assign(slot, new)
        rules.switch(self.streams.rows[slot : slot + 1], CLOCKS[new.clock], self.now)
        for child, settings in self.children.settings_under(slot):
            self._change(child, settings)

    def _adopt(self, policy: Policy) -> None:
        streams = self.streams
        if streams.policy.format < policy.format:
            self._catch_up(self.history.slots())
            self.detectors.findings = upgrade.from_format_1(streams, self.detectors, self.position)
        same_rules = policy.rules == streams.policy.rules
        streams.adopt(policy)
        for slot, name in enumerate([] if same_rules else streams.names):
            try:
                if name:
                    self._change(
                        slot, self.children.resolve(name, streams.own.get(slot, {}), streams.rows["default_bin"][slot])
                    )
            except Invalid as error:
                log.warning("%s keeps its settings, because with the new config file: %s", name, error)

    def _expire(self) -> None:
        self.receipts.expire(self.running)
        for part in self.parts.values():
            part.expire(self.running)
        rows = self.streams.rows
        idle = self.running - rows["touched"]
        expired = idle > np.maximum(self.streams.policy.idle_expiry, _IDLE_BINS * rows["bin"])
        if self.streams.full:
            # A bug that invents names must not keep real streams out for a week.
            expired |= (idle > _STRAY_SECONDS) & (rows["events"] < _STRAY_EVENTS)
        expired[list(self.streams.own)] = False
        self.remove(*np.flatnonzero(expired & (rows["serial"] > 0)).tolist())

    def _forget(self, slots: Ints) -> None:
        self._catch_up(slots)
        self.open_bins.take(slots, np.full(len(slots), np.iinfo(np.int64).max), len(self.streams.rows))
        for slot in slots.tolist():
            self.detectors.drop(slot)
            self.sources.forget(self.streams.names[slot])
        for part in self.parts.values():
            part.forget(slots)
