"""From a test that passed the threshold to a verdict: an abrupt step, a gradual turn, or nothing yet."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from detector._adaptive.layout import AFTER, WINDOW
from detector._adaptive.pyramid import Cells
from detector._adaptive.shape import LASTING, Fitter, Step, decays_within
from detector._grid import Floats

_CLEAR_LEAD, _CLEAR_LOSS = 5, -8
"""In variances: how far a step must beat the gradual shapes to be one, and lose to them to be given up."""


@dataclass(frozen=True, slots=True)
class Candidate:
    """A test that passed the threshold on the newest sum of its level."""

    level: int
    test: int
    size: int
    score: float
    """Signed, before it is divided by `roughness`."""
    dispersion: float
    roughness: float

    @property
    def sign(self) -> int:
        return 1 if self.score > 0 else -1

    def rough_step(self, sums: Floats, age: int) -> Step:
        """The step just as tested, for a candidate of the finest level."""
        wait = int(AFTER[self.test])
        before = float(sums[-wait - min(self.size - wait, 16) : -wait].mean())
        return Step(age - wait, age - wait - 1, age - wait + 1, before, 0, float(sums[-wait:].mean()) - before)

    def examine(self, cells: Cells) -> tuple[Fitter, Step]:
        """The best step near the one tested, which ends where `cells` do."""
        wait, reach = int(AFTER[self.test]) << self.level, max(2, int(AFTER[self.test]) // 2) << self.level
        near = cells.edges[-1] - wait
        fitter = Fitter(cells, near, self.sign, self.dispersion, self.size)
        return fitter, fitter.step(near - reach, near + reach, decays_within(wait) if wait > 2 else np.array([LASTING]))

    def verdict(self, cells: Cells, threshold: float, fine_dispersion: float) -> Step | Literal["gradual", "unsure"]:
        if cells.known.sum() < 6 or not cells.known[-1]:
            return "unsure"
        fitter, step = self.examine(cells)
        if step.evidence < 0.8 * (threshold * self.roughness) ** 2 or not step.jump:
            return "unsure"
        lead, lead_over_slow = fitter.lead_over_ramps(step)
        # Noise that grows with the level is slow, and does not blur the shape of a change as much as it hides its size.
        if lead * math.sqrt(max(self.dispersion / max(fine_dispersion, 1), 1)) < _CLEAR_LOSS:
            return "gradual"
        # The foot of any smooth rise looks like a small step. Wait until the step wins clearly.
        clear = lead_over_slow >= _CLEAR_LEAD and fitter.lead_over_opposite(step) > 0
        return step if clear and self.holds_up_close(cells, step) else "unsure"

    def holds_up_close(self, cells: Cells, step: Step) -> bool:
        """Whether the nearby cells alone agree. If not, the step was only patching a trend that did not fit."""
        waited = cells.edges[-1] - step.position
        near = cells.since(step.position - max(2 * waited, 32))
        if near.edges[0] - cells.edges[0] < waited or near.known.sum() < 12:
            return True
        fitter = Fitter(near, step.position, self.sign, self.dispersion, WINDOW)
        local = fitter.step(step.low, step.high, np.array([step.decay]))
        return abs(local.jump) > 0.5 * abs(step.jump) or abs(step.jump - local.jump) < 2.5 * local.error
