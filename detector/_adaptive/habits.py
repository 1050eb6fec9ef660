"""Changes that are no news: those that keep a schedule, such as a job every hour, and blips that come all the time."""

import itertools

import numpy as np

from detector._adaptive.layout import WINDOW, Row, State
from detector._adaptive.shape import LASTING, Step
from detector._grid import Flags, Floats, Ints

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ROUND_SECONDS = np.array(
    [10, 15, 20, 30]
    + [n * _MINUTE for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * _HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [_DAY, 7 * _DAY]
)
"""Two earlier changes at one of these periods make a habit. Any other period takes three."""
_SIZE_RATIO = 2.5
"""A change on schedule is still news if it is this many times the usual size."""
_MISSES = 8
"""A habit outlives this many periods without its change: a weekend, or runs too small to see."""
_CROWD, _CROWD_BINS = 5, 8192
"""This many blips off schedule within this many bins are the stream's usual noise."""
YOUNG_BINS = 64


class Recollection:
    """A step set beside the changes that a row remembers."""

    def __init__(self, row: Row, step: Step) -> None:
        self._memories = memories = row["memories"]
        self._step, self._bin, self._blur = step, row["origin"] + step.position, (step.high - step.low) / 2
        self._waits, periods = self._bin - memories["bin"], memories["period"]
        # The first sight of a change may cover only part of a bin, so any smaller one counts as alike.
        self._alike = (step.jump * memories["jump"] > 0) & (abs(step.jump) <= _SIZE_RATIO * np.abs(memories["jump"]))
        # The steps of a staircase are not one change come again.
        self._alike &= (memories["blip"] > 0) | (np.abs(step.before - memories["before"]) < 0.75 * abs(step.jump))
        cycles = np.round(self._waits / np.maximum(periods, 1))
        self._living = (periods > 0) & (cycles <= _MISSES)
        on_time = np.abs(self._waits - cycles * periods) <= self._slack(periods)
        self._due: Flags = self._alike & self._living & (cycles >= 1) & on_time

    def _slack(self, period: Floats | float) -> Floats:
        bins: Floats = np.maximum(1.5, 0.01 * period) + self._blur + self._memories["blur"]
        return np.minimum(bins, 0.1 * period)

    @property
    def is_scheduled_blip(self) -> bool:
        return bool(self._memories["blip"][self._due].any())

    def remember(self, bin_seconds: float) -> tuple[int, bool]:
        """Note the step. Returns its place in memory, and whether it was on schedule."""
        memories, step = self._memories, self._step
        place = int(np.where(self._due, self._waits, np.inf).argmin()) if self._due.any() else self._learn(bin_seconds)
        if place is not None:
            memories["bin"][place], memories["before"][place] = self._bin, step.before
            return place, True
        # Forget an empty place first, then the oldest change, and a living habit last.
        place = int(np.lexsort((-self._waits, self._living, memories["jump"] != 0))[0])
        memories[place] = (self._bin, 0, step.jump, step.before, self._blur, LASTING, 0)
        return place, False

    def _learn(self, bin_seconds: float) -> int | None:
        """Merge earlier changes into a habit, if the step continues their rhythm. Each pair proposes a period."""
        memories, waits, rounds = self._memories, self._waits, _ROUND_SECONDS / bin_seconds
        loose = self._alike & (memories["period"] == 0) & (waits > 0)
        for newer, older in itertools.combinations(sorted(np.flatnonzero(loose).tolist(), key=waits.item), 2):
            period = waits[older] - waits[newer]
            slack, nearest = self._slack(period), rounds[np.abs(period - rounds).argmin()]
            merged = loose & (np.abs(waits - waits[older] - period) <= 2 * slack)
            if abs(period - nearest) <= slack[older]:
                period, cycles = nearest, np.array([1, 2, 3])  # a weekend may lie between
            else:
                cycles = np.array([1] if merged.any() else [])
            if (np.abs(waits[newer] - cycles * period) <= slack[newer]).any():
                merged[[newer, older]] = True
                size = max(abs(self._step.jump), np.abs(memories["jump"][merged]).max())
                memories["jump"][merged] = 0
                memories["period"][newer], memories["jump"][newer] = period, np.sign(self._step.jump) * size
                return int(newer)
        return None


def sharpen(row: Row, place: int, step: Step) -> None:
    memory = row["memories"][place]
    memory["bin"], memory["blur"] = row["origin"] + step.position, (step.high - step.low) / 2
    memory["jump"], memory["decay"] = step.jump, step.decay


def note_blip(row: Row, place: int, events: float) -> None:
    """The change at `place` was a blip that added, or took away, this many events."""
    memories = row["memories"]
    memories["blip"][place], jump = max(abs(events), 1), memories["jump"][place]
    lately = row["origin"] + row["age"] - memories["bin"] < _CROWD_BINS
    sizes = memories["blip"][lately & (memories["jump"] * jump > 0) & (memories["period"] == 0)]
    if np.count_nonzero(sizes) >= _CROWD:
        row["usual_blip"][int(jump < 0)] = (2 * np.sort(sizes)[-2], row["age"] + _CROWD_BINS)


def is_usual_blip(row: Row, sign: int, events: float) -> bool:
    """Whether a change of this many events so far is no more than the usual noise, which it then keeps alive."""
    usual = row["usual_blip"][int(sign < 0)]
    if row["age"] >= usual["until"] or events >= usual["events"]:
        return False
    usual["until"] = row["age"] + _CROWD_BINS
    return True


def unmask(state: State, rows: Ints) -> Ints:
    """Restart the trend after a lone burst that no test saw, where more may be due. Returns the rows that had one.

    A burst in the first bins after a start would pass for noise and hide the next, and so on for ever.
    """
    periods, age = state["memories"]["period"][rows], state["age"][rows]
    frequent = ((periods > 0) & (periods < WINDOW)).any(axis=1)
    rows = np.compress(((age <= YOUNG_BINS) | frequent) & (state["review"][rows] == 0), rows)
    if not len(rows):
        return rows
    age = state["age"][rows]
    sizes = np.clip(age - state["since"][rows, 0], 1, WINDOW)
    counts = np.where(np.arange(WINDOW, 0, -1) <= sizes[:, None], state["sums"][rows, 0], np.nan)
    ordered, lines = np.sort(counts, axis=1), np.arange(len(rows))
    middle, high = ordered[lines, sizes // 2], ordered[lines, 3 * sizes // 4]
    bursts = counts > (middle + 6 * np.sqrt(middle + 1) + 6 * (high - middle))[:, None]
    after = bursts[:, ::-1].argmax(axis=1)
    lone = bursts.any(axis=1) & (after >= 2) & ((bursts[:, 1:] > bursts[:, :-1]).sum(axis=1) <= 2)
    state["since"][rows[lone]] = (age - after)[lone, None]
    return np.compress(lone, rows)
