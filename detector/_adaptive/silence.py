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
_CLIFF_BINS = 20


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

    def look(skipped_bins: float, least_bins: float, least_events: float) -> tuple[float, float, float]:
        """A span of at least this much before the skipped bins, its events, and those of its last third."""
        skipped = np.interp(skipped_bins, spans, events)
        span = max(np.interp(skipped + least_events * dispersion, events, spans) - skipped_bins, least_bins)
        span = min(span, max(spans[-1] - skipped_bins, 1))
        whole, third = (
            np.interp(skipped_bins + np.array([span, span / 3]), spans, events) - skipped + 0.1
        ) / dispersion
        return span, whole, third

    def forecast(span: float, whole: float, third: float) -> tuple[float, float]:
        """The events still to come at the look's rate of decline: within the run, and for ever."""
        decay = max(math.log((whole - third + 0.1) / (2 * third)), 1e-3) / (span / 2)
        ever = third / math.expm1(decay * span / 3)
        return -ever * math.expm1(-decay * run), ever

    # A fall in the last few bins is part of the change. One that began earlier is a fade, and since nobody can say
    # just how that would have gone on, it takes more to be sure.
    earlier = look(_CLIFF_BINS, 60, 60), look(_CLIFF_BINS, 60, 240)
    if any(third < min(whole / 3 - math.sqrt(2 * whole), whole / 5) for _, whole, third in earlier):
        (missed, ever), needed = (
            min(forecast(*look(0, *least)) for least in ((30, 60), (10, 60), (3, 30))),
            4 * MISSED_EVENTS,
        )
    else:
        (missed, ever), needed = max(forecast(*look(0, *least)) for least in ((30, 60), (90, 60))), MISSED_EVENTS
    return "cut off" if missed >= needed else "faded" if ever < needed and missed > ever / 2 else "unsure"
