"""Daily and weekly shapes: comparing each half hour with the same half hour of earlier days.

This finds what no test of the recent trend can, such as a daily peak that fails to come. Time is cut into slots of
half an hour, or of one bin where bins are longer. Three rings, indexed by slot number, remember:

- `shape`: each slot's count, on a scale where noise is about even;
- `drift`: its distance from the usual shape, whose recent median is the level of the day;
- `surprise`: what the level does not explain.
"""

from dataclasses import dataclass

import numpy as np

from detector._adaptive.layout import DORMANT_BINS, DRIFT_SLOTS, SEASON_SLOTS, SURPRISE_SLOTS, Row, State
from detector._adaptive.pyramid import Stretch
from detector._adaptive.screen import doubt_of
from detector._adaptive.shape import Step
from detector._grid import Floats, Ints, bin_of

_DAY = 86400
_SLOT_SECONDS = 1800
_SPANS = np.array([1, 2, 4, 8])
_KNEE = 20
"""Counts go by their square root up to about the square of this, and by their logarithm beyond."""
_SHAPE_UNIT = 1 / 64
_PRECEDENT = 1.5
"""A surprise must be this many times the largest at its time of day in the last week."""


@dataclass(frozen=True, slots=True)
class Departure:
    row: int
    detected: int
    step: Step
    score: float


class Season:
    def __init__(self, bin: float, threshold: float) -> None:
        seconds = max(bin, _SLOT_SECONDS)
        self._threshold, self._slot_bins = threshold, seconds / bin
        self._day = round(_DAY / seconds)
        self.applies = self._day * seconds == _DAY
        # A day of few slots has no shape to speak of, but their week has.
        self._cycle = self._day if self._day > 8 else 7 * self._day

    def _slot(self, bins: Ints) -> Ints:
        return bin_of(bins, self._slot_bins)

    def _first_bin(self, slots: Ints) -> Ints:
        return -bin_of(-slots * self._slot_bins, 1)

    def bins_to_cycle(self, cursors: Ints) -> Ints:
        """`take` must not pass the end of a cycle, since each one leans on those before it."""
        return self._first_bin((self._slot(cursors) // self._cycle + 1) * self._cycle) - cursors

    def begin(self, state: State, rows: Ints) -> None:
        state["slot"][rows] = self._slot(state["cursor"][rows])
        state["drift"][rows] = state["surprise"][rows] = np.nan

    def skip(self, state: State, row: int, start: int, stop: int, known: bool) -> None:
        """Pass over bins that teach nothing. `known` ones are empty."""
        slot = int(self._slot(np.array(stop)))
        if slot > state["slot"][row]:
            slots = np.arange(max(state["slot"][row], slot - SEASON_SLOTS), slot)
            state["shape"][row, slots % SEASON_SLOTS] = 0
            state["drift"][row, slots % DRIFT_SLOTS] = state["surprise"][row, slots % SURPRISE_SLOTS] = np.nan
            state["slot"][row], state["slot_events"][row], state["slot_bins"][row] = slot, 0, 0
        state["slot_bins"][row] += known * (stop - max(start, int(self._first_bin(np.array(slot)))))

    def crosses(self, state: State, rows: Ints, stops: Ints) -> Ints:
        """Which of the rows would leave their slot."""
        return np.flatnonzero(self._slot(stops) > state["slot"][rows])

    def take(self, state: State, rows: Ints, stretch: Stretch, taken: Ints) -> list[Departure]:
        """Take the bins that the stretch has just committed."""
        age = state["age"][rows] - taken
        start, owners = state["origin"][rows] + age, np.arange(len(rows))
        first, last = state["slot"][rows], self._slot(start + taken)
        events, bins = state["slot_events"][rows], state["slot_bins"][rows]
        rest = np.maximum(self._first_bin(last) - start, 0)
        state["slot_events"][rows] = stretch.between(owners, rest, taken) + events * (last == first)
        state["slot_bins"][rows] = taken - rest + bins * (last == first)
        state["slot"][rows] = last
        owner = np.repeat(owners, last - first)
        if not len(owner):
            return []
        nth = np.arange(len(owner)) - np.searchsorted(owner, owner)
        slots = first[owner] + nth
        begin, end = np.maximum(self._first_bin(slots) - start[owner], 0), self._first_bin(slots + 1) - start[owner]
        known = end - begin + bins[owner] * (nth == 0)
        counts = (stretch.between(owner, begin, end) + events[owner] * (nth == 0)) * (self._slot_bins / known)
        dormant = age[owner] + end - stretch.last_events[owner, end - 1] > DORMANT_BINS
        counts[dormant | (known < 0.8 * self._slot_bins - 1)] = np.nan
        self._rescale(state, rows[last > first], first[last > first] // self._cycle)
        return self._judge(state, rows[owner], slots, age[owner] + end, self._record(state, rows[owner], slots, counts))

    def _record(self, state: State, rows: Ints, slots: Ints, counts: Floats) -> Floats:
        """Put the slots into the rings. Returns their counts on the even scale."""
        values = _evened(counts)
        earlier = _shapes(state, rows, slots[:, None] - self._cycle * np.array([1, 2, 3, 4, 5, 6, 7, 14, 21]))
        usual = _median(earlier[:, :7], 3)
        if self._cycle == self._day:
            weeks = earlier[:, 6:]
            # Where there are only two weeks, the usual day settles any dispute between them.
            ties = np.where(np.isnan(weeks).sum(axis=1) == 1, usual, np.nan)
            weekly = _median(np.column_stack([weeks, ties]), 1)
            usual = np.where(np.isnan(weekly), usual, weekly)
        state["drift"][rows, slots % DRIFT_SLOTS] = values - usual
        recent = slots[:, None] - np.arange(1, min(self._cycle, 48) + 1)
        level = _median(state["drift"][rows[:, None], recent % DRIFT_SLOTS].astype(np.float64), 4)
        state["surprise"][rows, slots % SURPRISE_SLOTS] = values - usual - level
        coded = np.clip(np.round(values / _SHAPE_UNIT), 1, 65535)
        state["shape"][rows, slots % SEASON_SLOTS] = np.nan_to_num(coded)
        return values

    def _rescale(self, state: State, rows: Ints, cycles: Ints) -> None:
        """Once a cycle, measure the usual surprise over each span. It stays 0 for a stream that has no shape."""
        stale = state["scaled_cycle"][rows] != cycles
        rows, start = rows[stale], cycles[stale, None] * self._cycle
        state["scaled_cycle"][rows], state["season_scale"][rows] = cycles[stale], 0
        ready = ~np.isnan(state["surprise"][rows[:, None], (start - np.arange(1, 5)) % SURPRISE_SLOTS]).all(axis=1)
        if not ready.any():
            return
        rows, past = rows[ready], start[ready] + np.arange(self._cycle - SURPRISE_SLOTS, 0)
        surprises = state["surprise"][rows[:, None], past % SURPRISE_SLOTS].astype(np.float32)
        scales = []
        for span in _SPANS.tolist():
            sizes = np.abs(sum(surprises[:, back : len(past[0]) - span + 1 + back] for back in range(span))) / span
            samples = np.count_nonzero(~np.isnan(sizes), axis=1)
            scale = _deviation(sizes)
            scales.append(scale * doubt_of(np.maximum(samples / span, 2)))
        shapes = _shapes(state, rows, past[:, -7 * self._cycle :])
        low, high, top = (_quantile(shapes, share, 1) for share in (0.1, 0.9, 0.99))
        has_shape = np.maximum(high - low, 0.4 * (top - low)) > 4.5 * _median(np.abs(surprises), 12)
        state["season_scale"][rows] = np.nan_to_num(np.column_stack(scales)) * has_shape[:, None]

    def _judge(self, state: State, rows: Ints, slots: Ints, ages: Ints, values: Floats) -> list[Departure]:
        shaped = np.flatnonzero(state["season_scale"][rows, 0] > 0)
        rows, slots, ages, values = rows[shaped], slots[shaped], ages[shaped], values[shaped]
        means = _trailing_means(state, rows, slots)
        poisson = 1.2 / np.cosh(values / (2 * _KNEE))[:, None] / np.sqrt(_SPANS)
        scales = state["season_scale"][rows]
        scores = np.nan_to_num(np.abs(means[:, _SPANS - 1]) / np.maximum(scales, poisson)) * (scales > 0)
        found = []
        for entry in np.flatnonzero(scores.max(axis=1, initial=0) > self._threshold).tolist():
            row, slot, best = int(rows[entry]), int(slots[entry]), int(scores[entry].argmax())
            span, mean = int(_SPANS[best]), means[entry, _SPANS[best] - 1]
            if ages[entry] < state["season_rests_until"][row] or self._has_precedent(state, row, slot, span, mean):
                continue
            state["season_rests_until"][row] = ages[entry] + self._cycle * self._slot_bins
            span = int(np.nanargmax(np.sign(mean) * means[entry] * np.sqrt(np.arange(1, 9)))) + 1
            position = ages[entry] - span * self._slot_bins
            sizes = values[entry] - np.array([means[entry, span - 1], 0])
            usual, seen = (
                np.maximum((_KNEE * np.sinh(np.maximum(sizes, 0) / (2 * _KNEE))) ** 2 - 0.375, 0) / self._slot_bins
            )
            if seen != usual:
                step = Step(position, position - self._slot_bins, position + self._slot_bins, usual, 0, seen - usual)
                found.append(Departure(row, int(ages[entry]), step, float(scores[entry, best])))
        return found

    def _has_precedent(self, state: State, row: int, slot: int, span: int, mean: float) -> bool:
        """Whether a recent day was about as surprising at this time, or an earlier week looked like this."""
        rows, lags = np.full(21, row), self._cycle * np.arange(1, 8)[:, None]
        surprises = _trailing_means(state, rows, (slot - lags + np.arange(-1, 2)).ravel())[:, span - 1]
        recent = slot - np.arange(span + min(self._cycle, 48))
        weeks = _shapes(state, rows[:4], recent - 7 * self._day * np.arange(4)[:, None])
        if np.isnan(weeks[1, 0]):
            # In the first week, a weekend anywhere in the world may well be different, and so may the day after it.
            if not 1 <= (slot / self._day + 3) % 7 < 4.5:
                return True
            weeks = _shapes(state, rows[:4], recent - self._cycle * np.arange(4)[:, None])
        changes = weeks[0] - weeks[1:]
        changes = changes[:, :span].mean(axis=1) - _median(changes[:, span:], 4)
        return bool((_PRECEDENT * np.abs(surprises) > abs(mean)).any() or (changes / mean < 0.5).any())

    def expects(self, row: Row, step: Step) -> bool:
        """Whether a step that has lasted whole slots is part of the stream's usual shape."""
        slots = min(int((row["age"] - step.position) / self._slot_bins + 0.5), 8)
        scale = row["season_scale"][max(slots.bit_length() - 1, 0)]
        if not (self.applies and slots and scale):
            return False
        mean = row["surprise"][(row["slot"] - 1 - np.arange(slots)) % SURPRISE_SLOTS].mean(dtype=np.float64)
        before, after = _evened(np.array([step.before, step.before + step.jump]) * self._slot_bins)
        return bool(np.sign(step.jump) * mean < max(2 * scale, abs(after - before) / 4))


def _evened(counts: Floats) -> Floats:
    return 2 * _KNEE * np.arcsinh(np.sqrt(counts + 0.375) / _KNEE)


def _shapes(state: State, rows: Ints, slots: Ints) -> Floats:
    coded = state["shape"][rows[:, None], slots % SEASON_SLOTS]
    return np.where(coded > 0, coded * _SHAPE_UNIT, np.nan)


def _trailing_means(state: State, rows: Ints, slots: Ints) -> Floats:
    """The mean surprise over 1, 2, ... 8 slots that end with each of these."""
    surprises = state["surprise"][rows[:, None], (slots[:, None] - np.arange(8)) % SURPRISE_SLOTS]
    means: Floats = np.cumsum(surprises, axis=1, dtype=np.float64) / np.arange(1, 9)
    return means


def _quantile(values: Floats, share: float, least: int) -> Floats:
    """By line, leaving out NaN; NaN where fewer than `least` remain. numpy's own is far slower on short lines."""
    ordered, lines = np.sort(values, axis=1), np.arange(len(values))
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    place = share * np.maximum(counts - 1, 0)
    low, high = ordered[lines, np.floor(place).astype(np.int64)], ordered[lines, np.ceil(place).astype(np.int64)]
    return np.where(counts >= least, low + (high - low) * (place % 1), np.nan)


def _deviation(sizes: Floats) -> Floats:
    """The standard deviation that normal values of these sizes would have, whatever the largest tenth."""
    return _quantile(sizes, 0.9, 12) / 1.645


def _median(values: Floats, least: int) -> Floats:
    return _quantile(values, 0.5, least)
