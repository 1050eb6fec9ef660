"""The test for a stream's first events, where somebody has asked to hear of them."""

from detector._adaptive.state import NEW, NONE, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def propose(row: Row, plan: Plan, work: Work, count: float) -> bool:
    """A new stream's first event is news. A new part of a known stream must show that it is more than a stray."""
    work.proposal = work.blank.seen
    seen, events = work.proposal, row.total + count
    seen.kind, seen.sign, seen.level, seen.test = row.announced - 1, 1, 0, NONE
    seen.position, seen.low, seen.high = row.first_event - 1, row.first_event - 1, row.first_event
    seen.jump = events / (row.age - row.first_event + 1)
    seen.noise, seen.roughness, seen.score = 1.0, 1.0, plan.threshold + 1
    return seen.kind == NEW or events >= plan.threshold * plan.threshold / 2
