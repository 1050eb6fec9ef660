import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector import DerivativeDetector, argmax_estimate, choose_parameters, d_max, discrete_derivative, simulate
from detector._bank import STATES
from detector._derivative import DerivativeBank
from detector._stream import StreamDetector

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)
orders, steps = st.integers(1, 12), st.integers(1, 5)


def naive(counts, order, steps, t):
    """The paper's formula, in Python's exact integers, with times in bins."""
    terms = range(order + 1)
    return sum((-1) ** (order - j) * math.comb(order, j) * sum(counts[: t + (j - order + 1) * steps]) for j in terms)


def sinusoid(jump, time, seed, bin=0.01):
    return simulate.smooth_plus_jumps(
        lambda t: 1e6 * (1 + np.sin(t)), [(time, jump, 1)], duration=20, bin=bin, seed=seed
    )


def alarms_of(detector, times, counts):
    return detector.update_many(times, counts) + detector.finish()


@seeded
@given(orders, steps, st.lists(st.integers(0, 2**40), min_size=70, max_size=90), st.sampled_from([0, -40, 1766286000]))
def test_the_ring_and_the_whole_series_equal_the_formula(order, steps, counts, origin):
    detector = DerivativeDetector(order, steps, jump=1e30, bin=1)
    expected = [naive(counts, order, steps, t) for t in range((order - 1) * steps, len(counts) - steps + 1)]
    values = []
    for index, count in enumerate(counts):
        detector.update(origin + index, count)
        detector.advance(origin + index + 1)
        values.append(detector.value)
    assert np.isnan(values[: order * steps - 1]).all()
    assert values[order * steps - 1 :] == [events / steps for events in expected]
    t, whole = discrete_derivative(origin + np.arange(len(counts)), order, steps, counts=counts, bin=1)
    assert whole.tolist() == expected
    assert t[0] == origin + (order - 1) * steps


@seeded
@given(orders, steps, st.data())
def test_a_count_that_is_a_polynomial_of_lower_degree_gives_zero(order, steps, data):
    factors = data.draw(st.lists(st.integers(0, 9), min_size=order, max_size=order))
    totals = [sum(factor * math.comb(t, degree) for degree, factor in enumerate(factors)) for t in range(71)]
    detector = DerivativeDetector(order, steps, jump=1e-3, bin=1)
    assert alarms_of(detector, range(70), np.diff(totals)) == []
    assert detector.value == 0


@seeded
@given(orders, steps, st.lists(st.tuples(st.floats(0, 300), st.integers(0, 50)), max_size=40), st.integers(0, 40))
def test_holding_bins_back_changes_no_alarm(order, steps, events, cut):
    events = sorted(events)
    times, counts = np.array(events).reshape(-1, 2).T
    plain = StreamDetector(DerivativeBank(1, order, steps, jump=60))
    detector = DerivativeDetector(order, steps, jump=60, bin=1)
    for event in events[:cut]:
        assert detector.update(*event) == plain.update(*event)
    assert alarms_of(detector, times[cut:], counts[cut:]) == alarms_of(plain, times[cut:], counts[cut:])


def test_one_event_counts_at_epoch_times_after_the_total_has_wrapped_round():
    counts = np.full(3000, 2**52)
    counts[2900:] += 1
    detector = DerivativeDetector(order=3, delta=0.04, jump=150, bin=0.01)
    first, _ = alarms_of(detector, 1766286000 + np.arange(3000) / 100, counts)
    assert first.detected_at == 1766286029.03


@pytest.mark.parametrize("order", range(2, 13))
@pytest.mark.parametrize("jump", [1e10, -1e10])
def test_every_order_gives_one_alarm_at_the_jump(order, jump):
    table = simulate.smooth_plus_jumps(2e10, [(30.3, jump)], duration=70, bin=0.05, seed=order)
    first, settled = alarms_of(DerivativeDetector(order, 1, jump=1e10), *table)
    assert first.direction == settled.direction == ("up" if jump > 0 else "down")
    assert settled.time == pytest.approx(30.3, abs=0.05)
    assert (settled.rate_before, settled.jump) == pytest.approx((2e10, jump), rel=0.02)


def test_order_one_is_a_threshold_on_the_rate():
    first, settled = alarms_of(DerivativeDetector(1, 4, jump=300, bin=1), range(30), [100] * 20 + [200] * 10)
    assert (first.detected_at, settled.time, settled.direction) == (22, 20, "up")


def test_it_fires_at_half_the_jump():
    def fires(size):
        return bool(alarms_of(DerivativeDetector(2, 5, jump=100, bin=1), range(60), [70] * 30 + [70 + size] * 30))

    assert [fires(size) for size in (-50, -49, 49, 50)] == [True, False, False, True]


@pytest.mark.parametrize(("jump", "bin"), [(160_000, 0.01), (70_000, 0.01), (200_000, 0.12)])
def test_ringing_misleads_neither_time_nor_direction_nor_range(jump, bin):
    right, covered = 0, 0
    for seed, time in enumerate(np.linspace(5, 15, 40)):
        alarms = alarms_of(DerivativeDetector(4, 0.12, jump=170_000, bin=bin), *sinusoid(jump, time, seed, bin))
        right += [(a.direction, abs(a.time - time) < 0.05) for a in alarms if a.settled] == [("up", True)]
        covered += any(a.settled and a.time_range[0] <= time <= a.time_range[1] for a in alarms)
    assert right >= 38
    assert covered >= 35


def test_the_plain_argmax_is_a_lobe_late_and_the_strongest_candidate_is_not():
    times, counts = sinusoid(160_000, 9, seed=1)
    assert argmax_estimate(times, 4, 0.12, counts=counts, bin=0.01) == pytest.approx(9.12, abs=0.015)
    strongest = DerivativeBank(0.01, 4, 0.12, jump=1).strongest(0, counts.astype(float))
    assert (strongest.direction, strongest.time) == ("up", pytest.approx(9, abs=0.01))


def test_the_incomplete_last_bin_of_raw_events_does_not_win_the_argmax():
    times = np.concatenate([np.arange(0, 50.05, 0.001), np.arange(20, 50, 0.005)])
    assert argmax_estimate(times, 2, 1, bin=1) == 20


def test_a_spike_of_one_day_is_one_alarm_upward():
    counts = np.random.default_rng(1).poisson(8, 60) + 60 * (np.arange(60) == 40)
    _, settled = alarms_of(DerivativeDetector(2, 86400, 80 / 86400, bin=86400), np.arange(60) * 86400, counts)
    assert (settled.direction, settled.time // 86400) == ("up", 40)


def test_a_blip_that_crosses_only_on_a_negative_lobe_is_still_upward():
    counts = 1000 + 2000 * (np.arange(400) == 200)
    first, settled = alarms_of(DerivativeDetector(4, 10, jump=1000, bin=1), range(400), counts)
    assert (first.detected_at, settled.direction, settled.time) == (211, "up", 200)


def test_detections_keep_their_distance_and_wait_for_a_full_ring():
    counts = np.random.default_rng(1).poisson(1000, 200)
    alarms = alarms_of(DerivativeDetector(3, 4, jump=1e-6, bin=1), range(200), counts)
    assert [a.detected_at for a in alarms if a.settled] == list(range(16, 200, 25))


def test_delta_is_rounded_to_whole_bins():
    table = simulate.smooth_plus_jumps(lambda t: 1e4 + 500 * t, [(50, 5000)], duration=100, bin=1, seed=1)
    rounded, exact = (alarms_of(DerivativeDetector(3, delta, 5000, bin=1), *table) for delta in (4.3, 4))
    assert rounded == exact
    assert len(exact) == 2


def test_status_and_series_follow_a_stream_into_silence():
    detector = StreamDetector(bank := DerivativeBank(1, 2, 5, jump=100))
    states = []
    for time in range(60):
        detector.update(time, 80 * (time < 30))
        states.append(STATES[bank.status(np.array([0])).state[0]])
    assert states == ["warming"] * 15 + ["watching"] * 19 + ["alarmed"] + ["silent"] * 25
    series = bank.series(0, span=30)
    assert (series.start, series.rate[:2].tolist(), series.score.max(), series.threshold) == (29, [80, 0], 80, 50)
    assert series.expected[5] == 80


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": 0}, "order"),
        ({"order": 13}, "order"),
        ({"order": 2.5}, "order"),
        ({"delta": math.nan}, "delta"),
        ({"jump": -1}, "jump"),
        ({"jump": "big"}, "jump"),
        ({"bin": 2}, "delta must be from 1 to 4096 times bin"),
        ({"bin": 1e-300}, "delta must be from 1 to 4096 times bin"),
        ({"direction": "sideways"}, "direction"),
    ],
)
def test_bad_settings_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        DerivativeDetector(**{"order": 2, "delta": 1, "jump": 1} | change)


def test_a_series_too_long_or_too_short_is_refused():
    with pytest.raises(ValueError, match="at most"):
        discrete_derivative([0, 1e10], 2, 1)
    with pytest.raises(ValueError, match="at least"):
        argmax_estimate([], 2, 1)


def test_the_parameter_rule_takes_the_least_order_that_will_do():
    assert choose_parameters(1e6, 10_001) == pytest.approx((2, 0.01))
    assert choose_parameters(1e6, 9_999) == pytest.approx((3, 10**-1.2))
    with pytest.raises(ValueError, match="need a jump above"):
        choose_parameters(1e6, 1000)


def test_d_max_pairs_times_in_order():
    assert [d_max([], []), d_max([5, 1], [2, 8]), d_max([1], [1, 2])] == [0, 3, math.inf]
