"""The pyramid: a stream's past, in cells that are wider the older they are.

Level 0 is a ring of the last 96 bins. When a pair of cells is about to leave a level, their sum enters the ring of the
next. So each level can show its last 96 sums: the older half from its own ring, and the newer from the levels below.
"""

import math

from detector._adaptive import codes
from detector._adaptive.state import KEPT, LEVELS, UNKNOWN_COUNT, WINDOW, Row
from detector._adaptive.work import Work
from detector._compile import kernel

SCORE_STEP = 1 / 8
"""Scores are kept for charts in steps of this size."""
_DERIVED = WINDOW - KEPT


@kernel
def place(level: int, number: int) -> int:
    """Where a level's sum is stored. Sums are numbered from age 0."""
    return number % WINDOW if level == 0 else WINDOW + (level - 1) * KEPT + number % KEPT


@kernel
def sums_since(row: Row, level: int, age: int) -> int:
    """How many of a level's sums lie wholly after an age."""
    return (row.age >> level) + (-age >> level)


@kernel
def stored_until(age: int, level: int) -> int:
    """The number after that of the newest sum in the level's ring."""
    return age if level == 0 else (age >> level) - _DERIVED


@kernel
def finest_from(age: int, level: int) -> int:
    """The number of the level's first sum that the next level's ring does not cover."""
    return (age >> level) - WINDOW if level == LEVELS - 1 else 2 * stored_until(age, level + 1)


@kernel
def counted(row: Row, cell: int) -> float:
    """What came; NaN if that is unknown."""
    code = int(row.counts[cell])
    return row.usual[cell] if code == codes.BLANK else math.nan if code == UNKNOWN_COUNT else codes.decode(code)


@kernel
def store(row: Row, cell: int, count: float, usual: float) -> None:
    row.usual[cell] = usual
    row.counts[cell] = codes.BLANK if count == usual else UNKNOWN_COUNT if math.isnan(count) else codes.encode(count)


@kernel
def _carry(row: Row) -> None:
    for level in range(1, LEVELS):
        if row.age & ((1 << level) - 1):
            return
        number = stored_until(row.age, level) - 1
        target, older, newer = place(level, number), place(level - 1, 2 * number), place(level - 1, 2 * number + 1)
        usual = 1.0 * row.usual[older] + row.usual[newer]
        patched = row.counts[older] or row.counts[newer]
        store(row, target, counted(row, older) + counted(row, newer) if patched else usual, usual)
        row.scores[target] = max(row.scores[older], row.scores[newer])


@kernel
def append(row: Row, count: float, usual: float) -> None:
    store(row, row.age % WINDOW, count, usual)
    row.scores[row.age % WINDOW] = 0
    row.age += 1
    if count != 0 or usual != 0:
        row.marked = row.age
    if usual > 0:
        row.last_event = row.age
    _carry(row)


@kernel
def append_empty(row: Row, bins: int) -> None:
    """A ring that is all zeros need not turn, so the cost does not grow with `bins`."""
    stop, level = row.age + bins, 0
    while row.age < stop:
        while level < LEVELS and row.age - row.marked >= (WINDOW + 2) << level:
            level += 1
        if level == 0:
            append(row, 0.0, 0.0)
        else:
            row.age = stop if level == LEVELS else min(((row.age >> level) + 1) << level, stop)
            _carry(row)


@kernel
def mark(row: Row, score: float) -> None:
    """Chart a score at the newest bin."""
    if score >= SCORE_STEP:
        target = (row.age - 1) % WINDOW
        row.scores[target] = max(row.scores[target], int(min(score / SCORE_STEP, 255.0)))
        row.marked = row.age


@kernel
def load(row: Row, work: Work, level: int) -> None:
    """Put a level's window into `work.sums`, where that of the level below must be already."""
    sums, length, first = work.sums[level, :], WINDOW if level == 0 else KEPT, place(level, 0)
    oldest = place(level, (row.age >> level) - WINDOW) - first
    ring = row.usual[first : first + length]
    older, newer, rest = ring[oldest:], ring[:oldest], sums[length - oldest :]
    for i in range(len(older)):
        sums[i] = older[i]
    for i in range(len(newer)):
        rest[i] = newer[i]
    if level:
        below = work.sums[level - 1, 2 - ((row.age >> (level - 1)) & 1) :]
        for i in range(_DERIVED):
            sums[KEPT + i] = below[2 * i] + below[2 * i + 1]


@kernel
def mean(row: Row, start: float, stop: float, as_counted: bool) -> float:
    """The rate between two ages, as far as the row remembers them; 0 if it does not."""
    events = bins = 0.0
    for level in range(LEVELS):
        width, first = 1 << level, finest_from(row.age, level)
        last = min(-(-math.ceil(stop) >> level), stored_until(row.age, level))
        for number in range(max(first, int(max(start, 0.0)) >> level), last):
            cell, overlap = place(level, number), min((number + 1.0) * width, stop) - max(1.0 * number * width, start)
            known = as_counted and row.counts[cell] != UNKNOWN_COUNT
            events += overlap / width * (counted(row, cell) if known else row.usual[cell])
            bins += overlap
        if first * width <= start:
            break
    return events / bins if bins > 0 else 0.0


@kernel
def edge_before(row: Row, age: float) -> float:
    """The start of the cell that holds an age. A mean up to there has nothing in it of what came after."""
    level = 0
    while level < LEVELS - 1 and age < finest_from(row.age, level) << level:
        level += 1
    return 1.0 * (math.floor(age) >> level << level)


@kernel
def gather(row: Row, work: Work, start: float, stop: float, dispersion: float) -> None:
    """Put the known cells between two ages into `work.cells`, each as fine as it is still kept.

    Levels far noisier than `dispersion` are too fine: events that come in regular batches look ragged up close.
    """
    cells, finest = work.cells, 0
    while finest < LEVELS - 1 and row.noise[finest].dispersion > 3 * dispersion:
        finest += 1
    cells.count, begun, events = 0, -1, 0.0
    for level in range(LEVELS - 1, -1, -1):
        first = max(
            finest_from(row.age, level),
            math.ceil(max(start, 0.0) / (1 << max(level, finest))) << max(finest - level, 0),
        )
        for number in range(first, stored_until(row.age, level)):
            cell, end = place(level, number), (number + 1) << level
            begun = number << level if begun < 0 else begun
            events += math.nan if row.counts[cell] == UNKNOWN_COUNT else row.usual[cell]
            if end & ((1 << finest) - 1) == 0:
                if end <= stop and not math.isnan(events):
                    cells.starts[cells.count], cells.stops[cells.count], cells.events[cells.count] = begun, end, events
                    cells.count += 1
                begun, events = -1, 0.0


@kernel
def before_unknown(row: Row, age: float) -> float:
    """How early a change seen from `age` on may have begun: before any unknown time just there."""
    earliest, oldest = int(age) + 1, max(row.age - WINDOW, 0)
    for _ in range(3):
        if oldest <= earliest < row.age and row.counts[earliest % WINDOW] == UNKNOWN_COUNT:
            while earliest > oldest and row.counts[earliest % WINDOW] == UNKNOWN_COUNT:
                earliest -= 1
            return min(age, 1.0 * earliest)
        earliest -= 1
    return age
