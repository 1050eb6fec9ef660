"""Quantiles of the few values in a thread's scratch space."""

import math

from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def sort(work: Work, count: int) -> None:
    """The first `count` of `work.values`, into `work.ranked`. For so few, counting beats any sort that branches."""
    values = work.values[:count]
    for i in range(count):
        work.ranked[i] = -math.inf
    for i in range(count):
        value, rank = values[i], 0
        for other in range(count):
            rank += values[other] < value
        work.ranked[rank] = value
    # Equal values have shared a place.
    for i in range(1, count):
        work.ranked[i] = max(work.ranked[i], work.ranked[i - 1])


@kernel
def of_sorted(work: Work, count: int, share: float) -> float:
    ranked, position = work.ranked, share * (count - 1)
    below = int(position)
    return ranked[below] + (position - below) * (ranked[min(below + 1, count - 1)] - ranked[below])


@kernel
def quantile(work: Work, count: int, share: float) -> float:
    """Of the first `count` of `work.values`. There must be at least one."""
    sort(work, count)
    return of_sorted(work, count, share)
