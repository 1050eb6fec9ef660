"""The test for silence: how surprising is this run of empty sums, given the sums before it?

It assumes nothing about the noise and ignores the trend's history, so it also works right after another change.
For any count X and 0 < s < 1, P(X = 0) <= E[s^X], which the sums before the run estimate.
"""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from detector._adaptive.layout import WINDOW
from detector._adaptive.pyramid import Cells
from detector._grid import Flags, Floats, Ints

SHORTEST_RUN, LONGEST_RUN = 3, 32
MISSED_EVENTS = 6
"""Silence is news once the trend would have sent this many events, or clumps of them."""
_LOG_BASE = np.float32(np.log(0.15))
_RECENT = 8


def silence_scores(windows: NDArray[np.float32], runs: Ints, filled: Ints, cut_off: Flags) -> Floats:
    """Each window ends in `runs` empty sums, and its last `filled` sums count.

    A stream that was already fading is expected to fall silent, unless it is known to have been `cut_off`.
    """
    powers = np.exp(np.maximum(windows * _LOG_BASE, -30)).astype(np.float64)
    before, stop = filled - runs, WINDOW - runs
    if (filled < WINDOW).any():
        powers *= np.arange(WINDOW, 0, -1) <= filled[:, None]
    usual = (powers.sum(axis=1) - runs + 0.5) / (before + 0.5)
    recent = sliding_window_view(powers, _RECENT, axis=1)[np.arange(len(runs)), stop - _RECENT].mean(axis=1) * ~cut_off
    surprise = np.minimum(-np.log(usual), -1.5 * np.log(np.clip(recent, 1e-9, 1)))
    # The usual chance is itself an estimate, which a long run after a short past calls into doubt.
    evidence = 2 * surprise * before * np.log1p(runs / before)
    scores: Floats = np.sqrt(np.maximum(evidence - np.log1p(np.pi * evidence), 0))
    return scores


def kind_of_silence(cells: Cells, dispersion: float, run: float) -> Literal["cut off", "faded", "unsure"]:
    """Judge `run` empty bins after these cells by the events that their trend would still have sent."""
    events, spans = np.cumsum(np.append(0, cells.counts[::-1])), cells.edges[-1] - cells.edges[::-1]
    looks = []
    for least_bins, least_events in (30, 60), (30, 240), (3, 30):
        span = min(max(float(np.interp(least_events * dispersion, events, spans)), least_bins), spans[-1])
        third, whole = np.interp([span / 3, span], spans, events) + 0.1
        decay = max(math.log((whole - third + 0.1) / (2 * third)), 1e-3) / (span / 2)
        ever = third / math.expm1(decay * span / 3) / dispersion
        looks.append(
            (-ever * math.expm1(-decay * run), ever, third < whole / 3 - 2 * math.sqrt(whole * dispersion / 2))
        )
    # Where a long look shows a decline, nobody can say just how it would have gone on, so it takes more to be sure.
    fading = looks[0][2] or looks[1][2]
    (missed, ever, _), needed = (min(looks), 4 * MISSED_EVENTS) if fading else (looks[0], MISSED_EVENTS)
    return "cut off" if missed >= needed else "faded" if ever < needed and missed > ever / 2 else "unsure"
