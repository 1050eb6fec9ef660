"""Telling when a change has come back to its old trend, and what to patch over it."""

import math

import numpy as np

from detector._adaptive import pyramid
from detector._adaptive.layout import WINDOW, Row
from detector._adaptive.shape import Step
from detector._grid import Floats


def slope_before(row: Row, step: Step, dispersion: float) -> float:
    """The slope of the last bins before the step, where it is beyond doubt."""
    age = int(row["age"])
    stop = WINDOW - (age - int(step.low))
    earliest = max(WINDOW - (age - int(row["since"][0])), 0)
    # A curved trend calls for the shortest look that is precise.
    for length, sureness in (8, 10), (16, 10), (32, 3.5):
        counts = row["sums"][0, max(stop - length, earliest) : max(stop, 0)]
        offsets = np.arange(len(counts)) - (len(counts) - 1) / 2
        product, spread = float(offsets @ counts), float(offsets @ offsets)
        if product**2 > sureness**2 * spread * dispersion * max(step.before, 0.1):
            return product / spread
    return 0


def end_of(row: Row, first: int, sureness: float) -> int:
    """The age from which the rate has been back on its old trend; 0 if it is not."""
    change, count = row["change"], int(row["age"]) - first
    counts = row["sums"][0, WINDOW - count :].astype(np.float64)
    trend = np.maximum(
        change["before"] + change["slope"] * (first + 0.5 + np.arange(count) - change["position"]), change["before"] / 2
    )
    deviation = math.sqrt(change["noise"] * max(change["before"], 0.1))
    excess = change["sign"] * (counts - trend)
    length = int(np.cumsum(excess - min(0.75 * deviation, abs(change["jump"]) / 2)).argmax()) + 1
    rest = count - length
    if rest < 3 or first + length <= change["position"]:
        return 0
    during, after = excess[:length].mean(), excess[length:].mean()
    roots = np.sqrt(np.maximum([counts[:length].mean(), counts[:length].mean() + change["sign"] * (after - during)], 0))
    ended = 2 * abs(roots[0] - roots[1]) > sureness * math.sqrt(change["noise"] * (1 / length + 1 / rest))
    error = 2.5 * deviation * math.sqrt(1 / rest + 1 / 16) + abs(change["slope"]) * count / 5
    back = abs(after) < min(error, during / 4)
    return first + length if ended and back else 0


def excess_of(row: Row, first: int, end: int) -> Floats:
    """What to take out of a blip's bins so that they look like those just before, noise and all."""
    counts, start = row["sums"][0].astype(np.float64), WINDOW - (int(row["age"]) - first)
    period = max(min(end - first, start, first), 1)
    offsets = np.arange(end - first)
    sources = offsets % period - period
    stand_ins = np.round(counts[start + sources] + row["change"]["slope"] * (offsets - sources))
    excess: Floats = counts[start + offsets] - np.maximum(stand_ins, 0)
    return excess


def mend_hiccup(row: Row) -> bool:
    """Whether a lone empty bin among full ones may be behind a candidate. Once it is over, it is patched."""
    counts = row["sums"][0, WINDOW - int(np.clip(row["age"] - row["since"][0], 3, 17)) :].astype(np.float64)
    usual = float(np.median(counts))
    full = np.append(counts, usual) > usual / 2
    lone = np.flatnonzero((counts[1:] == 0) & full[:-2] & full[2:]) + 1
    if usual < 15 or len(lone) != 1:
        return False
    gap = int(lone[0])
    if gap + 1 < len(counts):
        # The next bin may hold what this one missed.
        catch_up = min(counts[gap + 1] - usual, usual) if counts[gap + 1] > 1.5 * usual else 0
        stand_in = counts[gap - 1]
        pyramid.patch(row, int(row["age"]) - len(counts) + gap, np.round([-stand_in, catch_up]))
    return True
