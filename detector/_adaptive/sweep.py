"""One pass over a stretch of bins: every test on every new sum, with nothing changed until `commit`."""

import numpy as np

from detector._adaptive import noise
from detector._adaptive.changes import QUICK_BINS, Candidate
from detector._adaptive.kernels import SIZES, rung_of
from detector._adaptive.layout import DORMANT_BINS, GROUP_OF, SILENCE, WINDOW, State
from detector._adaptive.pyramid import Stretch
from detector._adaptive.screen import Belief, screen
from detector._adaptive.silence import LONGEST_RUN, SHORTEST_RUN, silence_scores
from detector._grid import Floats, Ints

FIRST_WATCH_BINS = 12
_STRAGGLER_BINS = 48
_CHUNK = 1024
"""Windows screened at once: few enough to stay in the processor's cache."""


def rungs_for(state: State, rows: Ints, levels: Ints, ordinals: Ints) -> Ints:
    """Which window each level may use when it has had `ordinals` sums; -1 for none."""
    available = ordinals + (-state["since"][rows, levels] >> levels)
    least = np.where(levels > 0, 16, np.where(ordinals < FIRST_WATCH_BINS, FIRST_WATCH_BINS, 0))
    return rung_of(available * (available >= least))


def belief_of(state: State, rows: Ints, levels: Ints) -> Belief:
    return Belief(*(state[name][rows, levels].astype(np.float64) for name in ("dispersion", "trust", "experience")))


class Sweep:
    def __init__(self, state: State, rows: Ints, counts: Floats, lengths: Ints) -> None:
        self._state = state
        self._stretch = stretch = Stretch(state, rows, counts, lengths)
        row, level, ordinal = stretch.row, stretch.level, stretch.ordinal
        runs = ordinal + (-stretch.last_event >> level)
        self._rungs = rungs = rungs_for(state, row, level, ordinal)
        self._tested = (rungs >= 0) & ((ordinal << level) - stretch.last_event <= DORMANT_BINS)
        self._raw = np.zeros((SILENCE + 1, len(row)))
        self._dispersion = np.ones((SILENCE + 1, len(row)))
        self._spread, self._doubt = np.full(len(row), np.nan), np.ones(len(row))

        busy = np.flatnonzero(self._tested & (runs < SIZES[rungs]))
        busy = busy[np.argsort(rungs[busy].astype(np.int8), kind="stable")]
        for low in range(0, len(busy), _CHUNK):
            part = busy[low : low + _CHUNK]
            screened = screen(stretch.windows(part), rungs[part], belief_of(state, row[part], level[part]))
            self._raw[:SILENCE, part], self._dispersion[:SILENCE, part] = screened.scores, screened.dispersion
            self._spread[part], self._doubt[part] = screened.spread, screened.doubt

        quiet = np.flatnonzero((runs >= SHORTEST_RUN) & (runs <= LONGEST_RUN))
        if len(quiet):
            self._test_silence(quiet, runs[quiet])

        self.scores: Floats = np.abs(self._raw).max(axis=0)
        """For each sum, its best test's score."""
        high = np.flatnonzero(self.scores > 1.5)
        self.scores[high] = (np.abs(self._raw[:, high]) / self._roughness(high)).max(axis=0)

    def _roughness(self, entries: Ints) -> Floats:
        sides = (self._raw[:, entries] < 0).astype(np.int64)
        row, level = self._stretch.row[entries], self._stretch.level[entries]
        learnt = self._state["roughness"][row, level, sides, GROUP_OF[:, None]]
        roughness: Floats = np.maximum(
            learnt, np.where(GROUP_OF[:, None] == GROUP_OF[SILENCE], 1, self._doubt[entries])
        )
        return roughness

    def _test_silence(self, entries: Ints, runs: Ints) -> None:
        state, stretch = self._state, self._stretch
        row, level, last_event = stretch.row[entries], stretch.level[entries], stretch.last_event[entries]
        change, gap_at = state["change"], state["gap_at"][row]
        # After a drop or a long gap, the old rate says little about the new one. But a stream that sent nothing more
        # has stopped, and so has one that sent a few stragglers and then nothing for longer.
        dropped = (change["sign"][row] < 0) & (change["end"][row] == 0)
        restart = np.maximum(gap_at, np.where(dropped, change["high"][row], 0).astype(np.int64))
        trickle = last_event - restart
        stopped = (restart > 0) & (trickle <= QUICK_BINS) & (runs << level >= np.maximum(trickle, _STRAGGLER_BINS))
        stopped |= trickle <= 0
        filled = np.minimum(stretch.ordinal[entries] + np.where(stopped, 0, -restart >> level), WINDOW)
        due = (filled - runs >= 8) & (last_event != state["silenced"][row])
        entries = entries[due]
        self._raw[SILENCE, entries] = -silence_scores(stretch.windows(entries), runs[due], filled[due], stopped[due])
        self._dispersion[SILENCE, entries] = np.maximum(state["dispersion"][row[due], level[due]], 1)

    def above(self, threshold: float) -> tuple[Ints, Ints, Ints]:
        """The sums that score above the threshold, which of the rows each is of, and the bins that each takes."""
        entries = np.flatnonzero(self.scores > threshold)
        return entries, self._stretch.owner[entries], self._stretch.end[entries]

    def candidate(self, entry: int) -> Candidate:
        roughness = self._roughness(np.array([entry]))[:, 0]
        test = int((np.abs(self._raw[:, entry]) / roughness).argmax())
        level, size = int(self._stretch.level[entry]), int(SIZES[self._rungs[entry]])
        score, dispersion = float(self._raw[test, entry]), float(self._dispersion[test, entry])
        return Candidate(level, test, size, score, dispersion, float(roughness[test]))

    def commit(self, taken: Ints, threshold: float) -> Floats:
        """Keep each row's first `taken` bins, and learn from what stayed below the threshold. Returns bins' scores."""
        stretch = self._stretch
        usual = np.flatnonzero(self._tested & (stretch.end <= taken[stretch.owner]) & (self.scores <= threshold))
        noise.tally(self._state, stretch.row[usual], stretch.level[usual], self._raw[:, usual], self._spread[usual])
        return stretch.commit(taken, self.scores)
