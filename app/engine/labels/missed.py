"""Who is missing, where a job or a part of the day did not come.

The time just before such an alarm lacks them too. So it is an earlier run that is explained, as a rise over the
present, and that explanation is turned round.
"""

from dataclasses import replace

import numpy as np

from app.engine.labels.causes import find_causes
from app.engine.labels.entries import Entries
from app.engine.labels.summary import Summary, view
from app.engine.labels.window import Window, noise_of, rows_within
from app.model.explanation import Cause
from detector._service import Alarm, Ints, Missing

_LEAST_PRESENT = 0.03
"""Of the run's rate. A present that is emptier is filled up with the stream's long-run mix, to stand for the usual."""
_LEAST_RISE = 0.2
"""Of a cause's own events. Old spans are wide, and a smaller rise in one may be only the difference between days."""
_SIZE_TOLERANCE = 0.25


def find_missing(
    summary: Summary, entries: Entries, alarm: Alarm, missing: Missing, bin: float, present: range
) -> list[Cause]:
    for run in missing.earlier:
        both = view(summary, entries, present.start, [run.start, run.stop, present.start, present.stop])
        then, now = _spans(both, run), _spans(both, present)
        if not len(then) or not len(now) or then[-1] >= now[0]:
            continue
        widths = np.diff(both.edges)
        scale = float(widths[then].sum() / widths[now].sum())
        excess = float(both.totals[then].sum() - scale * both.totals[now].sum())
        if excess >= (missing.events or -alarm.jump * bin * len(run) / 2) / 2:
            return _explain_run(both, then, now, scale, excess, alarm, missing.events)
    return []


def _spans(summary: Summary, bins: range) -> Ints:
    return np.flatnonzero((summary.edges[1:] > bins.start) & (summary.edges[:-1] < bins.stop))


def _explain_run(
    both: Summary, then: Ints, now: Ints, scale: float, excess: float, alarm: Alarm, events: float | None
) -> list[Cause]:
    """`scale` is the length of the spans `then` over that of those `now`."""
    counts, totals, values = both.counts.astype(np.float64), both.totals, both.values()
    present, past, mix = counts[now].sum(axis=0), counts[then].sum(axis=0), counts.sum(axis=0) / totals.sum()
    filling, busy = max(_LEAST_PRESENT * totals[then].sum() / scale - totals[now].sum(), 0), now[totals[now] > 0]
    window = Window(
        values,
        present + filling * mix,
        past + scale * filling * mix,
        float(totals[now].sum() + filling),
        float(totals[then].sum() + scale * filling),
        excess,
        noise_of(counts[busy], totals[busy], 1.0, 1) if len(busy) else np.ones(len(mix)),
        past,
        rows_within(both.sample, now),
        rows_within(both.sample, then),
    )
    rise = replace(alarm, direction="up", jump=-alarm.jump)
    causes = find_causes(window, rise) or find_causes(replace(window, change=events or excess), rise)
    found = []
    for cause in causes:
        columns = [values.pairs.index(pair) for pair in cause.labels.items()]
        gain = float((past - scale * present)[columns].min())
        if gain >= _LEAST_RISE * past[columns].min():
            found.append((cause, gain / (events or excess), present[columns].min()))
    if events:
        # A wide span may hold other jobs too, and only their sizes tell them apart.
        if len(fitting := [each for each in found if abs(each[1] - 1) <= _SIZE_TOLERANCE]) == 1:
            found = [(replace(cause, share=min(size, 1)), size, left) for cause, size, left in fitting]
        elif sum(each[1] for each in found) > 1 + _SIZE_TOLERANCE:
            return []
    rate_now = (alarm.rate_before + alarm.jump) / max(float(totals[now].sum()), 1e-300)
    return [
        Cause(
            cause.labels,
            round(cause.share, 3),
            float(left * rate_now - cause.share * alarm.jump),
            cause.share * alarm.jump,
        )
        for cause, _, left in found
    ]
