"""Every alarm ends, and says how."""

import numpy as np
import pytest

from detector._adaptive import AdaptiveBank
from tests.detector.scenes import (
    AFTER,
    DAY,
    HOUR,
    MONDAY,
    T,
    after,
    alarms,
    between,
    close,
    clumps,
    ease,
    generator,
    median_run,
    poisson,
    wander,
)


@pytest.mark.parametrize(("factor", "length"), [(3, 4), (3, 600), (0.8, 1200), (0.1, 5000), (0, 600)])
def test_a_change_and_its_return_are_one_alarm(factor, length):
    t = np.arange(7000)
    rate = 200 * np.where(between(t, 1000, 1000 + length), factor, 1)
    (alarm,) = median_run(alarms(poisson(rate, seed)) for seed in range(3))
    assert alarm.outcome == "recovered" and alarm.ended_at == pytest.approx(1000 + length, abs=20)
    assert alarm.peak == pytest.approx(200 * factor, abs=45)
    assert (alarm.kind == "silence") == (factor == 0)


def test_a_gradual_return_is_a_recovery():
    (alarm,) = alarms(poisson(100 + 400 * (T >= 1000) * (1 - ease(T, 2000, 600))))
    assert alarm.outcome == "recovered" and 2300 < alarm.ended_at < 2700


def test_a_slight_change_on_a_wave_is_open_until_it_is_undone():
    (alarm,) = alarms(poisson(2e5 * (1 + 0.4 * np.sin(T / 190)) * (1 + 0.02 * between(T, 3000, 3150))))
    assert alarm.outcome == "recovered" and alarm.ended_at == pytest.approx(3150, abs=3)


def test_a_return_that_goes_far_past_the_earlier_rate_is_a_new_alarm():
    drop, rise = alarms(poisson(100 - 80 * between(T, 2000, 3000) + 200 * AFTER))
    assert (drop.outcome, rise.direction, rise.outcome) == ("recovered", "up", None)
    assert rise.rate_before == pytest.approx(100, rel=0.2)


def test_a_part_of_the_way_back_is_no_recovery():
    (alarm,) = alarms(poisson(1000 - 900 * (T >= 2000) + 300 * AFTER))
    assert alarm.outcome is None


@pytest.mark.parametrize("days", [0, 5])
def test_an_outage_from_noon_to_midnight_recovers(days):
    t = np.arange(0, (days + 2) * DAY, 60)
    outage = between(t, (days + 0.5) * DAY, (days + 1) * DAY)
    rate = 3000 * (1.3 - np.cos(2 * np.pi * t / DAY)) * np.where(outage, 0.02, 1)
    (alarm,) = after(alarms(poisson(rate), 60, MONDAY), MONDAY + (days + 0.5) * DAY)
    assert alarm.outcome == "recovered" and alarm.ended_at == pytest.approx(MONDAY + (days + 1) * DAY, abs=600)


def test_a_new_rate_is_accepted_a_slight_one_far_sooner_and_silence_never():
    t = np.arange(0, 3 * DAY, 10)
    large, slight, silent = (alarms(poisson(5000 * np.where(t >= HOUR, f, 1)), 10)[0] for f in (2, 1.08, 0))
    assert (large.outcome, slight.outcome, silent.outcome) == ("accepted", "accepted", None)
    assert large.ended_at == pytest.approx(HOUR + DAY, rel=0.05) and slight.ended_at < 3 * HOUR


def test_after_acceptance_the_way_back_is_news_and_nothing_else_is():
    rise, drop = alarms(poisson(100 + 100 * between(T, 1000, 3000)), accept_after=600)
    assert (rise.outcome, drop.direction, round(drop.time)) == ("accepted", "down", 3000)


def test_an_unwanted_change_and_its_return_are_both_nothing():
    assert alarms(poisson(100 + 200 * between(T, 2000, 3000)), direction="down") == []


def test_min_change_and_min_duration_hold_an_alarm_until_it_has_outgrown_them():
    (large,) = alarms(poisson(1000 * (1 + 0.1 * (T >= 2000)) * (1 + AFTER)), min_change=0.25)
    (long,) = alarms(poisson(100 + 200 * between(T, 2000, 2010) + 200 * AFTER), min_duration=30)
    assert (round(large.time), round(long.time)) == (3000, 3000) and 3029 <= long.detected_at <= 3035


def test_a_blip_leaves_what_is_expected_as_it_was():
    bank = AdaptiveBank(1)
    row = bank.add()
    close(bank, row, 0, poisson(20 + 300 * between(T[:1100], 1000, 1040)))
    assert bank.series(row, 90).expected == pytest.approx(20, abs=8)


@pytest.mark.parametrize(("kind", "events", "raised"), [("new", 1, True), ("jump", 1, False), ("jump", 30, True)])
def test_first_events_alarm_where_the_rate_is_known_to_have_been_zero(kind, events, raised):
    bank = AdaptiveBank(1)
    row = bank.add()
    bank.rise_from_zero(row, kind)
    found = close(bank, row, 0, np.append(events, np.zeros(99)))
    assert [(alarm.kind, alarm.rate_before) for alarm in found[:1]] == [(kind, 0)] * raised


@pytest.mark.parametrize("spike", [1, 30])
def test_the_end_of_an_outage_on_a_lumpy_stream_sets_off_no_run_of_alarms(spike):
    def extra(seed):
        counts = clumps(generator(seed), len(T), 3, 20) * ~between(T, 3000, 3200)
        counts[3205:3208] *= spike
        return len(after(alarms(counts), 3200 if spike == 1 else 3215))

    assert sum(map(extra, range(60))) <= 8


def test_an_outage_longer_than_the_trend_can_be_foreseen_does_not_end_in_a_rise_from_nothing():
    for seed in range(100):
        counts = poisson(1000 * wander(generator(seed), len(T), 100, 0.4) * ~between(T, 3000, 3200), seed)
        assert all(alarm.rate_before > 0 for alarm in alarms(counts, 60))


@pytest.mark.parametrize(("left", "hours"), [(0, 4), (0, 12), (0.3, 12)])
def test_a_fault_that_creeps_in_at_any_time_of_day_ends_when_it_is_over(left, hours):
    t = np.arange(6 * DAY // 60) * 60

    def ends(hour):
        start = 3 * DAY + hour * HOUR
        stop = start + hours * HOUR
        rate = 30_000 * (1 + 0.75 * np.sin(2 * np.pi * t / DAY)) * (1 - (1 - left) * ease(t, start, 1800) * (t < stop))
        found = [alarm for alarm in alarms(poisson(rate, hour), 60) if start < alarm.detected_at < stop + HOUR]
        recovered = {(alarm.direction, alarm.outcome) for alarm in found} == {("down", "recovered")}
        return recovered and max(alarm.ended_at for alarm in found) == pytest.approx(stop, abs=300)

    assert sum(map(ends, range(24))) >= 23


def test_a_slow_return_from_a_long_outage_is_no_rise():
    t = np.arange(5000) * 15

    def rose(seed):
        down = ease(t, 45_000, 300) * (1 - ease(t, 48_600 + seed, 300))
        return any(alarm.direction == "up" for alarm in alarms(poisson(300 * (1 - down), seed), 15))

    assert sum(map(rose, range(100))) <= 3


def test_the_end_of_a_fault_that_only_earlier_days_showed_is_no_rise():
    t = np.arange(11 * DAY // 60) * 60

    def rose(hour):
        start, random = 9 * DAY + hour * HOUR, generator(hour)
        rate = 300 * (1 + 0.75 * np.sin(2 * np.pi * t / DAY)) * random.gamma(25, 1 / 25, len(t))
        counts = random.poisson(rate * (1 - 0.7 * ease(t, start, 1800) * (t < start + 4 * HOUR)))
        return any(alarm.direction == "up" for alarm in after(alarms(counts, 60), start))

    assert sum(map(rose, range(24))) <= 1
