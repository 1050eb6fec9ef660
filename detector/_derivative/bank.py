"""The paper's Algorithm 1, online, on many streams.

The rules of an alarm's life, with k the order. An edge is the end of one bin and the start of the next.

- A stream is watched once (k + 1)·δ of it is known without a break.
- It fires at the first edge where |Δ N| / δ reaches jump / 2, more than 2kδ after it last fired.
- A change in an unwanted direction fires too, unreported, so that its ringing cannot pass for a wanted one.
- An alarm settles δ after it fired, or sooner where the data ends or breaks off. It then ends, as accepted.
"""

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detector._alarm import Alarm, Direction, Outcome
from detector._arguments import MOST_COUNT, known_direction, positive, whole
from detector._bank import ALARMED, SILENT, WARMING, WATCHING, Findings, Series, Status
from detector._derivative.blocks import BlockBank
from detector._derivative.fit import Change, fit_change
from detector._derivative.formula import MOST_ORDER, binomial_weights, differences, steps_in, window_counts
from detector._grid import Floats, Ints, time_of

_CHART_BINS = 512
_MOST_PEAKS = 100
_RINGS = {"totals": 1, "fractions": 2.0**-32}
"""N in two parts, with the worth of 1 in each."""

_FIELDS: list[tuple[Any, ...]] = [
    ("known_from", "<i8"),  # The edge since which no bin is unknown.
    ("watch_from", "<i8"),  # The first edge that may fire.
    ("fired", "<i8"),  # The edge that last fired,
    ("sign", "<i8"),  # and its direction; 0 before the first.
    ("unsettled", "?"),
    ("alarms", "<i8"),
]


class DerivativeBank(BlockBank):
    """Each row keeps a ring of N at its latest edges, so a bin costs k + 1 look-ups.

    N is two 64-bit integers, for whole events and for fractions. They may wrap round, which leaves differences exact.
    In a `Series`, the score is
    |Δ N| / δ and the threshold is jump / 2, both in events a second.
    """

    def __init__(self, bin: float, order: int, delta: float, jump: float, direction: Direction = "both") -> None:
        self.order = whole("order", order, 1, MOST_ORDER)
        self.steps = steps_in(delta, bin)
        self.delta = time_of(self.steps, bin)
        self.jump = positive("jump", jump)
        self.direction = known_direction(direction)
        self.weights = binomial_weights(self.order)
        self.threshold_events = self.jump / 2 * self.delta
        self._reach = self.order * self.steps
        self._window = self._reach + self.steps
        # On a coarse grid the fit needs a few more bins than that, to tell the lobes apart.
        self._fitted = self._reach + max(self.steps, self.order)
        self._ring = self._window + _CHART_BINS
        super().__init__(
            float(bin), [*_FIELDS, *((name, "<i8", (self._ring,)) for name in _RINGS)], patience=self._ring
        )
        self._parts = ["totals"]
        """The rings in use."""

    def load(self, dumped: NDArray[np.void]) -> Ints:
        if dumped.dtype.names == (self._state.dtype.names or ())[:-1]:
            # Format 1 had no fractions.
            old, dumped = dumped, np.zeros(len(dumped), self._state.dtype)
            dumped[list(old.dtype.names or ())] = old
        rows = super().load(dumped)
        self._parts = list(_RINGS) if dumped["fractions"].any() else self._parts
        return rows

    def _begin(self, rows: Ints) -> None:
        self._state["known_from"][rows] = self._state["cursor"][rows]
        self._state["watch_from"][rows] = self._state["cursor"][rows] + self._window

    def _feed(self, rows: Ints, counts: Floats) -> Findings:
        state, length = self._state, counts.shape[1]
        cursors = state["cursor"][rows]
        capped = np.minimum(counts, MOST_COUNT)
        added = {"totals": capped.astype(np.int64)}
        if len(self._parts) > 1 or (added["totals"] != capped).any():
            added["fractions"] = np.round((capped - added["totals"]) / _RINGS["fractions"]).astype(np.int64)
            self._parts = list(_RINGS)
        totals = {part: self._totals(part, rows, 0, 1) + np.cumsum(added[part], axis=1) for part in added}
        values = sum(_RINGS[part] * self._derivative(part, rows, totals[part]) for part in totals)
        crossing = np.abs(values) >= self.threshold_events
        may_fire = crossing.any(axis=1) & (state["watch_from"][rows] <= cursors + length)
        found: Findings = []
        for i in np.flatnonzero(may_fire | state["unsettled"][rows]):
            found += self._judge(int(rows[i]), counts[i], cursors[i] + 1 + np.flatnonzero(crossing[i]))
        kept = np.arange(max(length - self._ring, 0), length)
        for part in totals:
            state[part][rows[:, None], (cursors[:, None] + 1 + kept) % self._ring] = totals[part][:, kept]
        return found

    def _derivative(self, part: str, rows: Ints, totals: Ints) -> Ints:
        """Δ N at the next edges, where N is `totals`."""
        values, length = totals.copy(), totals.shape[1]
        for lag, weight in zip(range(self._reach, 0, -self.steps), self.weights, strict=False):
            from_ring = min(lag, length)
            values[:, :from_ring] += weight * self._totals(part, rows, 1 - lag, from_ring)
            values[:, from_ring:] += weight * totals[:, : length - from_ring]
        return values

    def _judge(self, row: int, counts: Floats, crossings: Ints) -> Findings:
        """Fire and settle one row's alarms over its next bins, given the edges that cross the threshold."""
        state = self._state[row]
        stop = int(state["cursor"]) + len(counts)
        counts = np.append(self._counts(row, self._fitted), counts)
        origin = stop - len(counts)
        found: Findings = []
        while True:
            if state["unsettled"] and (due := int(state["fired"]) + self.steps) <= stop:
                found += self._settle(row, counts[: due - origin], origin)
            if (following := np.searchsorted(crossings, state["watch_from"])) == len(crossings):
                return found
            edge = int(crossings[following])
            first = max(edge - self._fitted, int(state["known_from"]))
            # Order 1 cancels nothing: it is the rate itself, which can only cross upward.
            sign, bins = int(self.order == 1), range(edge - self._reach - first, edge - first)
            change = fit_change(counts[first - origin : edge - origin], self.order, bins, self._least_size, sign)
            sign = -1 if change.size < 0 else 1
            state["fired"], state["sign"], state["watch_from"] = edge, sign, edge + 2 * self._reach + 1
            if self._wanted(sign):
                state["alarms"] += 1
                state["unsettled"] = True
                found.append((row, self._alarm(int(state["alarms"]), sign, edge, change, first, settled=False)))

    def _refit(self, row: int, counts: Floats, origin: int) -> Alarm:
        """Fit again, with the bins that came since the alarm. `counts` run from bin `origin` to now."""
        state = self._state[row]
        edge, sign = int(state["fired"]), int(state["sign"])
        first = max(edge + self.steps - self._fitted - 1, int(state["known_from"]))
        bins = range(edge - self._reach - first, edge - first)
        change = fit_change(counts[first - origin :], self.order, bins, self._least_size, sign)
        return self._alarm(int(state["alarms"]), sign, edge, change, first, settled=not state["unsettled"])

    def _settle(self, row: int, counts: Floats, origin: int) -> Findings:
        self._state["unsettled"][row] = False
        alarm, ended_at = self._refit(row, counts, origin), time_of(origin + len(counts), self.bin)
        return [(row, alarm), (row, replace(alarm, ended_at=ended_at, outcome="accepted"))]

    def _latest(self, row: int) -> tuple[Floats, int]:
        """The counts that a fit needs, and the bin that they start at."""
        return self._counts(row, self._fitted), int(self._state["cursor"][row]) - self._fitted

    @property
    def _least_size(self) -> float:
        return self.jump / 2 * self.bin

    def _wanted(self, sign: int) -> bool:
        return self.direction != ("down" if sign > 0 else "up")

    def _alarm(self, number: int, sign: int, edge: int, change: Change, first: int, *, settled: bool) -> Alarm:
        return Alarm(
            id=number,
            method="derivative",
            direction="up" if sign > 0 else "down",
            time=time_of(first + change.start, self.bin),
            time_range=(time_of(first + change.earliest, self.bin), time_of(first + change.latest, self.bin)),
            detected_at=time_of(edge, self.bin),
            rate_before=change.level_before / self.bin,
            jump=change.size / self.bin,
            score=change.score,
            settled=settled,
            peak=max(change.level_before + change.size, 0) / self.bin,
        )

    def _totals(self, part: str, rows: Ints, offset: int, length: int) -> Ints:
        """N at `length` edges of each row, from `offset` edges past its cursor."""
        edges = self._state["cursor"][rows][:, None] + np.arange(offset, offset + length)
        totals: Ints = self._state[part][rows[:, None], edges % self._ring]
        return totals

    def _counts(self, row: int, length: int) -> Floats:
        rows, counts = np.array([row]), np.zeros(length)
        for part in self._parts:
            counts += _RINGS[part] * np.diff(self._totals(part, rows, -length, length + 1)[0])
        return counts

    def _skip(self, rows: Ints, stops: Ints) -> Findings:
        found = self.finish(rows)
        self._state["totals"][rows] = self._state["fractions"][rows] = 0
        self._state["known_from"][rows] = stops
        self._state["watch_from"][rows] = np.maximum(self._state["watch_from"][rows], stops + self._window)
        return found

    def _rest(self, row: int, stop: int) -> None:
        """The whole ring holds one value already."""

    def finish(self, rows: Ints) -> Findings:
        unsettled = rows[self._state["unsettled"][rows]].tolist()
        return [report for row in unsettled for report in self._settle(row, *self._latest(row))]

    def open_alarms(self, row: int) -> list[Alarm]:
        return [self._refit(row, *self._latest(row))] if self._state["unsettled"][row] else []

    def end(self, row: int, outcome: Outcome, id: int | None = None) -> Findings:
        if id not in (None, self._state["alarms"][row]):
            return []
        return [(row, replace(a, outcome=outcome) if a.outcome else a) for _, a in self.finish(np.array([row]))]

    def outlook(self, row: int) -> tuple[list[float], int, int, float]:
        """What tells whether the next bins can report anything.

        That is N at the edges of the last kδ, and the edges at which the row became known, may fire and must settle.
        """
        state = self._state[row]
        counts = [int(count) if count.is_integer() else count for count in self._counts(row, self._reach).tolist()]
        due = int(state["fired"]) + self.steps if state["unsettled"] else math.inf
        return [0, *accumulate(counts)], int(state["known_from"]), int(state["watch_from"]), due

    def status(self, rows: Ints) -> Status:
        cursors, signs = self._state["cursor"][rows], self._state["sign"][rows]
        known = np.maximum(cursors - self._state["known_from"][rows], 0)
        recent = np.zeros(len(rows))
        for part in self._parts:
            recent += _RINGS[part] * (self._totals(part, rows, 0, 1) - self._totals(part, rows, -self.steps, 1))[:, 0]
        warming = known < self._window
        alarmed = np.isin(signs, [sign for sign in (-1, 1) if self._wanted(sign)])
        alarmed &= cursors < self._state["watch_from"][rows]
        # The tallest lobe of the ringing is what crosses the threshold for the least jump.
        tallest = max(map(abs, binomial_weights(max(self.order - 2, 0))))
        return Status(
            state=np.select([warming, (signs < 0) & (recent == 0), alarmed], [WARMING, SILENT, ALARMED], WATCHING),
            rate=recent / (np.clip(known, 1, self.steps) * self.bin),
            detectable_jump=np.where(warming, np.nan, self.jump / 2 / tallest),
            bins_to_watch=np.maximum(self._window - known, 0),
        )

    def series(self, row: int, span: float) -> Series:
        cursor, known_from = int(self._state["cursor"][row]), int(self._state["known_from"][row])
        if cursor < known_from:
            return self.survey(0, np.zeros(0))
        known = min(cursor - known_from, self._ring - 1)
        whole = self.survey(cursor - known, self._counts(row, known))
        cut = known - math.ceil(min(span / self.bin, known))
        start = time_of(cursor - known + cut, self.bin)
        return Series(start, self.bin, whole.rate[cut:], whole.expected[cut:], whole.score[cut:], whole.threshold)

    def survey(self, start: int, counts: Floats) -> Series:
        values = differences(counts, self.order, self.steps)
        expected, score = np.full((2, len(counts)), np.nan)
        defined = slice(self._reach - 1, None)
        score[defined] = np.abs(values) / self.delta
        forecast = window_counts(counts, self.steps)[self._reach - self.steps :] - values
        expected[defined] = np.maximum(forecast, 0) / self.delta
        return Series(time_of(start, self.bin), self.bin, counts / self.bin, expected, score, self.jump / 2)

    def strongest(self, start: int, counts: Floats) -> Alarm | None:
        peaks = np.abs(differences(counts, self.order, self.steps))
        for _ in range(_MOST_PEAKS):
            if len(peaks) < 2 or not peaks.any():
                break
            peak = int(peaks.argmax())
            edge = peak + self._reach
            first = max(edge + self.steps - self._fitted - 1, 0)
            window = counts[first : edge + self.steps]
            change = fit_change(window, self.order, range(peak - first, edge - first), 0, int(self.order == 1))
            if self._wanted(sign := -1 if change.size < 0 else 1):
                return self._alarm(1, sign, start + edge, change, start + first, settled=True)
            peaks[max(peak - self._reach, 0) : edge] = 0
        return None
