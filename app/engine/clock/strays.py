"""Keep events that do not belong from moving a stream's clock or its lateness. They are still counted.

- **Ahead.** In history, an event with no time or a wrong date would close every bin up to it, and the rest of the
  history would be late. So the clock crosses a long gap only once a few bins beyond it hold events. For one or
  two events, any gap in which many were to be expected is long.
- **Before.** A stream does not begin at a lone event long before the rest, such as one stamped 0.
- **Stale.** Old events that a live sender posts again would teach a long lateness, and slow every alarm. So a lag
  far beyond the lateness is learnt only once events have kept coming with that same lag.
"""

import numpy as np

from app.engine.clock.lateness import lateness
from app.engine.rows import BLANK, EVENT, NEVER, WALL, Arrival, Rows
from detector._service import Flags, Floats, Ints, bin_of

_FEW_BINS, _FEW_SHARE = 2, 0.01
_ENOUGH_BINS = 10
"""With fewer, a stream has no usual spacing to judge a gap by."""
_LONG_GAP_BINS, _LONG_GAP_SPACINGS = 120, 50
_FEW_EVENTS, _MANY_EVENTS, _SHORTEST_GAP_BINS = 2, 20, 2
_LONG_BEFORE_SECONDS, _LONG_BEFORE_SPANS = 6 * 3600.0, 20
_UNSET_CLOCK_SECONDS, _SET_CLOCK_SECONDS = 86400.0, 1e9
"""A time up to the first comes from a clock or a field that was never set, where others are past the second (2001)."""
_STALE_SECONDS = 10.0
_TRIAL_SECONDS, _TRIAL_SLACK_SECONDS = 10.0, 5.0


def find(rows: Rows, arrival: Arrival, now: float) -> Flags:
    """The entries that are ahead or before. A row whose only earlier events prove to be strays begins afresh."""
    width, unbegun = rows["bin"], rows["cursor"] == NEVER
    strays = np.zeros(len(arrival.times), np.bool_)
    if (unset := unbegun & (rows["clock"] == WALL) & (arrival.first <= _UNSET_CLOCK_SECONDS)).any():
        strays |= unset[arrival.owners] & (arrival.times <= _UNSET_CLOCK_SECONDS)
    if (lone := unbegun & ~rows["wall"] & (np.abs(rows["newest"] - rows["oldest"]) < _FEW_BINS * width)).any():
        # Of two lone events far apart, either may be the stray. The next to arrive will tell.
        for index in np.flatnonzero(lone & (rows["oldest"] - arrival.last > _LONG_GAP_BINS * width)).tolist():
            _begin_afresh(rows[index])
    since = np.where(unbegun, np.minimum(rows["oldest"], arrival.first), rows["newest"])
    doubted = (unbegun | ~rows["wall"] | (rows["behind"] > 0)) & ~rows["clockless"]
    lone_gaps = _lone_gaps(rows, arrival) if doubted.any() else np.full(len(rows), np.inf)
    doubted &= arrival.last - since > np.minimum(lone_gaps, _LONG_GAP_BINS) * width
    rows["strays"] *= doubted
    # The rest is done row by row, so first see to the usual case: one bin, from each of many streams.
    plain = doubted & (bin_of(arrival.first, width) == bin_of(arrival.last, width))
    plain &= ~unbegun | (rows["newest"] > _UNSET_CLOCK_SECONDS)
    if plain.any():
        strays |= _one_bin_ahead(rows, plain, arrival, lone_gaps, now)[arrival.owners]
    if (doubted := doubted & ~plain).any():
        entries = np.flatnonzero(doubted[arrival.owners])
        entries = entries[np.argsort(arrival.owners[entries], kind="stable")]
        for own in np.split(entries, np.flatnonzero(np.diff(arrival.owners[entries])) + 1):
            row = rows[index := arrival.owners[own[0]]]
            bins = bin_of(arrival.times[own], row["bin"])
            ordered = np.sort(bins)
            distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
            first = _first_bin(row, distinct) if row["cursor"] == NEVER else distinct[0]
            if (stop := _stop_bin(row, distinct[distinct >= first], lone_gaps[index], now)) is not None:
                # An empty count is no event: it is how a sender says that its time has moved on.
                if arrival.counts[own[bins >= stop]].all():
                    strays[own] |= bins >= stop
                else:
                    row["strays"] = 0
            strays[own] |= bins < first
    return strays


def _lone_gaps(rows: Rows, arrival: Arrival) -> Floats:
    """For each row whose last events are alone, the bins in which many were to be expected. Infinite for the others."""
    width, events = rows["bin"], rows["events"] + arrival.total
    span = (np.maximum(rows["newest"], arrival.last) - np.minimum(rows["oldest"], arrival.first)) / width
    gaps = np.maximum(_MANY_EVENTS * span / np.maximum(events, 1), _SHORTEST_GAP_BINS)
    near = arrival.times > (arrival.last - gaps * width)[arrival.owners]
    alone = np.bincount(arrival.owners[near], arrival.counts[near], len(rows)) <= _FEW_EVENTS
    return np.where(alone & (events > _MANY_EVENTS), gaps, np.inf)


def _one_bin_ahead(rows: Rows, chosen: Flags, arrival: Arrival, lone_gaps: Floats, now: float) -> Flags:
    """`_stop_bin`, for rows whose entries all lie in one bin."""
    width, wall = rows["bin"], rows["wall"]
    reached = np.where(wall, np.maximum(rows["newest"], now - rows["behind"]), rows["newest"])
    spacing = (rows["newest"] - rows["oldest"]) / width / np.maximum(rows["entries"], 1)
    long = np.minimum(lone_gaps, np.maximum(_LONG_GAP_BINS, _LONG_GAP_SPACINGS * spacing))
    ahead: Flags = chosen & (rows["entries"] >= _ENOUGH_BINS) & (arrival.last - reached > long * width)
    ahead &= (~wall | (rows["behind"] > 0)) & (arrival.total > 0) & (rows["strays"] < _FEW_BINS)
    np.copyto(rows["strays"], (rows["strays"] + 1) * ahead, where=chosen)
    return ahead


def _first_bin(row: np.void, bins: Ints) -> int:
    """Of a stream that has closed no bin yet."""
    width = float(row["bin"])
    # A few events that came promptly are a quiet stream's, and a storm after them is news.
    if (
        row["newest"] - row["oldest"] >= _FEW_BINS * width
        or row["anchor_arrived"] - row["anchor_time"] < _LONG_BEFORE_SECONDS
    ):
        return int(bins[0])
    known = np.sort(np.append(bins, bin_of([row["newest"]] if row["entries"] else [], width)))
    gaps = np.diff(known[: _few(len(known)) + 1]) * width
    for place in (np.flatnonzero(gaps > _LONG_BEFORE_SECONDS)[::-1] + 1).tolist():
        before, after, end = known[place - 1] * width, known[place] * width, known[-1] * width
        long = max(_LONG_GAP_BINS * width, _LONG_BEFORE_SPANS * (end - after))
        unset = before <= _UNSET_CLOCK_SECONDS and after > _SET_CLOCK_SECONDS
        if unset or (after - before > long and len(known) - place >= _ENOUGH_BINS):
            if row["oldest"] < after:
                _begin_afresh(row)
            return int(known[place])
    return int(bins[0])


def _stop_bin(row: np.void, bins: Ints, lone_gap: float, now: float) -> int | None:
    """The first bin that is ahead, if any is."""
    width, known = float(row["bin"]), bins
    if row["wall"] and not row["behind"]:
        return None
    if np.isfinite(row["newest"]):
        reached = bin_of(max(row["newest"], now - row["behind"]) if row["wall"] else row["newest"], width)
        known = np.append(reached, bins[bins > reached])
    if len(bins) >= _ENOUGH_BINS:
        spacing = float(np.median(np.diff(bins)))
    elif row["entries"] >= _ENOUGH_BINS:
        spacing = (row["newest"] - row["oldest"]) / width / row["entries"]
    else:
        return None
    tail = known[-_few(len(bins)) - 1 :]
    gaps = np.flatnonzero(np.diff(tail) > min(lone_gap, max(_LONG_GAP_BINS, _LONG_GAP_SPACINGS * spacing)))
    if len(gaps):
        ahead = tail[gaps[0] + 1 :]
        # With nothing on the near side any more, the sender itself has moved on.
        alone = len(ahead) == len(bins)
        row["strays"] = len(ahead) + row["strays"] * alone
        if not alone or row["strays"] <= _FEW_BINS:
            return int(ahead[0])
    row["strays"] = 0
    return None


def _begin_afresh(row: np.void) -> None:
    for name in ("oldest", "newest", "entries", "anchor_arrived", "anchor_time", "hold_until"):
        row[name] = BLANK[name]


def _few(bins: int) -> int:
    return max(_FEW_BINS, int(_FEW_SHARE * bins))


def find_stale(rows: Rows, arrival: Arrival, lags: Floats, now: Floats) -> Flags | None:
    """The entries whose lag is not to be learnt yet, if there are any."""
    lag = now - arrival.first
    # A replay is stale all the way, up to the present.
    replaying = now - rows["stale_at"] < _TRIAL_SECONDS
    if lag.max() <= _STALE_SECONDS and not replaying.any():
        return None
    allowed = np.maximum(lateness(rows), arrival.batching_seconds)
    usual = np.where(replaying, allowed, 2 * allowed + _STALE_SECONDS + rows["bin"])
    live = rows["wall"] | ((rows["clock"] == EVENT) & (now - rows["newest"] < _STALE_SECONDS + rows["bin"]))
    if not (far := live & (lag > usual) & (rows["cursor"] != NEVER) & (rows["hold_until"] <= now)).any():
        return None
    tried = now - rows["stale_since"]
    # The lag of a replay shrinks as it catches up, and that of the same lines sent again grows.
    steady = np.abs(lag - rows["stale_lag"]) <= np.minimum(tried, lag) / 4 + _TRIAL_SLACK_SECONDS
    recent = now - rows["stale_at"] < 1.5 * lag
    confirmed = far & recent & steady & (tried >= _TRIAL_SECONDS)
    anew = far & ~confirmed & (~recent | (tried >= _TRIAL_SECONDS))
    np.copyto(rows["stale_lag"], lag, where=anew)
    np.copyto(rows["stale_since"], now, where=anew)
    np.copyto(rows["stale_at"], now, where=far)
    stale: Flags = (far & ~confirmed)[arrival.owners] & (lags > allowed[arrival.owners])
    return stale
