"""Rows that an earlier format stored, as rows of today."""

from typing import Any

import numpy as np

from detector._adaptive import tuning
from detector._adaptive.state import (
    BEAT,
    DRIFT_SLOTS,
    GROUPS,
    HABITS,
    HELD,
    JUMP,
    KEPT,
    LEVELS,
    NEVER,
    NONE,
    SETTLED,
    SILENCE,
    SURPRISE_SLOTS,
    TAIL_STEPS,
    UNKNOWN_COUNT,
    WINDOW,
    Plan,
    Row,
)
from detector._records import zeros

_UNSTARTED = np.iinfo(np.int64).min
_RECENT_BINS = 64
"""In format 1, a return within so many bins was no alarm."""


def to_current(rows: Any, plan: Plan) -> Any:
    return _from_format_1(rows, plan) if "memories" in (rows.dtype.names or ()) else rows


def _from_format_1(old: Any, plan: Plan) -> Any:
    new = zeros(Row, len(old))
    for name in "cursor", "origin", "age", "last_event", "silenced", "gap_at", "gap_bins", "shown_from", "alarms":
        new[name] = old[name]
    age = old["age"]
    new["looked"] = new["marked"] = new["concluded"] = new["unit_due"] = age
    new["wake"] = new["epoch"] = age + 1
    new["unit"], new["first_event"] = old["cursor"] != _UNSTARTED, old["last_event"] > 0
    new["known_from"], new["habits_due"], new["ready"] = old["cursor"], np.inf, age >= tuning.FIRST_WATCH_BINS
    new["trend_from"], new["turned"] = old["since"][:, 0], old["since"]
    # Format 1 patched out only blips. What came before any other change is no longer the usual rate.
    # Nor is what came before a large, gradual one, which it did not notice.
    medians, latest = (
        np.median(old["sums"][:, :, -64:], axis=2) / 2.0 ** np.arange(LEVELS),
        old["sums"][:, 0].mean(axis=1),
    )
    filled = age[:, None] >> np.arange(LEVELS) >= tuning.LEAST_SUMS
    apart = np.abs(np.log((medians + 1) / (latest[:, None] + 1))) > np.log(tuning.LARGE_RATIO)
    new["usual_from"] = np.where((apart & filled).any(axis=1) & (latest > 0), age, old["since"][:, 0])
    new["crowd_events"], new["crowd_until"] = old["usual_blip"]["events"], old["usual_blip"]["until"]
    new["crowd_jump"] = new["crowd_events"]
    _pyramid(old, new)
    _noise(old, new["noise"])
    _season(old, new["season"], plan)
    _habits(old["memories"], new["habits"][:, BEAT + 1 :])
    _latest_change(old, new)
    return new


def _codes(amounts: Any) -> Any:
    """As `codes.encode`, which only compiled code can call."""
    return np.where(amounts > 0, np.clip(np.round(256 * (40 + np.log2(np.fmax(amounts, 1e-30)))), 2, 32767), 1)


def _pyramid(old: Any, new: Any) -> None:
    lines = np.arange(len(old))[:, None]
    for level in range(LEVELS):
        length = KEPT if level else WINDOW
        numbers = (old["age"][:, None] >> level) - WINDOW + np.arange(length)
        places = lines, (WINDOW + (level - 1) * KEPT if level else 0) + numbers % length
        usual, removed = (
            old["sums"][:, level, :length],
            old["removed"][lines, level, numbers % WINDOW].astype(np.float32),
        )
        # The ring's oldest place had already gone to the sum under way.
        removed[:, 0] = 0
        new["usual"][places] = usual
        new["counts"][places] = np.where(np.isnan(removed), UNKNOWN_COUNT, (removed != 0) * _codes(usual + removed**3))
        new["scores"][places] = old["peaks"][lines, level, numbers % WINDOW]


def _noise(old: Any, noise: Any) -> None:
    for name in "dispersion", "trust", "spread_count":
        noise[name] = old[name]
    noise["spread_sum"], noise["sums"] = old["spread_sum"] / 256, old["tests"]
    noise["roughness"], tails = old["roughness"][..., :GROUPS], old["tails"][..., :GROUPS, :]
    noise["tails"] = tails[..., :TAIL_STEPS]
    noise["tails"][..., -2], noise["tails"][..., -1] = tails[..., 8:10].sum(axis=-1), tails[..., 10:].sum(axis=-1)


def _season(old: Any, season: Any, plan: Plan) -> None:
    """Format 1 kept each slot's events on the even scale, in 64ths, and in UTC."""
    lines, slot = np.arange(len(old))[:, None], old["slot"][:, None]
    season["slot"], season["events"], season["bins"] = old["slot"], old["slot_events"], old["slot_bins"]
    season["slot_end"] = np.ceil((old["slot"] + 1) * plan.slot_bins - 1e-3) if plan.day_slots else NEVER
    season["rests_until"], season["clear_from"] = old["season_rests_until"], -NEVER
    even = old["shape"] / 64
    events = (tuning.KNEE * np.sinh(even / (2 * tuning.KNEE))) ** 2 - 0.375
    season["shapes"] = (old["shape"] != 0) * _codes(events * (events >= 0.1) / plan.slot_bins)
    slots = slot - np.arange(1, DRIFT_SLOTS + 1)
    season["drifts"][lines, slots % DRIFT_SLOTS] = old["drift"][lines, slots % old["drift"].shape[1]]
    slots = slot - np.arange(1, SURPRISE_SLOTS + 1)
    surprises = old["surprise"][lines, slots % old["surprise"].shape[1]].astype(np.float32)
    roots = np.sign(surprises) * np.minimum(np.round(10 * np.sqrt(np.abs(surprises))), 127)
    season["surprises"][lines, slots % SURPRISE_SLOTS] = np.nan_to_num(roots, nan=-128)
    scale = old["season_scale"][:, 0]
    season["surprise_size"], season["variation"] = scale, 2 * tuning.SHAPE_STRENGTH * scale


def _habits(memories: Any, habits: Any) -> None:
    """Those with a period first, and then the latest."""
    order = np.lexsort((-memories["bin"], memories["period"] == 0, memories["jump"] == 0))[:, : HABITS - 1]
    kept = np.take_along_axis(memories, order, axis=1)
    for name in "period", "blur", "before", "jump":
        habits[name] = kept[name]
    habits["at"], habits["events"], habits["runs"] = kept["bin"], kept["blip"], 3 * (kept["period"] > 0)
    habits["bins"] = np.ceil(kept["blip"] / np.maximum(np.abs(kept["jump"]), 1e-9))


def _latest_change(old: Any, new: Any) -> None:
    """A silence stays an open alarm. A recent change stays open unreported, so that its return is still no alarm."""
    latest, change = old["change"], new["changes"][:, 0]
    silent = (old["silenced"] > 0) & (old["silenced"] == old["last_event"]) & (latest["sign"] < 0)
    recent = old["age"] - latest["detected"] < _RECENT_BINS
    new["changes_open"] = kept = (latest["sign"] != 0) & (latest["end"] == 0) & (silent | recent)
    seen, alarmed = change["seen"], silent & (latest["id"] > 0)
    for name in "position", "low", "high", "before", "jump", "score", "noise", "roughness", "sign", "level":
        seen[name] = latest[name]
    seen["kind"], seen["test"], seen["habit"] = np.where(silent, SILENCE, JUMP), NONE, NONE
    change["id"], change["phase"] = latest["id"] * alarmed, kept * np.where(alarmed, SETTLED, HELD)
    change["origin"] = old["origin"] - old["gap_bins"] * (latest["detected"] < old["gap_at"])
    change["opened"] = change["moved"] = change["rested"] = latest["detected"]
    change["detected"], change["trend_from"] = change["origin"] + latest["detected"], latest["since"][:, 0]
    change["reference"], change["usual"] = latest["before"], ~alarmed
    change["excess"] = change["furthest"] = change["moved_to"] = np.abs(latest["jump"])
    change["rate"] = change["peak"] = np.maximum(latest["before"] + latest["jump"], 0) * ~silent
    change["usual_bins"], change["usual_jump"], change["usual_events"] = np.inf, np.inf, np.finfo(np.float32).max
