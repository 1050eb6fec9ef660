"""What the detector remembers of one stream, and the settings that it runs under.

A `Row` is stored in checkpoints: change it with a step in upgrade.py. Positions are *ages*: bins counted from the
stream's first, with long unknown gaps cut out. Amounts are in the row's `unit`, and rates are amounts a bin.
"""

from typing import Annotated

from detector._records import Byte, Float32, Int8, Int32, Record, Table, UInt16

LEVELS = 11
"""Level j of the pyramid has sums of 2^j bins."""
WINDOW = 96
"""The sums that a level can show."""
KEPT = WINDOW // 2 + 1
"""Those that a coarse level stores. The newer ones follow from the level below."""
CELLS = WINDOW + (LEVELS - 1) * KEPT
GROUPS, TAIL_STEPS = 3, 10
SEASON_TEST = LEVELS
"""The place of the test against earlier days, beside the levels of the test for large changes."""
PEAKS = 6
SHAPE_SLOTS, SURPRISE_SLOTS, DRIFT_SLOTS = 22 * 48, 8 * 48, 48
HABITS, CHANGES, ZONE_STEPS = 14, 3, 400
BEAT = 0
"""The habit that is kept for a heartbeat."""
MONTHLY, MONTHLY_FROM_END = -1.0, -2.0
NEVER, UNKNOWN_COUNT = 1 << 62, 1 << 15

FREE, HELD, RAISED, SETTLED = range(4)
KINDS = ("jump", "ramp", "silence", "missed", "new")
JUMP, RAMP, SILENCE, MISSED, NEW = range(5)
OUTCOMES = (None, "recovered", "accepted", "expired")
OPEN, RECOVERED, ACCEPTED, EXPIRED = range(4)
NONE = -1


class Estimate(Record):
    """What a test or a fit says of a change."""

    position: float
    low: float
    high: float
    before: float
    jump: float
    score: Float32
    noise: Float32
    """The variance of a count over its mean."""
    raw_score: Float32
    """Of the test for steps: signed, and not yet divided by `roughness`."""
    roughness: Float32
    kind: Int8
    sign: Int8
    level: Int8
    test: Int8
    """Which test for steps found it, or `NONE`."""
    sums: Int8
    """The size of that test's window."""
    after_strays: bool
    """A silence that follows the last few events of a collapse."""
    habit: Int8
    """Its place among the habits, or `NONE`."""


class Change(Record):
    """A change that has not ended. It is an alarm once it has an `id`."""

    seen: Estimate
    id: int
    origin: int
    """The row's, when the change opened."""
    opened: int
    detected: int
    """The bin at whose start it was raised."""
    trend_from: int
    """The row's, before the change."""
    review: int
    moved: int
    """When it last went further."""
    rested: int
    """When it last did so without a pause."""
    back_from: int
    reference: float
    """The rate to come back to, as it was at the start."""
    slope: float
    stray: Float32
    """How far off the expected rate may be by now, going by the past."""
    season_factor: Float32
    """The rate over the daily shape; 0 where there is no shape."""
    rate: Float32
    excess: Float32
    """The rate's distance from what is expected. Both are averaged enough to stand out from the noise."""
    peak: Float32
    furthest: Float32
    moved_to: Float32
    events: Float32
    """All that it has added, or taken away."""
    back: Float32
    """The evidence that it is over, in events."""
    usual_bins: Float32
    usual_jump: Float32
    usual_events: Float32
    """While within all three, it is what this stream usually does."""
    phase: Int8
    usual: bool
    blind: bool
    """The trend has strayed too far to tell the change's size any more."""


class Habit(Record):
    """A past change, or with a `period` one that keeps coming."""

    at: float
    """The bin of the latest."""
    due: float
    """When to look whether it came; 0 for never."""
    period: Float32
    """In bins, or `MONTHLY` or `MONTHLY_FROM_END`."""
    blur: Float32
    before: Float32
    jump: Float32
    """0 in a free place."""
    bins: Float32
    """How long it lasts; 0 if it stays."""
    events: Float32
    runs: Float32
    """How often it has come. For the heartbeat, the evidence that it is regular, in natural logarithms."""
    weekdays: Byte
    """A bit for each on which it has come."""


class Noise(Record):
    """What one level has learnt."""

    dispersion: Float32
    trust: Float32
    """From 0 to 1: how surely the noise is plain Poisson."""
    spread_sum: Float32
    spread_count: Int32
    sums: Int32
    """How many the tallies rest on."""
    roughness: Annotated[Table[Float32], 2, GROUPS]
    """The factor on the threshold, for rises and drops, by group of tests."""
    tails: Annotated[Table[UInt16], 2, GROUPS, TAIL_STEPS]


class Excursions(Record):
    """How far one test's scores have run."""

    current: Float32
    """The signed peak of the excursion under way."""
    length: Float32
    sums: Float32
    peaks: Annotated[Table[Byte], 2, PEAKS]
    """The highest of rises and of drops, highest first, coded."""


class Season(Record):
    slot: int
    slot_end: int
    """The bin at which the slot under way is over."""
    events: float
    bins: float
    rests_until: int
    clear_from: Annotated[Table[int], 2]
    """The first slot that no rise, and no drop, has touched."""
    average: Float32
    variation: Float32
    surprise_size: Float32
    faulty: bool
    shapes: Annotated[Table[UInt16], SHAPE_SLOTS]
    surprises: Annotated[Table[Int8], SURPRISE_SLOTS]
    drifts: Annotated[Table[Float32], DRIFT_SLOTS]


class Row(Record):
    cursor: int
    """The first open bin."""
    origin: int
    """The bin of age 0."""
    age: int
    wake: int
    """Empty bins before this age need no look."""
    looked: int
    last_event: int
    marked: int
    """The age after the last cell that holds anything."""
    silenced: int
    """`last_event`, if the silence since then has been dealt with."""
    trend_from: int
    usual_from: int
    """Rates before this age are no longer the usual ones."""
    explained: int
    """The last age at which a habit, or the time of day, explained a change."""
    patch_from: int
    patch_until: int
    """The latest patch that has no noise in it."""
    gap_at: int
    gap_bins: int
    shown_from: int
    known_from: int
    """The bin since which no time is unknown."""
    concluded: int
    epoch: int
    first_event: int
    unit_due: int
    habits_due: float
    alarms: int
    unit: float
    total: Float32
    """The events seen while warming."""
    fractional: bool
    ready: bool
    hiccup: bool
    announced: Int8
    """One more than the kind of alarm that its first events raise; 0 for none."""
    changes_open: Int8
    changes: Annotated[Table[Change], CHANGES]
    """Oldest first."""
    turned: Annotated[Table[int], LEVELS]
    """Where a level's trend begins again, after a gradual turn."""
    crowd_events: Annotated[Table[Float32], 2]
    crowd_jump: Annotated[Table[Float32], 2]
    crowd_bins: Annotated[Table[Float32], 2]
    crowd_until: Annotated[Table[int], 2]
    usual: Annotated[Table[Float32], CELLS]
    """The counts, with stand-ins for unknown bins and for changes that are over."""
    counts: Annotated[Table[UInt16], CELLS]
    """Where `usual` has a stand-in, the code of what came, or `UNKNOWN_COUNT`."""
    scores: Annotated[Table[Byte], CELLS]
    noise: Annotated[Table[Noise], LEVELS]
    excursions: Annotated[Table[Excursions], LEVELS + 1]
    habits: Annotated[Table[Habit], HABITS]
    season: Season


class Plan(Record):
    """A bank's settings. Lengths are in bins, but for `bin` itself and the time zone's, which are seconds."""

    bin: float
    budget: float
    threshold: float
    unwanted: int
    """The sign that nobody asked for, or 0."""
    min_change: float
    min_duration: float
    accept_after: float
    """NaN for the default."""
    large_levels: int
    slot_bins: float
    day_slots: int
    """0 where bins do not fit into a day."""
    cycle_slots: int
    zone_steps: int
    zone_from: Annotated[Table[float], ZONE_STEPS]
    zone_offset: Annotated[Table[Int32], ZONE_STEPS]
