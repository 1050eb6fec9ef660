"""What is no change: noise of every kind, ordinary trends, and the ways of senders."""

import numpy as np
import pytest

from detector import AdaptiveDetector
from detector._adaptive import AdaptiveBank
from tests.detector.scenes import AFTER, T, after, alarms, between, close, clumps, generator, poisson, wander


def test_false_alarms_on_poisson_noise_come_at_about_the_budgeted_rate():
    assert 20 <= len(alarms(poisson(np.full(150_000, 50)), false_alarm_interval=3000)) <= 70


@pytest.mark.parametrize(
    "rate",
    [
        np.full(20_000, 0.01),
        1e6 * (1.001 + np.sin(T / 90)),
        1e4 * (1 + np.cos(T / 100)),
        1e5 * (1.2 + np.sin(T / 12)),
        np.exp(T / 1000),
        1e6 * np.exp(-T / 50),
        5e3 * (1 + 0.2 / (1 + np.exp((2000 - T) / 40))),
        1e4 * (1 + 0.2 * np.exp(-(((T - 2000) / 150) ** 2))),
    ],
    ids=["sparse", "large wave", "wave through zero", "fast wave", "growth", "fade", "sigmoid", "hump"],
)
def test_a_smooth_trend_stays_quiet(rate):
    assert alarms(poisson(rate)) == []


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda random, size: random.poisson(80 * random.gamma(3, 1 / 3, size)), 1),
        (lambda random, size: random.poisson(300 * wander(random, size, 200, 0.2)), 3),
        (lambda random, size: clumps(random, size, 1, 8), 1),
        (lambda random, size: clumps(random, size, 0.01, 30), 25),
        (lambda random, size: random.poisson(400 * (np.arange(size) % 5 == 0)), 0),
    ],
    ids=["overdispersed", "wandering", "clumps", "rare clumps", "batches"],
)
def test_noise_that_is_not_poisson_does_not_flood(noise, most):
    assert len(alarms(noise(generator(), 30_000))) <= most


@pytest.mark.parametrize("catch_up", [0, 100])
def test_a_sender_that_misses_a_beat_is_no_change_but_an_empty_minute_is(catch_up):
    counts = poisson(np.where(T % 701 == 500, 0, 100) + catch_up * (T % 701 == 501))
    assert alarms(counts) == []
    assert alarms(counts, bin=60)[0].direction == "down"


@pytest.mark.parametrize("period", [3, 5, 7])
def test_a_rise_in_counts_that_come_in_batches_is_found(period):
    (alarm,) = alarms(poisson((T % period == 0) * (500 + 1000 * AFTER)))
    assert alarm.direction == "up" and alarm.detected_at < 3200


@pytest.mark.parametrize("period", [10, 15, 30, 60])
def test_a_new_sender_that_reports_now_and_then_is_no_change(period):
    assert alarms(poisson((T[:1000] % period == 0) * 500)) == []


def test_a_new_stream_that_comes_to_life_is_a_change():
    (alarm,) = alarms(poisson((T[:200] >= 50) * 20))
    assert round(alarm.time) == 50 and alarm.detected_at <= 58


@pytest.mark.parametrize("unit", [1e-6, 0.37, 1234.5])
def test_steady_values_have_no_poisson_floor_whatever_their_unit(unit):
    (alarm,) = alarms(unit * (1 + 0.1 * AFTER) * generator().normal(1, 0.01, T.size), 60)
    assert alarm.detected_at <= 3002 * 60 and alarm.jump * 60 == pytest.approx(0.1 * unit, rel=0.2)


def test_whole_counts_that_are_steady_have_none_either():
    (alarm,) = alarms(np.round((100 + 12 * AFTER) * generator().normal(1, 0.01, T.size)), 60)
    assert 0 < alarm.detected_at - 3000 * 60 <= 120


def test_counts_spread_over_two_bins_keep_the_floor():
    counts = poisson(np.full(30_001, 150))
    assert alarms((counts - counts // 2)[1:] + (counts // 2)[:-1], 15) == []


def test_a_stream_is_watching_only_once_it_would_catch_a_doubling():
    caught = []
    for seed, rate in enumerate([2, 20, 500] * 10):
        detector, random, second = AdaptiveDetector(), generator(seed), 0
        while detector.state == "warming":
            assert detector.detectable_jump is None
            detector.update(second, int(random.poisson(rate)))
            second += 1
        caught.append(bool(detector.update_many(second + np.arange(400), random.poisson(2 * rate, 400))))
    assert sum(caught) >= 26


@pytest.mark.parametrize("rate", [1, 50, 1e5])
def test_a_jump_of_the_detectable_size_is_mostly_caught_and_a_third_of_it_is_not(rate):
    caught = {1: 0, 1 / 3: 0}
    for seed in range(12):
        history = poisson(np.full(3000, rate), seed)
        for share in caught:
            detector = AdaptiveDetector()
            detector.update_many(np.arange(3000), history)
            risen = poisson(np.full(60, rate + share * detector.detectable_jump), seed + 100)
            caught[share] += bool(detector.update_many(np.arange(3000, 3060), risen))
    assert caught[1] >= 4 and caught[1 / 3] <= 3


def test_a_trend_that_touches_zero_is_no_silence():
    assert sum(len(alarms(poisson(1e4 * (1 + np.cos(T[:700] / 100)), seed))) for seed in range(100)) <= 1


def test_a_long_fault_does_not_make_the_swings_after_it_look_large():
    t = np.arange(8000)
    rates = (300 * wander(generator(seed), t.size, 200, 0.15) * (1 + 3 * between(t, 1000, 4000)) for seed in range(8))
    assert sum(len(after(alarms(poisson(rate, seed)), 4100)) for seed, rate in enumerate(rates)) <= 4


def test_a_deep_wave_is_no_ramp():
    t = np.arange(12_000)
    waves = (2000 * (1 + 0.9 * np.sin(t / (300 + 40 * seed) + seed)) for seed in range(4))
    assert sum(len(after(alarms(poisson(rate, seed)), 2000)) for seed, rate in enumerate(waves)) <= 1


def test_a_rate_that_wanders_gets_a_wider_margin():
    rates = (2000 * wander(generator(seed), 20_000, 10, 0.1) for seed in range(15))
    assert sum(len(alarms(poisson(rate, seed), false_alarm_interval=1e5)) for seed, rate in enumerate(rates)) <= 13


def test_a_stream_that_shifts_a_little_all_the_time_goes_quiet():
    found = 0
    for seed in range(4):
        random = generator(seed)
        levels = random.uniform(1, 1.35, 100)[np.cumsum(random.random(8000) < 1 / 250)]
        found += len(after(alarms(random.poisson(5000 * levels * random.lognormal(0, 0.02, 8000))), 3000))
    assert found <= 11


@pytest.mark.parametrize(("length", "learnt"), [(3, True), (200, False)])
def test_a_slight_alarm_that_is_soon_over_is_a_lesson_about_the_noise(length, learnt):
    bank = AdaptiveBank(1.0)
    row = bank.add()
    assert close(bank, row, 0, poisson(10_000 + 2000 * between(T, 3000, 3000 + length)))[-1].outcome == "recovered"
    assert bank.dump(np.array([row]))["noise"]["tails"][..., -4:].any() == learnt


def test_events_in_clumps_stay_near_a_loose_budget():
    """The budget is two alarms a run."""
    runs = [alarms(clumps(generator(seed), 20_000, 3, 20), false_alarm_interval=1e4) for seed in range(200)]
    assert np.mean([len(found) for found in runs]) < 2.5
