"""The life of a change.

- A candidate from the screen opens a change if a close look confirms it and finds it abrupt. It is reported at once,
  unless it keeps a schedule or goes in a direction that nobody asked for.
- The trend starts afresh after it, so later tests never see it again.
- It is reviewed after 4, 8, 16, ... bins. If the rate is back where it was, it was a blip: its bins are patched
  over and the old trend carries on. A blip's end is never a change of its own.
- It settles, once, when it proves a blip, when it has had time to sharpen, or when the next change opens.
- Silence is a change of its own, unless it is the drop just reported.
"""

import math
from dataclasses import dataclass

import numpy as np

from detector._adaptive import habits, noise, pyramid
from detector._adaptive.kernels import top_degree
from detector._adaptive.layout import AFTER, SILENCE, WINDOW, Row
from detector._adaptive.shape import LASTING, Fitter, Step, decays_within
from detector._adaptive.silence import faded
from detector._alarm import Alarm, Direction
from detector._grid import Floats, time_of

QUICK_BINS = 64
"""A return to the earlier rate within this many bins belongs to the same alarm."""
LONGEST_SETTLING = 4096
_FIRST_REVIEW = 4
M1, M2, M3, M4 = 3, 16, 5, -8
_SHORTEST_SETTLING = 16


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

    def examine(self, cells: pyramid.Cells) -> tuple[Fitter, Step]:
        """The best step near the one tested, which ends where `cells` do."""
        wait, reach = int(AFTER[self.test]) << self.level, max(2, int(AFTER[self.test]) // 2) << self.level
        near = cells.edges[-1] - wait
        fitter = Fitter(cells, near, self.sign, self.dispersion, top_degree(self.size))
        return fitter, fitter.step(near - reach, near + reach, decays_within(wait) if wait > 2 else np.array([LASTING]))


@dataclass(frozen=True, slots=True)
class Changes:
    """The rules above, for a bank's settings. Each method returns the alarms to report."""

    bin: float
    threshold: float
    direction: Direction

    def consider(self, row: Row, candidate: Candidate) -> list[Alarm]:
        age, level = int(row["age"]), candidate.level
        if age - (candidate.size << level) < row["since"][level] and candidate.test != SILENCE:
            return []  # another candidate of the same bin has just restarted the trend
        if candidate.test == SILENCE:
            return self._fall_silent(row, candidate)
        cells = pyramid.cells(row, age - (candidate.size << level))
        if cells.known.sum() < 6 or not cells.known[-1]:
            return []
        fitter, step = candidate.examine(cells)
        if step.evidence < 0.6 * (self.threshold * candidate.roughness) ** 2 or not step.jump:
            return []
        lead, lead_over_slow = fitter.lead_over_ramps(step)
        if lead < M4:
            row["since"][level:] = age
            return []
        # The foot of any smooth rise looks like a small step. The longer that took to see, the less a further wait
        # costs, and the more clearly the step must win.
        if lead_over_slow < np.clip(M1 * math.log2(max(age - step.position, 1) / M2), -4, M3):
            return []
        if self._belongs_to_latest(row, step, candidate.sign):
            alarms = self.review(row) if row["review"] else []
            if not row["change"]["end"] > step.low - 1:
                alarms += self.settle(row, step.low)
                row["since"], row["review"] = min(math.ceil(step.high), age), 0
            return alarms
        return self._open(row, candidate, step)

    def _belongs_to_latest(self, row: Row, step: Step, sign: int) -> bool:
        """Whether the step only ends the latest change, or is what that one left behind."""
        change = row["change"]
        if sign == change["sign"]:
            return bool(change["id"] and step.low <= change["end"] + 1 and step.high >= change["low"])
        waited = change["detected"] - change["position"]
        if not change["sign"] or change["end"] or step.low - change["position"] > max(QUICK_BINS, 4 * waited):
            return False
        earlier = change["before"] + change["slope"] * (step.position - change["position"])
        overshoot = sign * (step.before + step.jump - earlier)
        error = math.sqrt(change["noise"] * max(earlier, 0.1) / max(row["age"] - step.position, 1))
        return bool(overshoot < 3 * error + 0.2 * min(abs(step.jump), earlier))

    def _fall_silent(self, row: Row, candidate: Candidate) -> list[Alarm]:
        if row["silenced"] == row["last_event"]:
            return []
        last = row["silenced"] = int(row["last_event"])
        age, level, change = int(row["age"]), candidate.level, row["change"]
        stop = WINDOW - ((age - last) >> level)
        before = float(row["sums"][level, max(stop - 25, WINDOW - (age >> level)) : stop - 1].mean()) / 2**level
        before = max(before, 1 / (WINDOW << level))
        # The rate may have outlived its last event by about the usual wait between two.
        wait = candidate.dispersion / before
        low, high = last - 1.0, min(last + 2.5 * wait, age)
        recent = bool(change["sign"]) and not change["end"] and last - change["high"] <= QUICK_BINS
        if recent and change["sign"] < 0 and low <= change["high"] + min(2.5 * wait, 8):
            return []
        explained = recent and change["before"] * (age - last) >= 8 * change["noise"]
        if not explained and faded(
            pyramid.cells(row, max(age - (WINDOW << level), 0)).until(last), candidate.dispersion
        ):
            return []
        position = min(last + 0.7 * wait, (last + age) / 2)
        return self._open(row, candidate, Step(position, low, high, before, 0, -before, LASTING, 0, 0))

    def _open(self, row: Row, candidate: Candidate, step: Step) -> list[Alarm]:
        alarms = self.settle(row, step.low)
        age, change = int(row["age"]), row["change"]
        row["change"] = np.zeros((), change.dtype)
        change["sign"], change["level"], change["test"] = candidate.sign, candidate.level, candidate.test
        change["start"], change["since"] = age - (candidate.size << candidate.level), row["since"]
        change["detected"], change["raw_score"] = age, candidate.score
        change["score"] = abs(candidate.score) / candidate.roughness
        change["noise"], change["roughness"] = candidate.dispersion, candidate.roughness
        _record(change, step)
        place, on_schedule = habits.remember(
            row, row["origin"] + step.position, (step.high - step.low) / 2, step.before, step.jump, self.bin
        )
        change["memory"], change["open"] = place, True
        change["excused"] = on_schedule
        row["since"], row["review"] = min(math.ceil(step.high), age), age + _FIRST_REVIEW
        return alarms if on_schedule else alarms + self._report(row)

    def open_seasonal(self, row: Row, step: Step, score: float) -> list[Alarm]:
        """Report a departure from the daily or weekly shape, unless the latest change already accounts for it."""
        change, sign = row["change"], 1 if step.jump > 0 else -1
        recent = change["id"] and (row["age"] - change["detected"]) * self.bin < 86400
        if (recent and (sign == change["sign"] or change["detected"] >= step.low)) or not self._wanted(sign):
            return []
        row["alarms"] += 1
        first = self._alarm(row, int(row["alarms"]), step, int(row["age"]), score, False)
        return [first, self._alarm(row, first.id, step, int(row["age"]), score, True)]

    def _wanted(self, sign: int) -> bool:
        return self.direction in ("both", "up" if sign > 0 else "down")

    def _report(self, row: Row) -> list[Alarm]:
        change = row["change"]
        if not self._wanted(change["sign"]):
            return []
        row["alarms"] += 1
        change["id"] = row["alarms"]
        return [self._latest_alarm(row)]

    def review(self, row: Row) -> list[Alarm]:
        age, change = int(row["age"]), row["change"]
        detected, waited = int(change["detected"]), int(change["detected"] - change["position"])
        first = max(math.floor(change["low"]), int(change["since"][0]))
        in_reach = age - first < WINDOW - 4
        if in_reach and (end := _blip_end(row, first)):
            change["end"], row["review"] = end, 0
            alarms = self.settle(row)
            pyramid.patch(row, first, _excess(row, first, end))
            row["since"] = change["since"]
            memory = row["memories"][change["memory"]]
            memory["blip"] = True
            if not change["excused"]:
                noise.tally_blip(row, change["level"], change["test"], change["raw_score"])
            return alarms

        settling = detected + min(max(_SHORTEST_SETTLING, waited), LONGEST_SETTLING)
        watching = in_reach and age - detected < QUICK_BINS
        alarms = []
        if change["excused"] and row["memories"][change["memory"]]["blip"]:
            if not watching:  # what is usually a blip has lasted this time
                change["excused"], change["detected"] = False, age
                alarms = self._report(row) + self.settle(row)
        elif age >= settling:
            alarms = self.settle(row)
        again = detected + (1 << (age - detected).bit_length()) if watching else math.inf
        due = min(again, settling if change["open"] and settling > age else math.inf)
        row["review"] = due if due < math.inf else 0
        return alarms

    def settle(self, row: Row, until: float = math.inf) -> list[Alarm]:
        """Sharpen the open change, if there is one, on the bins before `until`."""
        change = row["change"]
        if not change["open"]:
            return []
        change["open"] = False
        if not change["id"]:
            return []
        cells = pyramid.cells(row, int(change["start"])).until(until)
        if change["test"] != SILENCE and cells.edges[-1] > change["detected"] and cells.known.sum() >= 6:
            size = int(change["detected"] - change["start"]) >> int(change["level"])
            fitter = Fitter(cells, change["position"], int(change["sign"]), change["noise"], top_degree(size))
            end, reach = float(change["end"] or math.inf), 1 + (change["high"] - change["low"]) / 2
            decays = decays_within(min(end, fitter.stop) - change["low"])
            step = fitter.step(change["low"] - reach, min(change["high"] + reach, change["detected"]), decays, end)
            if step.jump:
                _record(change, step)
                if (
                    step.evidence < (1.5 * self.threshold * change["roughness"]) ** 2
                    and not change["end"]
                    and row["trust"][change["level"]] < 0.5
                ):
                    noise.tally_blip(row, change["level"], change["test"], change["raw_score"])
                change["score"] = max(change["score"], math.sqrt(max(step.evidence, 0)) / change["roughness"])
                memory = row["memories"][change["memory"]]
                memory["bin"], memory["decay"] = row["origin"] + step.position, step.decay
                memory["jump"], memory["blur"] = step.jump, (step.high - step.low) / 2
        return [self._latest_alarm(row)]

    def _latest_alarm(self, row: Row) -> Alarm:
        change = row["change"]
        position, low, high, before, slope, jump = (float(change[name]) for name in _ESTIMATES)
        step = Step(position, low, high, before, slope, jump, LASTING, 0, 0)
        return self._alarm(row, int(change["id"]), step, int(change["detected"]), change["score"], not change["open"])

    def _alarm(self, row: Row, number: int, step: Step, detected: int, score: float, settled: bool) -> Alarm:
        return alarm_of(step, int(row["origin"]), self.bin, number, detected, score, settled)


def alarm_of(step: Step, origin: int, bin: float, number: int, detected: int, score: float, settled: bool) -> Alarm:
    def time(age: float) -> float:
        return time_of(origin + round(age, 2), bin)

    def rate(per_bin: float) -> float:
        return float(f"{per_bin / bin:.6g}")

    direction = "up" if step.jump > 0 else "down"
    times = time(step.position), (time(step.low), time(min(step.high, detected))), time(detected)
    return Alarm(
        number, "adaptive", direction, *times, rate(step.before), rate(step.jump), round(float(score), 2), settled
    )


_ESTIMATES = ("position", "low", "high", "before", "slope", "jump")


def _record(change: Row, step: Step) -> None:
    for name in _ESTIMATES:
        change[name] = getattr(step, name)


def _blip_end(row: Row, first: int) -> int:
    """The age from which the rate has been back on its old trend; 0 if it is not."""
    change, count = row["change"], int(row["age"]) - first
    counts = row["sums"][0, WINDOW - count :].astype(np.float64)
    trend = np.maximum(change["before"] + change["slope"] * (first + 0.5 + np.arange(count) - change["position"]), 0)
    deviation = math.sqrt(change["noise"] * max(change["before"], 0.1))
    excess = change["sign"] * (counts - trend)
    length = int(np.cumsum(excess - min(0.75 * deviation, abs(change["jump"]) / 2)).argmax()) + 1
    rest = count - length
    if rest < 3 or first + length <= change["position"]:
        return 0
    during, after = excess[:length].mean(), excess[length:].mean()
    roots = np.sqrt(np.maximum([counts[:length].mean(), counts[:length].mean() + change["sign"] * (after - during)], 0))
    ended = 2 * abs(roots[0] - roots[1]) > 3.5 * math.sqrt(change["noise"] * (1 / length + 1 / rest))
    back = abs(after) < min(2.5 * deviation * math.sqrt(1 / rest + 1 / 16), during / 4)
    return first + length if ended and back else 0


def _excess(row: Row, first: int, end: int) -> Floats:
    """What to take out of a blip's bins so that they look like those just before, noise and all."""
    counts, start = row["sums"][0].astype(np.float64), WINDOW - (int(row["age"]) - first)
    period = max(min(end - first, start, first), 1)
    offsets = np.arange(end - first)
    sources = offsets % period - period
    stand_ins = np.round(counts[start + sources] + row["change"]["slope"] * (offsets - sources))
    excess: Floats = counts[start + offsets] - np.maximum(stand_ins, 0)
    return excess
