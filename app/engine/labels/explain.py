"""From what is known of a stream's labels to one alarm's explanation."""

import numpy as np

from app.engine.labels.causes import find_causes
from app.engine.labels.entries import Entries
from app.engine.labels.missed import find_missing
from app.engine.labels.summary import EMPTY, Summary, view
from app.engine.labels.window import compare, reach
from app.model.explanation import Cause
from app.model.labels import Labels
from detector._service import Alarm, Floats, Ints, Missing

_BINS_BEFORE, _LENGTHS_BEFORE = 4096, 8
"""Entries further back than both are left out, so that an alarm in a long history does not pay for all of it."""


def explain(
    summary: Summary, entries: Entries, alarm: Alarm, bin: float, closed_until: int, missing: Missing | None = None
) -> tuple[list[Cause] | None, Summary]:
    """The causes, and a summary that is finest around the change. `entries` are those that `summary` lacks.

    None where the counts do not show the change, which is not the same as showing that all moved alike.
    """
    start, stop = reach(alarm, bin, closed_until)
    low = start - max(_BINS_BEFORE, _LENGTHS_BEFORE * (stop - start))
    # A span of the summary that holds `stop` must get its entries too.
    high = max(stop, int(summary.edges[min(int(np.searchsorted(summary.edges, stop)), len(summary.totals))]))
    near = (entries.bins >= low) & (entries.bins < (high if len(summary.totals) else stop))
    around = view(summary, entries if near.all() else entries.only(near), start, [stop])
    if missing:
        present = range(start, max(round(alarm.detected_at / bin), start + 1))
        return find_missing(summary, entries, alarm, missing, bin, present), around
    window = compare(around, alarm, bin, start, stop)
    return find_causes(window, alarm) if window else None, around


def explain_history(
    alarm: Alarm, bin: float, bins: Ints, counts: Floats, labels: Labels, missing: Missing | None = None
) -> list[Cause]:
    """An alarm's explanation, from all of one stream's entries, in any order."""
    entries = Entries(np.zeros(len(bins), np.int64), bins, counts, labels)
    closed_until = int(bins.max()) + 1 if len(bins) else 0
    return explain(EMPTY, entries, alarm, bin, closed_until, missing)[0] or []
