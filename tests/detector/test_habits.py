"""What a stream usually does goes quiet, and never hides what it does not."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.detector.scenes import (
    DAY,
    HOUR,
    MONDAY,
    after,
    alarms,
    between,
    ease,
    generator,
    median_run,
    poisson,
    wander,
)


@pytest.mark.parametrize(("period", "phase", "width"), [(60, 0, 1), (60, 30, 4), (95, 40, 2), (HOUR, 900, 30)])
def test_a_scheduled_burst_is_learnt_and_one_off_schedule_still_alarms(period, phase, width):
    seconds = np.arange(8 * period)
    odd = 6 * period + phase + period // 2
    bursts = ((seconds - phase) % period < width) | ((seconds >= odd) & (seconds < odd + width))
    *early, last = alarms(poisson(20 + 200 * bursts))
    assert len(early) <= 3 and all(alarm.time < 4 * period for alarm in early)
    assert round(last.time) == pytest.approx(odd, abs=1)


def test_a_scheduled_burst_that_does_not_end_is_reported():
    seconds = np.arange(3000)
    last = alarms(poisson(20 + 200 * ((seconds % 300 // 5 == 20) | (seconds >= 2500))))[-1]
    assert round(last.time) == pytest.approx(2500, abs=1)


@pytest.mark.parametrize(("usual", "further"), [(0.3, 0.02), (3, 20)])
def test_a_usual_change_that_goes_on_or_further_alarms(usual, further):
    t = np.arange(6 * HOUR)
    rate, sixth = 200 * np.where(between(t % HOUR, 1800, 1920), usual, 1), 5.5 * HOUR
    assert after(alarms(poisson(rate)), 3 * HOUR) == []
    for changed, delay in (
        (np.where(t >= sixth, 200 * usual, rate), 240),
        (np.where(between(t, sixth, sixth + 120), 200 * further, rate), 10),
    ):
        assert sixth < after(alarms(poisson(changed)), 3 * HOUR)[0].detected_at < sixth + delay


def test_frequent_blips_go_quiet_and_a_lasting_one_does_not():
    t = np.arange(8000)
    starts = np.cumsum(generator().uniform(200, 700, 12)).astype(int)
    dips = sum(between(t, start, start + 3) for start in starts[starts < 7400]) + (t >= 7500)
    *early, last = alarms(poisson(1000 - 700 * dips))
    assert len(early) <= 6 and 7500 < last.detected_at < 7520


def test_a_crash_loop_is_no_habit():
    t = np.arange(-3000, 3000)
    found = alarms(poisson(50 * ((t < 0) | (t % 330 >= 300))))
    assert len(found) == 10 and found[-1].outcome is None


@pytest.mark.parametrize("bin", [1, 60])
def test_a_heartbeat_is_missed_by_its_third_lost_beat_until_it_is_back(bin):
    beats = np.arange(30, 4 * HOUR, 60) + generator().integers(-2, 3, 240)
    counts = np.bincount(beats[~between(beats, 3 * HOUR, 3.5 * HOUR)] // bin)
    (alarm,) = after(alarms(counts, bin), HOUR)
    assert (alarm.direction, alarm.outcome) == ("down", "recovered") and alarm.detected_at <= 3 * HOUR + 180


def test_events_at_random_are_no_heartbeat():
    runs = [alarms(poisson(np.full(50_000, 0.5), seed), HOUR) for seed in range(5)]
    assert sum(alarm.kind == "missed" for found in runs for alarm in found) <= 2


def runs(moments, minutes=10):
    """Counts by the minute of a job among other events, its first minute, and the end."""
    start, t = moments[0] - DAY, np.arange(moments[0] - DAY, moments[-1] + 2 * HOUR, 60)
    return 20 + 500.0 * sum(between(t, moment, moment + 60 * minutes) for moment in moments[:-1]), start


@pytest.mark.parametrize(
    "dates",
    [
        [(3, day) for day in range(20, 32)] + [(4, day) for day in range(1, 4)],
        [(month, 15) for month in range(1, 8)],
        [(1, 31), (2, 28), (3, 31), (4, 30), (5, 31), (6, 30), (7, 31)],
    ],
    ids=["nightly", "monthly", "at the month's end"],
)
def test_a_job_follows_the_local_calendar_and_is_missed_within_the_hour(dates):
    moments = [datetime(2025, *date, 4, tzinfo=ZoneInfo("Europe/Paris")).timestamp() for date in dates]
    rate, start = runs(moments)
    found = alarms(poisson(rate), 60, start, time_zone="Europe/Paris", false_alarm_interval=1e11)
    (alarm,) = after(found, moments[3])
    assert alarm.kind == "missed" and 0 < alarm.detected_at - moments[-1] <= HOUR


def test_a_job_is_not_missed_at_weekends():
    days = [day for day in range(24) if day % 7 < 5]
    rate, start = runs([MONDAY + day * DAY + 2 * HOUR for day in days])
    assert [
        int((alarm.detected_at - MONDAY) // DAY) for alarm in after(alarms(poisson(rate), 60, start), MONDAY + 3 * DAY)
    ] == [23]


def office(days):
    t = np.arange(0, days * DAY, 60)
    return t, 40 * (t // DAY % 7 < 5) * ease(t % DAY, 8 * HOUR, HOUR) * (1 - ease(t % DAY, 17 * HOUR, HOUR))


def test_steep_mornings_and_weekends_go_quiet_and_an_office_that_stays_shut_leaves_no_echo():
    t, working = office(25)
    found = after(alarms(poisson(1 + working * (t // DAY != 16)), 60, MONDAY), MONDAY + 2 * DAY)
    assert [(alarm.kind, alarm.outcome) for alarm in found] == [("missed", "recovered")]
    assert 8 * HOUR < found[0].detected_at - MONDAY - 16 * DAY <= 9.5 * HOUR


def test_an_outage_in_working_hours_is_not_taken_for_the_evening():
    t, working = office(10)
    (alarm,) = after(alarms(poisson(1 + working * ~between(t, 9.5 * DAY, 9.6 * DAY)), 60, MONDAY), MONDAY + 2 * DAY)
    assert alarm.direction == "down" and alarm.detected_at - MONDAY - 9.5 * DAY <= 180


@pytest.mark.parametrize("bin", [120, 1800])
def test_a_missing_daily_peak_alarms_once(bin):
    hours = np.arange(16 * DAY // bin) * bin / HOUR
    peak = 2 * np.exp(-(((hours % 24 - 12.5) / 1.2) ** 2)) * (hours // 24 != 12)
    (alarm,) = after(alarms(poisson(bin * (1 + 0.6 * np.sin((hours - 9) / 12 * np.pi) + peak)), bin), 4 * DAY)
    assert alarm.direction == "down" and 12 * DAY + 9 * HOUR < alarm.detected_at < 12 * DAY + 13 * HOUR


def test_a_slow_collapse_shows_against_the_daily_shape():
    t = np.arange(0, 4 * DAY, 60)
    rate = 3000 * (1.3 - np.cos(2 * np.pi * t / DAY)) * (1 - 0.7 * ease(t, 3.3 * DAY, 4 * HOUR))
    (alarm,) = after(alarms(poisson(rate), 60, MONDAY), MONDAY + DAY)
    assert alarm.direction == "down" and alarm.detected_at < MONDAY + 3.3 * DAY + 3 * HOUR


def test_a_time_of_day_that_is_always_unruly_mostly_goes_quiet():
    hours, found = np.arange(20 * 48) / 2, 0
    for seed in range(4):
        lunch = np.where(hours % 24 == 12, generator(seed).uniform(0.5, 2, hours.size), 1)
        rate = 1800 * (1 + 0.6 * np.sin((hours - 9) / 12 * np.pi)) * lunch
        found += len(after(alarms(poisson(rate, seed), 1800), 6 * DAY))
    assert found <= 19


def test_a_job_is_missed_though_a_larger_one_follows_it():
    t = np.arange(0, 10 * DAY, 60)
    first = 500 * between(t % DAY, 2 * HOUR, 2 * HOUR + 600) * (t < 9 * DAY)
    second = 1200 * between(t % DAY, 2.5 * HOUR, 2.5 * HOUR + 600)
    (alarm,) = after(alarms(poisson(20 + first + second), 60, MONDAY), MONDAY + 2 * DAY)
    assert alarm.kind == "missed" and alarm.detected_at < MONDAY + 9 * DAY + 3 * HOUR


def test_a_slight_habit_is_not_reported_as_it_ends():
    t = np.arange(8 * HOUR)
    rate = 3000 * wander(generator(), t.size, 20, 0.01) * (1 + 0.2 * between(t % HOUR, 1800, 1900))
    assert after(alarms(poisson(rate)), 3 * HOUR) == []


def test_frequent_blips_do_not_hide_a_short_one_that_is_far_higher():
    t, starts = np.arange(8000), np.cumsum(generator().uniform(200, 700, 12)).astype(int)
    blips = sum(between(t, start, start + 10) for start in starts[starts < 7000])
    assert alarms(poisson(1000 + 1000 * blips + 9000 * (t == 7500)))[-1].detected_at == 7501


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_morning_does_not_hide_a_spike_on_it(seed):
    t, spike = np.arange(0, 6 * DAY, 60), 5 * DAY + 7.6 * HOUR
    rate = 200 + 3000 * ease(t % DAY, 7 * HOUR, HOUR) * (1 - ease(t % DAY, 22 * HOUR, HOUR))
    (alarm,) = after(alarms(poisson(rate + 3000 * between(t, spike, spike + 300), seed), 60, 2 * DAY), 7 * DAY)
    assert alarm.direction == "up" and 0 < alarm.detected_at - 2 * DAY - spike <= 300
    assert (60 * alarm.rate_before, 60 * alarm.jump) == pytest.approx((2150, 3000), rel=0.25)


@pytest.mark.parametrize("seed", range(2))
def test_a_stream_that_has_grown_a_hundredfold_is_not_judged_by_its_old_days(seed):
    t = np.arange(0, 12 * DAY, 60)
    rate = np.where(t < 6 * DAY, 20, 2000 * (1.3 - np.cos(2 * np.pi * t / DAY)))
    draws = (poisson(rate * wander(generator(each), t.size, 10, 0.05), each) for each in range(3 * seed, 3 * seed + 3))
    assert median_run(after(alarms(counts, 60), 7.5 * DAY) for counts in draws) == []


def test_outages_at_random_times_of_day_do_not_become_ordinary():
    t, starts = np.arange(0, 30 * DAY, 60), np.arange(2, 29) * DAY + generator().integers(0, 20 * HOUR, 27)
    assert len(alarms(poisson(3000 - 2400 * sum(between(t, start, start + HOUR) for start in starts)), 60)) >= 25
