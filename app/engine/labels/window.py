"""The two stretches that an explanation compares: the change, and the usual time before it."""

from dataclasses import dataclass

import numpy as np

from app.engine.labels.sample import Sample
from app.engine.labels.summary import Summary
from app.engine.labels.values import Values
from detector._service import Alarm, Floats, Ints, bin_of

_DAY = 86400.0
_BRIEF_SECONDS = 1800.0
"""Over longer than this, the time of day shows: in the rate, and in the shares of regions."""
_SETTLING_BINS, _LEAST_SETTLING_BINS = 60, 2
"""How far past its start a settled change is looked at."""
_USUAL_BINS, _USUAL_DAYS, _USUAL_EVENTS = 120, 14, 300
"""The usual stretch is as long as the change, and has at least this many bins (or days) and events if it can."""
_SAMPLE_BINS = 300
"""The sample has few rows for any one span, and which values come together changes slowly."""
_LEAST_CALM_SPANS, _NOISE_SPANS = 3, 12


@dataclass(frozen=True, slots=True)
class Window:
    """Counts, by value where they are arrays."""

    values: Values
    before: Floats
    after: Floats
    before_total: float
    after_total: float
    change: float
    """How many more events came than were expected; negative for a drop."""
    noise: Floats
    """The variance of a count, over its mean: 1 for independent events, more for bursts or large amounts."""
    late_part: Floats
    """`after` without its first span, in which the change may have been only beginning."""
    usual_sample: Sample
    changed_sample: Sample


def reach(alarm: Alarm, bin: float, closed_until: int) -> tuple[int, int]:
    """The first bin of the change, and the bin before which it is looked at."""
    start = int(bin_of(alarm.time, bin))
    stop = max(round(alarm.detected_at / bin), start + 1)
    if alarm.settled:
        bins = max(min(_SETTLING_BINS, int(_BRIEF_SECONDS / bin)), _LEAST_SETTLING_BINS, 2 * (stop - start))
        stop = max(min(start + bins, closed_until), stop)
    return start, stop


def compare(summary: Summary, alarm: Alarm, bin: float, start: int, stop: int) -> Window | None:
    """None where the summary does not show the change, or nothing before it."""
    lows, highs, totals = summary.edges[:-1], summary.edges[1:], summary.totals
    # Far fewer events than the alarm tells of are a time in which the service was away.
    least = (alarm.rate_before + min(alarm.jump, 0)) * bin * (highs - lows)
    changed = np.flatnonzero((highs > start) & (lows < stop) & (totals >= least / 2 - 3 * np.sqrt(np.abs(least))))
    if len(changed) > 1 and highs[changed[-1]] > stop:
        changed = changed[:-1]
    excess = totals - alarm.rate_before * bin * (highs - lows)
    sign = 1 if alarm.direction == "up" else -1
    # A change may be over already, so it is taken as far as makes it stand out most.
    strength = sign * np.cumsum(excess[changed]) / np.sqrt(np.cumsum((highs - lows)[changed]))
    if not len(changed) or strength.max() <= 0:
        return None
    changed = changed[: strength.argmax() + 1]
    if not len(calm := _calm_spans(summary, alarm, bin, excess, start)):
        return None
    length = int(highs[changed[-1]] - lows[changed[0]])
    usual_bins = _USUAL_DAYS if bin >= _DAY else min(_USUAL_BINS, int(_BRIEF_SECONDS / bin))
    usual, noisy = (_nearest(summary, calm, start - max(usual_bins, length), least) for least in (1, _NOISE_SPANS))
    counts = summary.counts.astype(np.float64)
    before, least_count = counts[usual].sum(axis=0), float(counts[counts > 0].min(initial=1))
    noise = noise_of(counts[noisy], totals[noisy], least_count, 1)
    if _BRIEF_SECONDS / 2 <= bin < _DAY and len(noisy) >= _NOISE_SPANS:
        # A share that moves smoothly with the time of day is expected to go on moving.
        trend_noise = noise_of(counts[noisy], totals[noisy], least_count, 2)
        drifted = np.maximum(before + _drift(summary, noisy[:2], usual, changed), before / 2)
        before, noise = np.where(trend_noise < noise, drifted, before), np.minimum(noise, trend_noise)
    return Window(
        summary.values(),
        before,
        counts[changed].sum(axis=0),
        float(totals[usual].sum()),
        float(totals[changed].sum()),
        float(excess[changed].sum()),
        noise,
        counts[changed[len(changed) > 1 :]].sum(axis=0),
        rows_within(summary.sample, _nearest(summary, calm, start - max(_SAMPLE_BINS, length), 1)),
        rows_within(summary.sample, changed[len(changed) > 1 :]),
    )


def _calm_spans(summary: Summary, alarm: Alarm, bin: float, excess: Floats, start: int) -> Ints:
    """Spans with events before the change, nearest first."""
    highs, widths, totals = summary.edges[1:], np.diff(summary.edges), summary.totals
    earlier = (highs <= start) & (totals > 0)
    # Leave out a recent change, and the bins in which this one may have begun.
    level = np.abs(excess) <= abs(alarm.jump) * bin * widths / 2 + 3 * np.sqrt(totals)
    level |= (start - highs + widths) * bin > _BRIEF_SECONDS / 4
    calm = earlier & level & (highs <= bin_of(alarm.time_range[0], bin))
    return np.flatnonzero(calm if calm.sum() >= _LEAST_CALM_SPANS else earlier)[::-1]


def _nearest(summary: Summary, spans: Ints, back_to: int, least: int) -> Ints:
    enough = np.flatnonzero((summary.edges[spans] <= back_to) & (np.cumsum(summary.totals[spans]) >= _USUAL_EVENTS))
    return spans[: max(enough[0] + 1, least)] if len(enough) else spans


def _drift(summary: Summary, last_two: Ints, usual: Ints, changed: Ints) -> Floats:
    """What each value's usual count would gain by the time of the change, at the pace of the last two spans."""
    middles = (summary.edges[:-1] + summary.edges[1:]) / 2
    pace = np.diff(summary.counts[last_two] / summary.totals[last_two, None], axis=0)[0] / np.diff(middles[last_two])
    drift: Floats = pace * (middles[changed].mean() - middles[usual].mean()) * summary.totals[usual].sum()
    return drift


def noise_of(counts: Floats, totals: Floats, least: float, order: int) -> Floats:
    """From the steps in each value's share between neighbouring spans, so that a slow drift does not count.

    With `order` 2, from the changes in those steps.
    """
    shares = counts.sum(axis=0) / totals.sum()
    mixed = (shares > 0) & (shares < 1 - 1e-6)
    noise = np.zeros(len(shares))
    if len(totals) > order and mixed.any():
        steps = np.diff(counts[:, mixed] / totals[:, None], order, axis=0) ** 2
        steps /= (1 / totals[order:] + 1 / totals[:-order])[:, None]
        noise[mixed] = steps.mean(axis=0) / (shares[mixed] * (1 - shares[mixed]))
        least = max(least, float(np.median(noise[mixed])))
    return np.maximum(noise, least)


def rows_within(sample: Sample, spans: Ints) -> Sample:
    rows = np.flatnonzero(np.bincount(spans, minlength=sample.spans.max(initial=0) + 1).take(sample.spans))
    return Sample(sample.spans[rows], sample.codes.take(rows, axis=0), sample.weights[rows])
