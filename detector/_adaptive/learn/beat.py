"""A heartbeat: events that come far more regularly than chance would bring them."""

import math

from detector._adaptive import tuning
from detector._adaptive.learn import habits
from detector._adaptive.state import BEAT, WINDOW, Plan, Row
from detector._compile import kernel


@kernel
def is_sure(row: Row, plan: Plan) -> bool:
    """Whether chance would make a beat this regular less often than the budget allows."""
    beat = row.habits[BEAT]
    return beat.period > 0 and beat.runs > math.log(max(plan.budget / beat.period, 1.0)) + tuning.BEAT_MARGIN


@kernel
def hear(row: Row, plan: Plan, count: float) -> None:
    """Take the newest bin, which is not empty. It is a beat if it starts a run, or has the same few events again."""
    previous = row.usual[(row.age - 2) % WINDOW]
    beat, at = row.habits[BEAT], row.origin + row.age - 1.0
    if previous > 0 and (
        abs(count - previous) > 1e-5 * count
        or count * row.unit > tuning.STRAY_EVENTS + 1e-6
        or row.fractional
        or beat.period >= tuning.BEAT_BINS
    ):
        beat.runs *= beat.period >= tuning.BEAT_BINS
        return
    cycles = int(min((at - beat.at) / beat.period + 0.5, 1e6)) if beat.period else 0
    error = abs(habits.later(plan, beat.at, max(beat.period, 1.0), cycles) - at)
    evidence = beat.runs
    if (
        cycles
        and (cycles == 1 or evidence > 2)
        and error <= tuning.BEAT_SLACK * beat.period + (beat.period >= tuning.BEAT_BINS)
    ):
        beat.blur = max(error, tuning.BEAT_BLUR_KEPT * beat.blur)
        if cycles == 1:
            # No Poisson process is likelier than this to have a gap so close to a given one.
            evidence -= math.log(min((3 * beat.blur + 1) / (math.e * beat.period), 1.0) if beat.period > 1 else 0.4)
            beat.period += (
                (beat.period >= tuning.BEAT_BINS)
                * (at - habits.later(plan, beat.at, beat.period, 1))
                / tuning.BEAT_MEMORY
            )
        elif cycles > 4 or not habits.is_day_off(plan, beat, habits.later(plan, beat.at, beat.period, 1)):
            evidence = max(evidence / 2 - 2, 0.0)
    elif is_sure(row, plan):
        evidence *= 0.5
    else:
        evidence, beat.blur, beat.period = 0.0, 0.0, (at - beat.at) * (beat.events > 0)
        beat.weekdays = 0
    habits.came(row, plan, beat, at)
    beat.runs, beat.events = min(evidence, tuning.BEAT_MOST_EVIDENCE), count
