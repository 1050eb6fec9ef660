"""What every detector, and the bank behind it, must do."""

import io
import math
import pickle
from dataclasses import astuple
from functools import partial
from itertools import pairwise
from types import NoneType

import numpy as np
import pytest

from detector import AdaptiveDetector, DerivativeDetector, simulate
from detector._bank import WARMING, WATCHING

DETECTORS = {
    "adaptive": partial(AdaptiveDetector, bin=1.0),
    "derivative": partial(DerivativeDetector, order=3, delta=8, jump=150, bin=1.0),
}
RISE, DROP, BINS = 250, 520, 800


@pytest.fixture(params=DETECTORS)
def make(request):
    return DETECTORS[request.param]


def changing(seed=1):
    jumps = [(RISE, 200), (DROP, -200)]
    return simulate.smooth_plus_jumps(lambda t: 100 + t / 20, jumps, duration=BINS, bin=1, seed=seed)[1]


def run(detector, counts, origin=0):
    return detector.update_many(origin + np.arange(len(counts)), counts) + detector.finish()


def close(bank, rows, starts, lines):
    """Close a line of counts for each row. Returns each row's alarms."""
    starts, lengths = np.array(starts), np.array([len(line) for line in lines])
    owners = np.repeat(np.arange(len(rows)), lengths)
    bins = np.concatenate([start + np.arange(len(line)) for start, line in zip(starts, lines, strict=True)])
    found = bank.close(np.array(rows), starts, starts + lengths, owners, bins, np.concatenate(lines).astype(float))
    return [[alarm for owner, alarm in found if owner == row] for row in rows]


def stepping(jump, seed=1):
    """One change, which stays."""
    return simulate.smooth_plus_jumps(lambda t: 400 + t / 20, [(RISE, jump)], duration=DROP, bin=1, seed=seed)[1]


def stages(alarms):
    return [(alarm.id, alarm.direction, alarm.settled, alarm.outcome) for alarm in alarms]


@pytest.mark.parametrize("unit", [1, 1.0137], ids=["whole", "fractions"])
@pytest.mark.parametrize(("direction", "jump"), [("up", 300), ("down", -300)])
def test_a_change_is_reported_and_then_settled_once(make, direction, jump, unit):
    first, settled = alarms = run(make(), stepping(jump) * unit)
    assert stages(alarms) == [(1, direction, False, None), (1, direction, True, None)]
    assert RISE < first.detected_at == settled.detected_at <= RISE + 8
    assert settled.time == pytest.approx(RISE, abs=1)
    assert (settled.rate_before, settled.jump) == pytest.approx((412 * unit, jump * unit), rel=0.2)
    for alarm in alarms:
        assert alarm.time_range[0] <= alarm.time <= alarm.time_range[1]
        assert (alarm.kind, alarm.score > 0, alarm.ended_at) == ("jump", True, None)
        assert {type(value) for value in (*astuple(alarm), *alarm.time_range)} <= {
            int,
            str,
            float,
            tuple,
            bool,
            NoneType,
        }


def test_a_return_ends_an_adaptive_alarm_and_is_a_change_of_its_own_for_the_derivative(make):
    bank = make()._bank
    (alarms,) = close(bank, [row := bank.add()], [0], [changing()])
    if alarms[0].method == "adaptive":
        assert stages(alarms) == [(1, "up", False, None), (1, "up", True, None), (1, "up", True, "recovered")]
        assert alarms[-1].ended_at == pytest.approx(DROP, abs=2)
        assert alarms[-1].peak == pytest.approx(326, rel=0.2)
    else:
        steps = [(False, None), (True, None), (True, "accepted")]
        assert stages(alarms) == [(*alarm, *step) for alarm in ((1, "up"), (2, "down")) for step in steps]
    assert bank.open_alarms(row) == []


def test_endings_are_given_only_to_those_who_ask():
    plain, asking = run(AdaptiveDetector(), changing()), run(AdaptiveDetector(endings=True), changing())
    assert (plain, [alarm.outcome for alarm in asking]) == (asking[:2], [None, None, "recovered"])


@pytest.mark.parametrize("outcome", ["accepted", "expired"])
def test_an_alarm_that_is_ended_from_outside_settles_first_and_does_not_come_back(make, outcome):
    bank, counts = make()._bank, stepping(300)
    ((first,),) = close(bank, [row := bank.add()], [0], [counts[: RISE + 6]])
    assert [alarm.id for alarm in bank.open_alarms(row)] == [first.id]
    assert bank.end(row, outcome, first.id + 1) == []
    _, ended = reports = [alarm for _, alarm in bank.end(row, outcome, first.id)]
    assert stages(reports) == [(1, "up", True, None), (1, "up", True, outcome)]
    assert (ended.detected_at, ended.ended_at) == (first.detected_at, RISE + 6)
    assert bank.open_alarms(row) == bank.end(row, outcome) == []
    if outcome == "accepted":  # An expired one's row is about to be removed.
        assert close(bank, [row], [RISE + 6], [counts[RISE + 6 :]]) == [[]]


@pytest.mark.parametrize(("wanted", "jump"), [("up", 300), ("down", -300)])
def test_only_the_wanted_direction_is_reported(make, wanted, jump):
    assert [(a.id, a.direction) for a in run(make(direction=wanted), stepping(jump))] == [(1, wanted)] * 2
    assert run(make(direction=wanted), stepping(-jump)) == []


@pytest.mark.parametrize("seed", range(3))
def test_any_split_into_calls_gives_the_same_alarms(make, seed):
    rng = np.random.default_rng(seed)
    times = simulate.event_times(np.arange(BINS), changing(seed), bin=1, seed=rng)
    whole, pieces, found = make(), make(), []
    for piece in np.split(times, np.sort(rng.integers(len(times), size=30))):
        if rng.random() < 0.3:
            found += [alarm for time in piece.tolist() for alarm in pieces.update(time)]
        else:
            found += pieces.update_many(rng.permutation(piece))
    assert found + pieces.finish() == whole.update_many(times) + whole.finish() != []
    assert pieces.late == 0


def test_each_alarm_is_returned_by_the_call_that_closes_its_bin(make):
    detector, counts, found = make(), changing(), []
    for time, count in enumerate(counts):
        alarms = detector.update(time, count) + detector.advance(time + 1)
        assert all(alarm.detected_at == time + 1 for alarm in alarms if not alarm.settled)
        found += alarms
    assert found + detector.finish() == run(make(), [*counts, 0])


def test_epoch_times_give_the_same_changes(make):
    origin = 1_766_286_000
    times = [alarm.time - origin for alarm in run(make(), stepping(300), origin) if alarm.settled]
    assert times == pytest.approx([RISE], abs=1)


@pytest.mark.parametrize("cut", [0, 5, RISE + 6])
def test_a_pickled_detector_carries_on(make, cut):
    detector, counts = make(), changing()
    found = [alarm for time in range(cut) for alarm in detector.update(time, counts[time])]
    assert found + run(pickle.loads(pickle.dumps(detector)), counts[cut:], cut) == run(make(), counts)


def test_finish_settles_an_open_alarm_once(make):
    detector = make()
    (first,) = detector.update_many(range(RISE + 7), changing()[: RISE + 7])
    (settled,) = detector.finish()
    assert (settled.id, settled.detected_at, settled.settled) == (first.id, first.detected_at, True)
    assert detector.finish() == []


def test_finish_invents_no_drop_from_part_of_a_bin(make):
    assert run(make(), [10_000] * 200 + [1]) == []
    assert make().finish() == []


def test_silence_is_a_drop_and_a_huge_gap_is_cheap(make):
    detector = make()
    assert detector.update_many(range(200), [300] * 200) == []
    # Bin by bin, this would never end.
    alarms = detector.advance(1e14)
    assert [(a.direction, a.settled) for a in alarms] == [("down", False), ("down", True)]
    assert alarms[1].time == pytest.approx(200, abs=1)


def test_events_for_a_closed_bin_are_counted_as_late_and_left_out(make):
    detector, counts = make(), changing()
    found = detector.update_many(range(100), counts[:100])
    found += detector.update(98.9, 5000) + detector.update_many([3, 98], [7000, 1]) + detector.advance(50)
    assert found + run(detector, counts[100:], 100) == run(make(), counts)
    assert detector.late == 12_001


def test_fractions_in_one_bin_add_up_however_they_come(make):
    counts = stepping(300) + 0.5
    halves = make().update_many(np.arange(2 * DROP) / 2, np.repeat(counts / 2, 2))
    assert halves == make().update_many(range(DROP), counts) != []
    detector = make()
    detector.update(5)
    detector.update(1, 0.25)
    assert detector.late == 0.25


def test_a_time_within_rounding_of_an_edge_is_on_it(make):
    one, many = make(bin=0.01), make(bin=0.01)
    for time in (0.285, 0.29, 0.289):
        one.update(time)
        many.update_many([time])
    assert one.late == many.late == 1


@pytest.mark.parametrize(
    ("time", "count", "cause"),
    [(time, 1, "time") for time in (math.nan, math.inf, -math.inf, 1e300)]
    + [(99.5, count, "count") for count in (-1, -0.5, math.nan, math.inf, 2**60)],
)
def test_bad_input_is_named_and_changes_nothing(make, time, count, cause):
    detector, counts = make(), changing()
    detector.update_many(range(100), counts[:100])
    with pytest.raises(ValueError, match=cause):
        detector.update(time, count)
    with pytest.raises(ValueError, match=cause):
        detector.update_many([700, time], [1, count])
    assert run(detector, counts[100:], 100) == run(make(), counts)


def test_columns_of_the_wrong_shape_or_kind_are_refused(make):
    for arguments in [([1, 2], [1]), ([[1, 2]],), (np.array(["2020-01-01"], "datetime64[ms]"),)]:
        with pytest.raises(ValueError, match="times"):
            make().update_many(*arguments)


def test_rows_fed_together_equal_rows_fed_alone(make):
    bank, starts, lines = make()._bank, [0, 37, -500, 0], [changing(seed) for seed in range(4)]
    rows = [bank.add() for _ in lines]
    together = [[] for _ in rows]
    for low, high in pairwise([0, 1, 100, *range(RISE - 2, RISE + 12), 600, BINS]):
        found = close(bank, rows, np.add(starts, low), [line[low:high] for line in lines])
        together = [before + now for before, now in zip(together, found, strict=True)]
    assert together == [close(bank, [bank.add()], [s], [line])[0] for s, line in zip(starts, lines, strict=True)]
    assert all(together)


def test_a_row_saved_in_the_middle_of_an_alarm_carries_on_in_another_bank(make):
    bank, other, counts, cut = make()._bank, make()._bank, changing(), RISE + 6
    row = bank.add()
    assert [alarm.settled for alarm in close(bank, [row], [0], [counts[:cut]])[0]] == [False]
    np.save(saved := io.BytesIO(), bank.dump(np.array([row])), allow_pickle=False)
    loaded = other.load(np.load(io.BytesIO(saved.getvalue()), allow_pickle=False))
    assert close(other, loaded, [cut], [counts[cut:]]) == close(bank, [row], [cut], [counts[cut:]]) != [[]]


@pytest.mark.parametrize("gap", [1, 7, 600, 10**12])
def test_an_unknown_gap_raises_nothing_and_the_watch_resumes(make, gap):
    bank, counts = make()._bank, np.random.default_rng(gap).poisson(300, 600)
    row = bank.add()
    assert close(bank, [row], [0], [counts[:300]]) == [[]]
    assert close(bank, [row], [300 + gap], [counts[300:400]]) == [[]]
    (alarms,) = close(bank, [row], [400 + gap], [counts[400:] + 300])
    assert {(alarm.id, alarm.direction) for alarm in alarms} == {(1, "up")}


def test_an_alarm_cut_short_by_an_unknown_gap_still_settles_once(make):
    bank, counts = make()._bank, changing()
    row = bank.add()
    (before,) = close(bank, [row], [0], [counts[: RISE + 6]])
    (after,) = close(bank, [row], [RISE + 50], [counts[RISE + 50 : DROP]])
    assert [(alarm.id, alarm.settled) for alarm in before + after if not alarm.outcome] == [(1, False), (1, True)]


def test_a_new_or_reused_row_warms_up_and_then_watches(make):
    bank = make()._bank
    used = bank.add()
    expected = close(bank, [used], [0], [changing()])
    bank.remove(used)
    rows = np.array([bank.add()])
    status = bank.status(rows)
    assert (status.state[0], status.bins_to_watch[0] > 0, np.isnan(status.detectable_jump[0])) == (WARMING, True, True)
    assert not np.isfinite(bank.series(rows[0], 60).rate).any()
    close(bank, rows, [0], [changing()[:200]])
    status = bank.status(rows)
    assert (status.state[0], status.bins_to_watch[0]) == (WATCHING, 0)
    assert status.rate[0] == pytest.approx(110, rel=0.15)
    assert 0 < status.detectable_jump[0] < 110
    assert close(bank, rows, [200], [changing()[200:]]) == expected


def test_a_survey_crosses_its_threshold_at_the_change_and_the_strongest_candidate_is_there(make):
    bank, counts = make()._bank, changing()[:DROP].astype(float)
    survey = bank.survey(1000, counts)
    assert (survey.start, survey.step, survey.rate.tolist()) == (1000, 1, counts.tolist())
    assert RISE <= np.argmax(survey.score >= survey.threshold) < RISE + 8
    assert bank.strongest(1000, counts).time == pytest.approx(1000 + RISE, abs=1)
    assert bank.strongest(0, np.zeros(0)) is None
    assert bank.strongest(0, np.zeros(100)) is None
