"""The test for silence: how surprising is this run of empty sums, given the sums before it?

It assumes nothing about the noise and ignores the trend's history, so it also works right after another change.
For any count X and 0 < s < 1, P(X = 0) <= E[s^X], which the sums before the run estimate.
"""

import numpy as np
from numpy.typing import NDArray

from detector._adaptive.layout import WINDOW
from detector._adaptive.pyramid import Cells
from detector._grid import Flags, Floats, Ints

SHORTEST_RUN, LONGEST_RUN = 3, 32
_LOG_BASE = np.float32(np.log(0.15))
_RECENT = 8


def silence_scores(windows: NDArray[np.float32], runs: Ints, filled: Ints, cut_off: Flags) -> Floats:
    """Each window ends in `runs` empty sums, and its last `filled` sums count.

    A stream that was already fading is expected to fall silent, unless it is known to have been `cut_off`.
    """
    totals = np.zeros((len(windows), WINDOW + 1))
    np.cumsum(np.exp(np.maximum(windows * _LOG_BASE, -30)), axis=1, out=totals[:, 1:])
    index, stop = np.arange(len(windows)), WINDOW - runs
    before = filled - runs
    usual = (totals[index, stop] - totals[index, stop - before] + 0.5) / (before + 0.5)
    recent = (totals[index, stop] - totals[index, stop - _RECENT]) / _RECENT * ~cut_off
    surprise = np.minimum(-np.log(usual), -1.5 * np.log(np.clip(recent, 1e-9, 1)))
    # The usual chance is itself an estimate, which a long run after a short past calls into doubt.
    evidence = 2 * surprise * before * np.log1p(runs / before)
    scores: Floats = np.sqrt(np.maximum(evidence - np.log1p(np.pi * evidence), 0))
    return scores


def faded(cells: Cells, dispersion: float) -> bool:
    """Whether the events that end with these cells petered out: the last third of their time holds few of them."""
    events, spans = np.cumsum(np.append(0, cells.counts[::-1])), cells.edges[-1] - cells.edges[::-1]
    span = min(max(float(np.interp(60 * dispersion, events, spans)), 30), spans[-1])
    third, whole = np.interp([span / 3, span], spans, events)
    return bool(third < 0.13 * whole and whole >= 20)
