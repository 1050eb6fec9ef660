"""What the engine keeps of each stream, apart from its detector: one row of a structured array."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detector._service import Flags, Floats, Ints, Kind, bin_of

Rows = NDArray[np.void]
NEVER = np.iinfo(np.int64).min
AUTO, WALL, EVENT = range(3)
CLOCKS = {"auto": AUTO, "wall": WALL, "event": EVENT}
LAG_BUCKETS = 48
RISES: tuple[Kind | None, ...] = (None, "new", "jump")
"""The kind of alarm that a stream's first events are, where its rate is known to have been zero before them."""

_IDENTITY: list[tuple[Any, ...]] = [
    ("serial", "<i8", 0),  # Tells this stream and its detector from every earlier one; 0 in a free row.
    ("profile", "<i8", 0),  # Which settings.
    ("bin", "<f8", 1.0),
    ("fixed_lateness", "<f8", np.nan),  # NaN for auto.
    ("clock", "<i8", AUTO),
    ("events", "<f8", 0),
    ("late", "<f8", 0),
    ("touched", "<f8", 0),  # The engine's running time at the last arrival.
    ("muted_until", "<f8", -np.inf),
    ("default_bin", "<f8", 0),  # For a stream made from counters: their interval.
    ("sampled", "?", False),  # Made from counters.
    ("clockless", "?", False),  # Its bins are closed for it, and nothing in clock/ applies.
]
_TIME: list[tuple[Any, ...]] = [
    ("rises", "u1", 0),  # An index into RISES.
    ("wall", "?", False),
    ("tentative", "?", False),
    ("cursor", "<i8", NEVER),  # The first open bin.
    ("oldest", "<f8", np.inf),
    ("newest", "<f8", -np.inf),
    ("ahead", "<f8", 0),  # How far the sender's clock last ran ahead of ours.
    ("unknown_from", "<i8", NEVER),  # Bins that the detector will be told nothing about.
    ("unknown_to", "<i8", NEVER),
    ("hold_until", "<f8", -np.inf),
    ("open", "<i8", 0),  # About how many open bins hold events: see bounds.py.
    # Whether an auto clock should turn to the wall: see pace.py.
    ("anchor_arrived", "<f8", np.nan),
    ("anchor_time", "<f8", np.nan),
    ("trial_lag", "<f8", 0),
    ("steps", "<i8", 0),
    ("leaps", "<i8", 0),
    # A live sender whose events are all old: see behind.py.
    ("behind", "<f8", 0),
    ("steady_since", "<f8", np.nan),
    ("steady_lag", "<f8", 0),
    ("steady_spread", "<f4", 0),
    ("steady_arrivals", "<i4", 0),
    # Events that do not belong: see strays.py.
    ("entries", "<i8", 0),  # Those that the clock has followed.
    ("strays", "<i8", 0),
    ("late_lately", "<f8", 0),  # Counts that have come late since an arrival was mostly in time.
    ("stale_lag", "<f8", 0),
    ("stale_since", "<f8", -np.inf),
    ("stale_at", "<f8", -np.inf),
    # Totals that come less often than once a bin: see totals.py.
    ("period", "<f4", 0),
    ("periods", "<i4", 0),
    # Getting over an outage: see outages.py.
    ("blind_until", "<f8", -np.inf),
    ("awaited_until", "<f8", -np.inf),
    ("resumed_at", "<f8", -np.inf),
    ("settle", "<f8", 0),
    # How far behind events arrive: see lateness.py.
    ("lag", "<f8", 0),
    ("lags", ("<f4", LAG_BUCKETS), 0),
]
_AT_EACH_TICK = {"wall", "clockless", "bin", "behind", "oldest", "newest", "fixed_lateness", "lag", "cursor"}
_AT_EACH_TICK |= {"hold_until", "awaited_until", "unknown_from", "unknown_to"}
"""These lie together, as a tick reads them from every row. A row of 512 bytes would also be slow to cache."""
_FIELDS = sorted(_IDENTITY + _TIME, key=lambda field: (field[0] not in _AT_EACH_TICK, np.dtype(field[1]).alignment))
ROW = np.dtype([(name, kind) for name, kind, _ in _FIELDS], align=True)
BLANK = np.array(tuple(value for _, _, value in _FIELDS), ROW)
TIME_FIELDS = [name for name, _, _ in _TIME]


@dataclass(frozen=True, slots=True)
class Arrival:
    """The entries of one record, for the rows that they touch."""

    owners: Ints
    times: Floats
    counts: Floats
    stamped: Flags
    """The service gave the entry its time."""
    # The rest have one value for each row.
    first: Floats
    last: Floats
    total: Floats
    untimed: Flags
    """The service gave every one of the row's entries its time."""
    batching_seconds: Floats

    @classmethod
    def of(cls, owners: Ints, times: Floats, counts: Floats, stamped: Flags, batching_seconds: Floats) -> "Arrival":
        """Every row, of which there are as many as `batching_seconds`, must have an entry."""
        size = len(batching_seconds)
        first, last = np.full(size, np.inf), np.full(size, -np.inf)
        runs = np.append(0, np.flatnonzero(owners[1:] != owners[:-1]) + 1)
        np.minimum.at(first, owners[runs], np.minimum.reduceat(times, runs))
        np.maximum.at(last, owners[runs], np.maximum.reduceat(times, runs))
        total = np.bincount(owners[runs], np.add.reduceat(counts, runs), size).astype(np.float64, copy=False)
        untimed = np.bincount(owners[~stamped], minlength=size) == 0 if stamped.any() else np.zeros(size, np.bool_)
        return cls(owners, times, counts, stamped, first, last, total, untimed, batching_seconds)

    def only(self, entries: Flags) -> tuple[Flags, "Arrival"]:
        """The rows that have any of these entries, of which there must be some, and the arrival for those rows."""
        kept = np.bincount(self.owners[entries], minlength=len(self.first)) > 0
        owners = (np.cumsum(kept) - 1)[self.owners[entries]]
        columns = self.times[entries], self.counts[entries], self.stamped[entries]
        return kept, Arrival.of(owners, *columns, self.batching_seconds[kept])


def next_edge(times: Floats | float, width: Floats) -> Ints:
    """The first bin that starts at or after each time."""
    return -bin_of(np.negative(times), width)


def mark_unknown(rows: Rows, chosen: Flags, start: Ints, stop: Ints) -> None:
    """Keep these bins from the detector. A row has one such span, so one that is still ahead grows to cover both."""
    pending = rows["unknown_to"] > rows["cursor"]
    np.copyto(rows["unknown_from"], np.where(pending, np.minimum(start, rows["unknown_from"]), start), where=chosen)
    np.copyto(rows["unknown_to"], np.maximum(stop, rows["unknown_to"]), where=chosen)
