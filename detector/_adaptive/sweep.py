"""One pass over a stretch of bins: every test on every new sum, with nothing changed until `commit`."""

import numpy as np

from detector._adaptive import noise
from detector._adaptive.candidate import Candidate
from detector._adaptive.changes import QUICK_BINS
from detector._adaptive.kernels import SIZES, rung_of
from detector._adaptive.layout import DORMANT_BINS, GROUP_OF, SILENCE, WINDOW, State
from detector._adaptive.pyramid import Stretch
from detector._adaptive.screen import Belief, glance, screen
from detector._adaptive.silence import LONGEST_RUN, SHORTEST_RUN, silence_scores
from detector._grid import Floats, Ints

FIRST_WATCH_BINS = 12
_STRAGGLER_BINS = 48
_CHUNK = 512
"""Windows handled at once: few enough to stay in the processor's cache."""


def rungs_for(state: State, rows: Ints, levels: Ints, ordinals: Ints) -> Ints:
    """Which window each level may use when it has had `ordinals` sums; -1 for none."""
    available = ordinals + (-state["since"][rows, levels] >> levels)
    least = np.where(levels > 0, 16, np.where(ordinals < FIRST_WATCH_BINS, FIRST_WATCH_BINS, 0))
    return rung_of(available * (available >= least))


def belief_of(state: State, rows: Ints, levels: Ints) -> Belief:
    return Belief(*(state[name][rows, levels].astype(np.float64) for name in ("dispersion", "trust", "experience")))


def ease(levels: Ints, trust: Floats) -> Floats:
    """A coarse level tests rarely, so where the noise is plain it can lower its threshold at little cost in alarms."""
    return np.sqrt(1 - trust * np.minimum(levels, 6) / 30)


class Sweep:
    def __init__(self, state: State, rows: Ints, counts: Floats, lengths: Ints) -> None:
        self._state = state
        self.stretch = stretch = Stretch(state, rows, counts, lengths)
        row, level, ordinal = stretch.row, stretch.level, stretch.ordinal
        runs = ordinal + (-stretch.last_event >> level)
        rungs = rungs_for(state, row, level, ordinal)
        self._tested = (rungs >= 0) & ((ordinal << level) - stretch.last_event <= DORMANT_BINS)
        self.scores: Floats = np.zeros(len(row))
        """For each sum, its best test's score."""

        # Most sums need only a glance. The rest are suspects, and go through the whole screen.
        busy = self._tested & (runs < SIZES[rungs])
        sampled = ordinal % noise.SAMPLE_SPACING == 0
        suspect = busy & (sampled | (rungs < len(SIZES) - 1))
        plain = np.flatnonzero(busy & ~suspect)
        dispersion = state["dispersion"][row[plain], level[plain]]
        for low in range(0, len(plain), _CHUNK):
            part = plain[low : low + _CHUNK]
            self.scores[part] = glance(stretch.windows(part), dispersion[low : low + _CHUNK])
        suspect[plain] = self.scores[plain] > np.where(dispersion < 1.1, 3, 2.2)
        quiet = np.flatnonzero((runs >= SHORTEST_RUN) & (runs <= LONGEST_RUN))
        silence = self._test_silence(quiet, runs[quiet]) if len(quiet) else np.zeros(0)
        self.scores[quiet] = np.maximum(self.scores[quiet], silence)
        suspect[quiet[silence > 2.2]] = True

        self._suspects = suspects = np.flatnonzero(suspect)
        self._rungs = rungs = np.maximum(rungs[suspects], 0)
        self._raw, self._dispersion = np.zeros((2, SILENCE + 1, len(suspects)))
        self._spread = np.full(len(suspects), np.nan)
        row, level = row[suspects], level[suspects]
        screened_ones = np.flatnonzero(busy[suspects])
        screened_ones = screened_ones[np.argsort(rungs[screened_ones], kind="stable")]
        for low in range(0, len(screened_ones), _CHUNK):
            part = screened_ones[low : low + _CHUNK]
            screened = screen(stretch.windows(suspects[part]), rungs[part], belief_of(state, row[part], level[part]))
            self._raw[:SILENCE, part], self._dispersion[:SILENCE, part] = screened.scores, screened.dispersion
            self._spread[part] = screened.spread
        self._spread[~sampled[suspects]] = np.nan
        self._raw[SILENCE, np.searchsorted(suspects, quiet[silence > 2.2])] = -silence[silence > 2.2]
        self._dispersion[SILENCE] = np.maximum(state["dispersion"][row, level], 1)

        learnt = state["roughness"][row, level, (self._raw < 0).astype(np.int64), GROUP_OF[:, None]]
        self._roughness = np.maximum(learnt, 1) * ease(level, state["trust"][row, level])
        self.scores[suspects] = (np.abs(self._raw) / self._roughness).max(axis=0)

    def _test_silence(self, entries: Ints, runs: Ints) -> Floats:
        state, stretch = self._state, self.stretch
        row, level, last_event = stretch.row[entries], stretch.level[entries], stretch.last_event[entries]
        # After a drop or a long gap, the old rate says little about the new one. But a stream that sent nothing more
        # has stopped, and so has one that sent a few stragglers and then nothing for longer.
        change = state["change"]
        dropped = (change["sign"][row] < 0) & (change["end"][row] == 0)
        restart = np.maximum(state["gap_at"][row], np.where(dropped, change["high"][row], 0).astype(np.int64))
        trickle = last_event - restart
        stopped = (restart > 0) & (trickle <= QUICK_BINS) & (runs << level >= np.maximum(trickle, _STRAGGLER_BINS))
        stopped |= trickle <= 0
        filled = np.minimum(stretch.ordinal[entries] + np.where(stopped, 0, -restart >> level), WINDOW)
        due = np.flatnonzero((filled - runs >= 8) & (last_event != state["silenced"][row]))
        scores = np.zeros(len(entries))
        scores[due] = silence_scores(stretch.windows(entries[due]), runs[due], filled[due], stopped[due])
        return scores

    def above(self, threshold: float) -> tuple[Ints, Ints, Ints]:
        """The sums that score above the threshold, which of the rows each is of, and the bins that each takes."""
        entries = self._suspects[self.scores[self._suspects] > threshold]
        return entries, self.stretch.owner[entries], self.stretch.end[entries]

    def candidates(self, entries: Ints) -> list[Candidate]:
        places = np.searchsorted(self._suspects, entries)
        tests = (np.abs(self._raw[:, places]) / self._roughness[:, places]).argmax(axis=0)
        figures = (table[tests, places] for table in (self._raw, self._dispersion, self._roughness))
        columns = self.stretch.level[entries], tests, SIZES[self._rungs[places]], *figures
        return list(map(Candidate, *(column.tolist() for column in columns)))

    def commit(self, taken: Ints, threshold: float) -> Floats:
        """Keep each row's first `taken` bins, and learn from what stayed below the threshold. Returns bins' scores."""
        stretch = self.stretch
        usual = self._tested & (stretch.end <= taken[stretch.owner]) & (self.scores <= threshold)
        np.add.at(self._state["tests"], (stretch.row[usual], stretch.level[usual]), np.int32(1))
        places = np.flatnonzero(usual[self._suspects])
        entries = self._suspects[places]
        noise.tally(
            self._state, stretch.row[entries], stretch.level[entries], self._raw[:, places], self._spread[places]
        )
        # A chart crosses its threshold only at an alarm, whose score is marked when it is raised.
        return stretch.commit(taken, np.minimum(self.scores, threshold - 0.1))
