"""What the detector remembers of one stream. These fields are stored in checkpoints: change them with a migration.

Positions are ages: bins counted from the stream's first, with long unknown gaps cut out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

State = NDArray[np.void]
Row = Any
"""One stream's record, a view into the bank's state."""

LEVELS = 11
"""Level j of the pyramid holds sums of 2^j bins."""
WINDOW = 96
"""The sums that a level holds."""
LEVEL = np.arange(LEVELS)

AFTER = np.array([1, 2, 3, 5, 8, 14, 24, 40])
"""The tests: a step this many sums before the window's end."""
SILENCE = len(AFTER)
"""One more test, for a run of empty sums."""
GROUP_OF = np.array([0, 0, 0, 1, 1, 2, 2, 2, 3])
"""Tests of like length pool what they learn."""
GROUPS = 4
TAIL_EDGES = np.array([2.5, 3, 3.6, 4.3, 5.2, 6.4, 8, 10, 13.5, 19, 28, 42])

DORMANT_BINS = 1 << 15
"""After this many empty bins in a row, a stream is neither tested nor learnt from until its next event."""

SEASON_SLOTS = 22 * 48
SURPRISE_SLOTS = 9 * 48
DRIFT_SLOTS = 2 * 48

_CHANGE = [
    ("id", "<i8"),  # 0 where it was not reported
    ("sign", "i1"),  # 0 before the first change
    ("open", "?"),
    ("excused", "?"),  # on schedule
    ("held", "?"),  # until its first review
    ("level", "i1"),
    ("test", "i1"),
    ("memory", "i1"),
    ("start", "<i8"),
    ("detected", "<i8"),
    ("end", "<i8"),
    ("position", "<f8"),
    ("low", "<f8"),
    ("high", "<f8"),
    ("before", "<f8"),
    ("slope", "<f8"),
    ("jump", "<f8"),
    ("score", "<f8"),
    ("raw_score", "<f8"),
    ("noise", "<f8"),
    ("roughness", "<f8"),
    ("since", "<i8", LEVELS),
]
_MEMORY = [
    ("bin", "<f8"),
    ("period", "<f4"),
    ("jump", "<f4"),
    ("before", "<f4"),
    ("blur", "<f4"),
    ("decay", "<f4"),
    ("blip", "<f4"),  # the events that it added or took away; 0 if it lasted
]

FIELDS: list[tuple[Any, ...]] = [
    ("age", "<i8"),
    ("origin", "<i8"),  # the bin of age 0
    ("last_event", "<i8"),
    ("silenced", "<i8"),  # `last_event` when silence was last reported
    ("review", "<i8"),  # when to look at the latest change again; 0 for never
    ("alarms", "<i8"),
    ("gap_at", "<i8"),
    ("gap_bins", "<i8"),
    ("shown_from", "<i8"),
    ("since", "<i8", LEVELS),  # where each level's trend begins
    ("partial", "<f8", LEVELS),
    ("partial_peak", "u1", LEVELS),
    ("dispersion", "<f4", LEVELS),
    ("trust", "<f4", LEVELS),
    ("experience", "<f4", LEVELS),
    ("tests", "<i4", LEVELS),
    ("spread_sum", "<i8", LEVELS),
    ("spread_count", "<i4", LEVELS),
    ("roughness", "<f4", (LEVELS, 2, GROUPS)),
    ("tails", "<u2", (LEVELS, 2, GROUPS, len(TAIL_EDGES))),
    ("sums", "<f4", (LEVELS, WINDOW)),
    ("removed", "<f2", (LEVELS, WINDOW)),  # a ring: the cube root of what was patched out; NaN where unknown
    ("peaks", "u1", (LEVELS, WINDOW)),  # a ring: the largest score
    ("slot", "<i8"),
    ("slot_events", "<f8"),
    ("slot_bins", "<i8"),
    ("scaled_cycle", "<i8"),
    ("season_rests_until", "<i8"),
    ("season_scale", "<f4", 4),
    ("shape", "<u2", SEASON_SLOTS),  # 0 where unknown
    ("drift", "<f2", DRIFT_SLOTS),
    ("surprise", "<f2", SURPRISE_SLOTS),
    ("departure", [("sign", "i1"), ("low", "<f8"), ("detected", "<i8")]),  # the last one reported
    ("usual_blip", [("events", "<f4"), ("until", "<i8")], 2),  # rises, then drops
    ("change", _CHANGE),
    ("memories", _MEMORY, 16),
]
