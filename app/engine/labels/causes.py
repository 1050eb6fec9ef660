"""Find the values behind a change.

1. In each label, take the values that moved more than the rest of that label, beyond what noise would do. What they
   gained over the rest is their *share* of the change. Where all moved alike, no value has any.
2. One label's values may lie within another's, as pods do in their node. Keep the one that fits, or the plainer.
3. Start from the label with the strongest evidence and the largest share.
4. If a second label holds the whole change too, the change is where the two meet: a pair.
5. If a second label holds a part that the first does not account for, that is a second cause.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from app.engine.labels.sample import Sample
from app.engine.labels.window import Window
from app.model.explanation import Cause
from detector._service import Alarm, Flags, Floats, Ints

_MOST_CAUSES = 5
_FALSE_CHANCE = 0.01
"""That noise alone makes any value of a stream stand out."""
_LEAST_SHARE = 0.06
"""Of one value."""
_LEAST_TOTAL, _MOST_TOTAL = 0.5, 1.6
"""Of all named. Far above 1, values mostly took the place of others, as new pods do."""
_LEAST_REST = 0.1
"""For each value that is named, this much of the stream must usually be left unnamed."""
_WITHIN = 0.9
"""Some events lie within others, if this part of them does."""
_SAME = 0.98
"""And are the same events, if they make up this part of the others."""
_NEARLY_ALL = 0.75
_BOTH_WHOLE = 1.45
"""Two labels' shares add up to about 2 if each holds the whole change, and to about 1 if they divide it."""
_SILENT = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class _Moved:
    """Values of one label that moved more than the rest of it."""

    label: int
    columns: Ints
    shares: Floats
    usual: float
    """Their part of the stream before the change."""
    evidence: float
    gross: float = 1.0
    """Their own change over their share of the whole. It is above 1 where other values went the other way."""

    @property
    def share(self) -> float:
        return float(self.shares.sum())


def find_causes(window: Window, alarm: Alarm) -> list[Cause]:
    found = [_moved(window, label) for label in range(len(window.values.names))]
    distinct = _distinct(window, [moved for moved in found if moved and moved.share <= _MOST_TOTAL])
    if not distinct:
        return []
    lead, *others = sorted(distinct, key=lambda moved: -moved.evidence * min(moved.share, 1) ** 2)
    named = [lead]
    for other in others:
        # The share that `other` would show if `lead` were the only cause.
        echo = lead.share * max(_part_within(window, lead, other) - other.usual, 0) / (1 - other.usual)
        if lead.share + other.share > _BOTH_WHOLE:
            if other.share > (lead.share + echo) / 2 and (pairs := _pairs(window, lead, other, alarm)):
                return pairs
        elif len(named) == 1 and min(other.share - echo, 1 - lead.share) >= 2 * _LEAST_SHARE and _beyond_usual(other):
            named.append(other)
    total = sum(moved.share for moved in named)
    if total < _LEAST_TOTAL or not _beyond_usual(lead):
        return []
    causes = [
        _cause(
            window, alarm, [column], share / max(total, 1), moved.gross, window.before[column], window.late_part[column]
        )
        for moved in named
        for column, share in zip(moved.columns.tolist(), moved.shares.tolist(), strict=True)
    ]
    return sorted(causes, key=lambda cause: -cause.share)[:_MOST_CAUSES]


def _moved(window: Window, label: int) -> _Moved | None:
    own = window.values.columns(label)
    before, after, noise = window.before[own], window.after[own], window.noise[own]
    bar = 2 * math.log(len(window.before) / _FALSE_CHANCE)
    steady = (window.after_total - window.change) / window.before_total
    excess = after - steady * before
    # Values that went against the change, as one does that fails over to another, say nothing of what the rest did.
    against = (excess / window.change <= -_LEAST_SHARE) & (excess**2 > bar * noise * np.maximum(after, steady * before))
    rest = window.before_total - before[against].sum(), window.after_total - after[against].sum()
    # Nor do the events without this label, if a deployment has just given it to them or taken it away.
    lacking = max(window.before_total - before.sum(), 0), max(window.after_total - after.sum(), 0)
    shift, level = lacking[1] - steady * lacking[0], max(lacking[1], steady * lacking[0])
    if shift / window.change <= -_LEAST_SHARE and shift**2 > bar * float(np.median(noise)) * level:
        rest = rest[0] - lacking[0], rest[1] - lacking[1]
    taken, ratio, evidence = _standing_out(window, own, ~against, rest, bar)
    if not taken and against.any():
        # No value stayed as it was, or none but those against stands out.
        taken, _, evidence = _standing_out(window, own, ~against, (window.before_total, window.after_total), bar)
        replaced = not before[taken if window.change > 0 else against].any()
        no_rest = rest[0] - before[taken].sum() < _LEAST_REST * window.before_total / 2
        ratio = steady
        if not no_rest or (replaced and excess[taken].sum() / window.change > _MOST_TOTAL):
            return None
    gains = (after - ratio * before) / window.change
    if not taken or (gains[taken] <= 0).any() or (net := gains[taken].sum() + gains[against].sum()) <= 0:
        return None
    gross = float(gains[taken].sum() / net)
    usual = before[taken].sum() / window.before_total
    return _Moved(label, np.array(taken) + own.start, gains[taken] / gross, usual, evidence, gross)


def _standing_out(
    window: Window, own: slice, free: Flags, totals: tuple[float, float], bar: float
) -> tuple[list[int], float, float]:
    """Take the free value that stands out most from the rest of the totals, and again, while one does and matters.

    Gives those, the rest's count after over its count before, and the evidence.
    """
    before, after, noise = window.before[own], window.after[own], window.noise[own]
    taken: list[int] = []
    ratio = evidence = 0.0
    while len(taken) < _MOST_CAUSES:
        rest_before = np.maximum(totals[0] - before[taken].sum() - before, 0)
        rest_after = np.maximum(totals[1] - after[taken].sum() - after, 0)
        # Counts are kept to seven figures, so a rest that is less than this may be only rounding.
        possible = free & (rest_before > 1e-5 * window.before_total)
        possible[taken] = False
        ratios = rest_after / np.where(possible, rest_before, 1)
        possible &= (after - ratios * before) / window.change >= _LEAST_SHARE
        scores = np.where(possible, _contrast(before, after, rest_before, rest_after) / noise, 0)
        if scores[best := int(scores.argmax())] <= bar:
            break
        taken.append(best)
        ratio, evidence = ratios[best], evidence + scores[best]
    return taken, ratio, evidence


def _contrast(before: Floats, after: Floats, rest_before: Floats, rest_after: Floats) -> Floats:
    """The G statistic of each value's two-by-two table: about the square of a number of standard deviations."""
    own, rest = before + after, rest_before + rest_after
    terms = np.array(
        [before, after, rest_before, rest_after, own + rest, own, rest, before + rest_before, after + rest_after]
    )
    terms *= np.log(np.maximum(terms, 1e-300))
    contrast: Floats = 2 * (terms[:5].sum(axis=0) - terms[5:].sum(axis=0))
    return contrast


def _beyond_usual(moved: _Moved) -> bool:
    """Whether naming these values says more than that they are most of the stream."""
    return 1 - moved.usual >= _LEAST_REST * len(moved.columns)


def _distinct(window: Window, found: list[_Moved]) -> list[_Moved]:
    """Where one label's values lie within another's, only the one that fits the change."""
    kept = sorted(found, key=lambda moved: moved.usual)
    for inner, outer in combinations(kept.copy(), 2):
        if inner not in kept or outer not in kept or _part_within(window, inner, outer) < _WITHIN:
            continue
        before, after = (
            np.array([counts[inner.columns].sum(), counts[outer.columns].sum(), total])
            for counts, total in ((window.before, window.before_total), (window.after, window.after_total))
        )
        if before[0] >= _SAME * before[1] and after[0] >= _SAME * after[1]:
            kept.remove(max(inner, outer, key=lambda moved: _plainness(window, moved)))
            continue
        # The outer fits if it holds much more of the change, or if the rest of it moved as the inner did.
        between, beyond = np.sqrt(np.diff(after).clip(0) / np.diff(before).clip(1e-9))
        own = np.sqrt(window.after[inner.columns] / window.before[inner.columns].clip(1e-9))
        wider = inner.share < _NEARLY_ALL * outer.share or np.abs(between - own).min() < abs(between - beyond)
        kept.remove(inner if wider else outer)
    return kept


def _plainness(window: Window, moved: _Moved) -> tuple[int, int, int]:
    """Least for the fewest values named, then for the label with the fewest values, then for the shortest text."""
    own = window.values.columns(moved.label)
    return len(moved.columns), own.stop - own.start, len("".join(window.values.pairs[moved.columns[0]]))


def _part_within(window: Window, inner: _Moved, outer: _Moved) -> float:
    """The part of one's events that are usually the other's too. A new value has only the change to go by."""
    for sample in (window.usual_sample, window.changed_sample):
        if (rows := _rows(window, sample, inner.label, inner.columns)).any():
            both = rows & _rows(window, sample, outer.label, outer.columns)
            return float(sample.weights[both].sum() / sample.weights[rows].sum())
    return outer.usual


def _rows(window: Window, sample: Sample, label: int, columns: Ints) -> Flags:
    if not len(sample.codes):
        return np.zeros(0, np.bool_)
    return np.isin(sample.codes[:, label], columns - window.values.starts[label] + 1)


def _pairs(window: Window, lead: _Moved, other: _Moved, alarm: Alarm) -> list[Cause]:
    """Where one of the two is a single value, each value of the other with it. The narrower is named first."""
    several, single = (lead, other) if len(other.columns) == 1 else (other, lead)
    if len(single.columns) > 1:
        return []
    causes = []
    for column, share in zip(several.columns.tolist(), several.shares.tolist(), strict=True):
        one = _Moved(
            several.label, np.array([column]), np.array([share]), window.before[column] / window.before_total, 0
        )
        narrow, wide = sorted([one, single], key=lambda moved: moved.usual)
        before = narrow.usual * window.before_total * (_part_within(window, narrow, wide) or wide.usual)
        now = window.changed_sample
        both = _rows(window, now, one.label, one.columns) & _rows(window, now, single.label, single.columns)
        columns = [int(narrow.columns[0]), int(wide.columns[0])]
        share *= min(lead.share, 1) / several.share
        causes.append(_cause(window, alarm, columns, share, several.gross, before, float(now.weights[both].sum())))
    return sorted(causes, key=lambda cause: -cause.share)


def _cause(
    window: Window, alarm: Alarm, columns: list[int], share: float, gross: float, before: float, after: float
) -> Cause:
    """In the alarm's own terms, so that the causes' rates add up to its."""
    usual = before / window.before_total
    rate_before, jump = usual * alarm.rate_before, share * gross * alarm.jump
    if jump < 0:
        expected = usual * (window.after_total - window.change)
        silent = after <= _SILENT * expected and share * gross * window.change <= -expected / 2
        jump = -rate_before if silent else max(jump, (_SILENT - 1) * rate_before)
    labels = dict(window.values.pairs[column] for column in columns)
    return Cause(labels, round(float(share), 3), float(rate_before), float(jump))
