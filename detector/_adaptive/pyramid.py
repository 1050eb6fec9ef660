"""The pyramid: the last 96 sums of 1, 2, 4, ... bins of each stream."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from detector._adaptive.layout import LEVEL, LEVELS, WINDOW, Row, State
from detector._grid import Floats, Ints

PEAK_UNIT = 1 / 8
"""Scores are kept for charts in steps of this size."""


class Stretch:
    """The next bins of some rows, laid out as one window for every sum that they complete, at every level.

    The state stays as it is until `commit`, which may take fewer bins than were offered: a change found midway
    alters how the rest must be judged.
    """

    def __init__(self, state: State, rows: Ints, counts: Floats, lengths: Ints) -> None:
        self._state, self._rows = state, rows
        self._age = age = state["age"][rows]
        self._done = age[:, None] >> LEVEL
        completed = ((age + lengths)[:, None] >> LEVEL) - self._done
        # A pair is one level of one row. Its old sums and its new ones lie end to end in one buffer.
        self._pairs = pair_owner, pair_level = np.nonzero(completed)
        sizes = completed[self._pairs]
        self._first = np.cumsum(sizes) - sizes
        self._base = self._first + WINDOW * np.arange(len(sizes))
        pair = np.repeat(np.arange(len(sizes)), sizes)
        nth = np.arange(len(pair)) - self._first[pair]

        self.owner: Ints = pair_owner[pair]
        self.row: Ints = rows[self.owner]
        self.level: Ints = pair_level[pair]
        self.ordinal: Ints = self._done[self._pairs][pair] + nth + 1
        """How many sums the level has had, this one included."""
        self.end: Ints = (self.ordinal << self.level) - age[self.owner]
        """How many bins of the stretch it takes to complete the sum."""
        self._begin = np.maximum(self.end - (1 << self.level), 0)

        self._totals = np.zeros((len(rows), counts.shape[1] + 1))
        np.cumsum(counts, axis=1, dtype=np.float64, out=self._totals[:, 1:])
        self._partial = state["partial"][rows]
        sums = self.between(self.owner, self._begin, self.end)
        sums[self._first] += self._partial[self._pairs]
        buffer = np.empty(len(pair) + WINDOW * len(sizes), np.float32)
        self._windows = as_strided(buffer, (len(buffer) - WINDOW + 1, WINDOW), (4, 4))
        self._windows[self._base] = state["sums"][rows[pair_owner], pair_level]
        self._at = self._base[pair] + nth + 1
        buffer[self._at + WINDOW - 1] = sums

        events = np.where(counts > 0, age[:, None] + np.arange(1, counts.shape[1] + 1), 0)
        events[:, 0] = np.maximum(events[:, 0], state["last_event"][rows])
        self.last_events = np.maximum.accumulate(events, axis=1)
        self.last_event: Ints = self.last_events[self.owner, self.end - 1]

    def between(self, owners: Ints, begins: Ints, ends: Ints) -> Floats:
        """The events in part of the stretch."""
        events: Floats = self._totals[owners, ends] - self._totals[owners, begins]
        return events

    def windows(self, entries: Ints) -> NDArray[np.float32]:
        windows: NDArray[np.float32] = self._windows[self._at[entries]]
        return windows

    def commit(self, taken: Ints, scores: Floats) -> Floats:
        """Keep each row's first `taken` bins. Takes a score for each sum, and returns the largest for each bin."""
        state, rows, (pair_owner, pair_level) = self._state, self._rows, self._pairs
        age = self._age + taken
        done = age[:, None] >> LEVEL
        completed = done - self._done
        state["sums"][rows[pair_owner], pair_level] = self._windows[self._base + completed[self._pairs]]
        owners = np.arange(len(rows))
        boundary = (owners[:, None], np.maximum((done << LEVEL) - self._age[:, None], 0))
        rest = self._totals[owners, taken][:, None] - self._totals[boundary]
        state["partial"][rows] = rest + self._partial * (completed == 0)
        state["last_event"][rows] = self.last_events[owners, taken - 1]
        state["age"][rows] = age

        kept = np.flatnonzero(self.end <= taken[self.owner])
        width = self._totals.shape[1]
        lines = self.owner * width
        best = np.zeros(self._totals.size)
        np.maximum.at(best, (lines + self.end - 1)[kept], scores[kept])
        peaks = np.minimum(best / PEAK_UNIT, 255).astype(np.uint8)
        sum_peaks = np.maximum.reduceat(peaks, np.stack([lines + self._begin, lines + self.end], 1).ravel())[::2]
        partial_peak = state["partial_peak"][rows]
        sum_peaks[self._first] = np.maximum(sum_peaks[self._first], partial_peak[self._pairs])
        row, level, ordinal = self.row[kept], self.level[kept], self.ordinal[kept]
        state["peaks"][row, level, (ordinal - 1) % WINDOW] = sum_peaks[kept]
        state["removed"][row, level, ordinal % WINDOW] = 0
        later_peaks = np.maximum.accumulate(peaks.reshape(-1, width)[:, ::-1], axis=1)[:, ::-1]
        state["partial_peak"][rows] = np.maximum(later_peaks[boundary], partial_peak * (completed == 0))
        return best.reshape(-1, width)


def rest(row: Row, bins: int) -> None:
    """Append empty bins."""
    age = int(row["age"])
    for level in range(LEVELS):
        done = age >> level
        completed = ((age + bins) >> level) - done
        if not completed:
            continue
        shift = min(completed, WINDOW + 1)
        sums = np.concatenate([row["sums"][level], [row["partial"][level]], np.zeros(WINDOW)])
        row["sums"][level] = sums[shift : shift + WINDOW]
        slots = (done + np.arange(shift)) % WINDOW
        row["peaks"][level, slots] = 0
        if completed <= WINDOW:
            row["peaks"][level, slots[0]] = row["partial_peak"][level]
        row["removed"][level, (slots + 1) % WINDOW] = 0
        row["partial"][level] = row["partial_peak"][level] = 0
    row["age"] = age + bins


def bridge(state: State, rows: Ints, bins: int) -> None:
    """Append unknown bins. Copies of the latest ones stand in for them, so that the noise looks as it did."""
    lengths, ages = np.full(len(rows), bins), state["age"][rows]
    # Only bins since the last change are typical, or a drop would seem to be over.
    recent = np.clip(ages - state["since"][rows, 0], 1, bins)[:, None]
    stand_ins = state["sums"][rows[:, None], 0, WINDOW - recent + np.arange(bins) % recent]
    silent = state["silenced"][rows] == state["last_event"][rows]
    stretch = Stretch(state, rows, stand_ins * ~silent[:, None], lengths)
    stretch.commit(lengths, np.zeros(len(stretch.row)))
    for level in range(LEVELS):
        touched = (ages[:, None] + np.append(np.arange(0, bins, 1 << level), bins - 1)) >> level
        state["removed"][rows[:, None], level, touched % WINDOW] = np.nan
    review = state["review"][rows]
    state["review"][rows] = np.where(review > 0, review + bins, 0)


def mark(row: Row, score: float) -> None:
    """Chart an alarm's score at the newest bin."""
    peak, whole = min(math.ceil(score / PEAK_UNIT), 255), row["age"] % (1 << LEVEL) == 0
    row["partial_peak"][~whole] = np.maximum(row["partial_peak"][~whole], peak)
    newest = LEVEL[whole], ((row["age"] >> LEVEL[whole]) - 1) % WINDOW
    row["peaks"][newest] = np.maximum(row["peaks"][newest], peak)


def patch(row: Row, start: int, removed: Floats) -> None:
    """Take `removed` out of the recent bins from `start` on."""
    firsts, width = start >> LEVEL, len(removed) + 1
    offsets = ((start + np.arange(len(removed))) >> LEVEL[:, None]) - firsts[:, None]
    amounts = np.bincount((offsets + width * LEVEL[:, None]).ravel(), np.tile(removed, LEVELS))
    level, offset = np.divmod(np.flatnonzero(amounts), width)
    amounts, numbers = amounts[amounts != 0], firsts[level] + offset
    cubes = row["removed"][level, numbers % WINDOW].astype(np.float64) ** 3 + amounts
    row["removed"][level, numbers % WINDOW] = np.clip(np.cbrt(cubes), -6e4, 6e4)
    places = numbers - (row["age"] >> level) + WINDOW
    whole = places < WINDOW
    row["sums"][level[whole], places[whole]] = np.maximum(row["sums"][level[whole], places[whole]] - amounts[whole], 0)
    row["partial"][level[~whole]] = np.maximum(row["partial"][level[~whole]] - amounts[~whole], 0)


@dataclass(frozen=True, slots=True)
class Cells:
    """Counts in cells of uneven width: cell i spans the ages `edges[i]` to `edges[i + 1]`."""

    edges: Floats
    counts: Floats
    known: NDArray[np.bool_]

    def before_unknown(self, age: int) -> int:
        """How early a change seen from `age` on may have begun: before any unknown time just there."""
        unknown = np.flatnonzero(~self.known & (self.edges[1:] <= age + 2))
        if not len(unknown) or self.edges[unknown[-1] + 1] < age - 1:
            return age
        return min(age, int(self.edges[np.flatnonzero(self.known[: unknown[-1]]).max(initial=0)]))

    def since(self, age: float) -> "Cells":
        first = int(np.searchsorted(self.edges, age))
        return Cells(self.edges[first:], self.counts[first:], self.known[first:])

    def until(self, age: float) -> "Cells":
        count = int(np.searchsorted(self.edges[1:], age, "right"))
        return Cells(self.edges[: count + 1], self.counts[:count], self.known[:count])


def cells(row: Row, start: int, dispersion: float = math.inf) -> Cells:
    """Everything from about `start` on, each part at the finest level that still holds it.

    Levels far noisier than `dispersion` are left out: events that come in regular batches look ragged up close.
    """
    finest = int((row["dispersion"] <= 3 * dispersion).argmax())
    age = int(row["age"])
    stop = age >> finest << finest
    edges, counts, known = [np.array([stop])], [], []
    for level in range(finest, LEVELS):
        done = age >> level
        oldest, wanted = done - WINDOW + 1, -(-start >> level)
        last = wanted >= oldest or level == LEVELS - 1
        numbers = np.arange(max(wanted, oldest) if last else oldest + oldest % 2, stop >> level)
        edges.append(numbers << level)
        counts.append(row["sums"][level, numbers - done + WINDOW])
        known.append(~np.isnan(row["removed"][level, numbers % WINDOW]))
        if last:
            break
        stop = int(numbers[0]) << level
    return Cells(
        np.concatenate(edges[::-1], dtype=np.float64),
        np.concatenate(counts[::-1], dtype=np.float64),
        np.concatenate(known[::-1]),
    )
