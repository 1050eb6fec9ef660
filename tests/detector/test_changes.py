"""Changes are found promptly, once, and told as they are."""

import numpy as np
import pytest

from detector._adaptive import AdaptiveBank
from tests.detector.scenes import (
    AFTER,
    DAY,
    HOUR,
    T,
    after,
    alarms,
    between,
    close,
    ease,
    generator,
    median_run,
    poisson,
    wander,
)


@pytest.mark.parametrize(
    ("rate", "before", "jump", "delay"),
    [
        (200 + 100 * AFTER, 200, 100, 4),
        (200 - 100 * AFTER, 200, -100, 3),
        (200 + 20 * AFTER, 200, 20, 300),
        (1e6 + 5e5 * np.sin((T - 3000) / 300) + 8000 * AFTER, 1e6, 8000, 4),
        (1e4 * np.exp(T / 1000) * (1 + 0.03 * AFTER), 200_855, 6026, 2),
        (20 + 900 * AFTER * np.exp(-abs(T - 3000) / 30), 20, 900, 1),
        (200 + 300 * (AFTER & (T < 3003)), 200, 300, 1),
        (200 + 100 * (AFTER & (T < 3040)), 200, 100, 4),
        (1000 + 500 * np.clip((T - 2999.5) / 12, 0, 1), 1000, 500, 12),
        (8.0 * ~AFTER, 8, -8, 6),
        (0.05 + 2 * AFTER, 0.05, 2, 30),
    ],
    ids=["rise", "drop", "small", "on a slope", "on growth", "burst", "blip", "plateau", "climb", "silence", "sparse"],
)
def test_one_change_gives_one_prompt_and_honest_alarm(rate, before, jump, delay):
    (alarm,) = alarms(poisson(rate))
    assert 0 < alarm.detected_at - 3000 <= delay
    assert abs(alarm.time - 3000) <= delay
    assert alarm.rate_before == pytest.approx(before, abs=0.3 * abs(jump))
    assert alarm.jump == pytest.approx(jump, rel=0.45, abs=2.5 * (before + jump) ** 0.5)


def test_time_range_holds_the_change_about_nine_times_in_ten():
    held, widths = [], []
    for seed in range(40):
        truth = 400 + seed / 40
        found = alarms(poisson(100 + 25 * np.clip(T[:500] + 1 - truth, 0, 1), seed))
        held += [alarm.time_range[0] <= truth <= alarm.time_range[1] for alarm in found]
        widths += [alarm.time_range[1] - alarm.time_range[0] for alarm in found]
    assert len(held) >= 34 and np.mean(held) >= 0.75 and np.median(widths) <= 8


def test_two_changes_close_together_give_two_alarms():
    found = alarms(poisson(100 + 100 * AFTER + 150 * (T >= 3020)))
    assert [round(alarm.time) for alarm in found] == [3000, 3020]


def test_silence_just_after_a_rise_is_its_own_alarm():
    rise, silence = alarms(poisson((50 + 100 * AFTER) * (T < 3004)))
    assert (rise.direction, silence.direction) == ("up", "down")
    assert silence.detected_at <= 3010


def test_a_cliff_is_not_taken_for_a_rise_just_before_it():
    for cliff in range(60, 70):
        counts = np.append(np.append(poisson(np.full(cliff, 80), cliff), [60, 64, 70, 105, 94, 70]), [0] * 10)
        assert [alarm.direction for alarm in alarms(counts)] == ["down"]


def test_a_collapse_to_a_trickle_alarms_once():
    assert [len(alarms(poisson(0.05 + 100 * (T[:1000] < 300), seed))) for seed in range(8)] == [1] * 8


def test_a_very_sparse_stream_that_stops_is_noticed():
    seconds = np.arange(80_000)
    (alarm,) = alarms(1 * (seconds % 600 == 0) * (seconds < 50_000))
    assert alarm.direction == "down" and 50_000 < alarm.detected_at < 75_000


def test_the_steps_of_a_staircase_are_not_a_schedule():
    assert len(alarms(poisson(100 + 80 * (T // 600)))) == 6


@pytest.mark.parametrize("gap", [5, 40, 600])
@pytest.mark.parametrize("seen", [1, 3, 8])
def test_a_stop_alarms_once_whenever_an_unknown_gap_follows_it(gap, seen):
    bank = AdaptiveBank(1)
    row = bank.add()
    found = close(bank, row, 0, poisson(80 * (T[: 200 + seen] < 200))) + close(
        bank, row, 200 + seen + gap, np.zeros(200)
    )
    (alarm,) = (alarm for alarm in found if not alarm.settled)
    assert alarm.direction == "down" and alarm.time_range[0] <= 200 <= alarm.time_range[1] + 3


def test_a_rise_during_a_short_unknown_gap_is_still_found():
    bank = AdaptiveBank(1)
    row = bank.add()
    found = close(bank, row, 0, poisson(np.full(300, 100))) + close(bank, row, 310, poisson(np.full(100, 200)))
    assert [(alarm.direction, alarm.settled) for alarm in found] == [("up", False), ("up", True)]


@pytest.mark.parametrize("span", [90, 700])
def test_the_chart_makes_a_small_jump_on_waves_plain_and_keeps_blips(span):
    bank, seconds = AdaptiveBank(1), np.arange(2000)
    rate = 2e5 + 8e4 * np.sin(seconds / 60) + 4000 * (seconds >= 1960) + 1e5 * (seconds == 1930)
    # One draw in 40 hides so small a jump. The chart is of one that does not.
    draws = (poisson(rate, seed) for seed in range(4))
    counts = next(draw for draw in draws if [alarm.outcome for alarm in alarms(draw)] == ["recovered", None])
    close(bank, row := bank.add(), 0, counts)
    series = bank.series(row, span)
    starts, excess = series.start + series.step * np.arange(len(series.rate)), series.rate - series.expected
    blip = (starts <= 1930) & (starts + series.step > 1930)
    assert excess[blip] * series.step == pytest.approx(1e5, rel=0.1)
    assert excess[starts >= 1960].mean() == pytest.approx(4000, rel=0.4)
    assert np.abs(excess[(starts + series.step <= 1960) & ~blip]).mean() < 800
    assert np.count_nonzero(series.score > series.threshold) == 2


@pytest.mark.parametrize("factor", [10, 3, 0.35, 0.05])
@pytest.mark.parametrize("length", [90, 300, 1500])
def test_a_large_change_at_any_pace_is_one_ramp(factor, length):
    t = np.arange(14_000)
    runs = [alarms(poisson(200 * (1 + (factor - 1) * ease(t, 10_000, length)), seed)) for seed in range(10)]
    for first, *_ in runs:
        assert first.detected_at <= 10_000 + 1.1 * length and first.direction == ("up" if factor > 1 else "down")
    assert np.median([found[0].rate_before for found in runs]) == pytest.approx(200, rel=0.1)
    assert sum([(alarm.kind, alarm.outcome) for alarm in found] == [("ramp", None)] for found in runs) >= 8


@pytest.mark.parametrize("length", [90, 300])
def test_the_foot_of_a_ramp_is_not_given_as_its_size(length):
    settled = [alarms(poisson(100 - 95 * ease(T, 3000, length), seed))[0] for seed in range(40)]
    assert sum(alarm.kind == "ramp" and alarm.jump < -60 for alarm in settled) >= 39


def test_a_silence_that_ends_just_as_it_settles_is_still_a_silence():
    assert {alarms(poisson(80 * ~between(T, 3000, 3000 + gap)))[0].kind for gap in range(12, 24)} == {"silence"}


def test_a_one_bin_blip_among_others_is_placed_in_its_bin():
    blips = (T[:480] % 60 == 0) | (T[:480] == 390)
    assert {round(alarms(poisson(20 + 200 * blips, seed))[-1].time) for seed in range(50)} == {390}


@pytest.mark.parametrize(("rate", "runs"), [(100 + 0 * T, 150), (1e6 + 5e5 * np.sin(T / 300), 10)])
def test_a_blip_leaves_no_echo_in_the_bins_after_it(rate, runs):
    rate = (rate * (1 + 2 * between(T, 1000, 1020)))[:1200]
    assert not [echo for seed in range(runs) for echo in after(alarms(poisson(rate, seed)), 1010)]


def test_a_fall_far_below_the_troughs_of_a_wave_is_caught():
    t = np.arange(12_000)
    rates = [(1000 + 500 * np.sin(t / 300 + phase)) * (1 - 0.95 * ease(t, 10_000, 600)) for phase in range(6)]
    runs = [median_run(alarms(poisson(rate, seed)) for seed in range(3)) for rate in rates]
    assert [[alarm.direction for alarm in found] for found in runs] == [["down"]] * 6


def test_a_change_that_goes_far_beyond_its_settled_size_is_told_again():
    t = np.arange(6000)
    first, second = alarms(poisson(200 * (1 + 0.5 * (t >= 3000) + 9 * ease(t, 3100, 2000))))
    assert first.jump == pytest.approx(100, rel=0.3) and second.rate_before + second.jump > 1000


def test_the_size_of_a_ramp_through_rough_noise_is_where_it_rests():
    def rests(seed):
        rate = 300 * (1 + 9 * ease(T, 3000, 200)) * generator(seed).lognormal(0, 0.2, T.size)
        last = alarms(poisson(rate, seed + 50))[-1]
        return last.rate_before + last.jump == pytest.approx(3060, rel=0.35)

    assert sum(map(rests, range(50))) >= 44


def test_a_slow_fall_shows_through_rough_noise():
    rate = 300 * (1 - 0.8 * ease(T, 3000, 120)) * generator().lognormal(0, 0.2, T.size)
    assert [alarm.direction for alarm in after(alarms(poisson(rate)), 3000)] == ["down"]


def test_a_sharp_step_in_the_middle_of_a_ramp_is_an_alarm_of_its_own():
    ramp, step = alarms(poisson(1000 * (1 + 9 * ease(T, 2500, 1000)) + 1000 * AFTER))
    assert (ramp.kind, step.kind, round(step.time)) == ("ramp", "jump", 3000)


def test_a_fall_through_correlated_noise_is_told_as_a_fall():
    rate = 1e6 * (1 - 0.85 * ease(T, 3000, 8)) * wander(generator(), T.size, 10, 0.03)
    alarm = after(alarms(poisson(rate), 60), 3000 * 60)[0]
    assert 60 * alarm.rate_before == pytest.approx(1e6, rel=0.25)
    assert 60 * (alarm.rate_before + alarm.jump) < 4e5


@pytest.mark.parametrize(("rate", "last"), [(300, 40), (70, 20), (70, 40)])
def test_a_stop_in_the_middle_of_a_bin_settles_as_silence(rate, last):
    (alarm,) = alarms(poisson(rate * ~AFTER + last * (T == 3000)))
    assert (alarm.kind, alarm.peak, alarm.jump) == ("silence", 0, -alarm.rate_before)


def test_many_faults_do_not_dull_the_watch_for_the_next():
    t = np.arange(30_000)
    starts = np.arange(300, 30_000, 600) + generator().integers(-100, 100, 50)
    found = alarms(poisson(4000 + 8000 * sum(between(t, start, start + 30) for start in starts)), 60)
    assert sum(alarm.direction == "up" for alarm in found) >= max(35, len(found) - 1)


def test_a_slight_rise_during_a_short_unknown_gap_is_found_too():
    bank = AdaptiveBank(1)
    row = bank.add()
    close(bank, row, 0, poisson(np.full(300, 1000)))
    assert [alarm.direction for alarm in close(bank, row, 310, poisson(np.full(300, 1200), 1))] == ["up"] * 2


def test_many_ramps_do_not_dull_the_watch_for_the_next():
    t, starts = np.arange(30_000), np.arange(300, 30_000, 600) + generator().integers(-100, 100, 50)
    humps = sum(ease(t, start, 45) * (1 - ease(t, start + 100, 45)) for start in starts)
    assert len(alarms(poisson(4000 + 8000 * humps))) >= 30


def test_a_slow_fall_to_a_third_mostly_shows_on_a_noisy_wave():
    t, caught = np.arange(9000), 0
    for seed in range(20):
        rate = 300 * np.interp(t, [8000, 8600], [1, 0.3]) * (1 + 0.25 * np.sin(t / 400 + seed))
        caught += bool(after(alarms(poisson(rate * generator(seed).lognormal(0, 0.2, t.size), seed)), 8000))
    assert caught >= 8


def test_a_spike_at_the_top_of_a_noisy_day_is_dated_by_its_own_hour():
    hours, dated = np.arange(500), 0
    for seed in range(40):
        rate = 30 * (1.2 - np.cos(2 * np.pi * hours / 24)) * generator(seed).lognormal(0, 0.4, hours.size)
        found = after(alarms(poisson(rate + 400 * (hours == 493), seed), HOUR, false_alarm_interval=None), 493 * HOUR)
        dated += bool(found) and found[0].time >= 492 * HOUR
    assert dated >= 35


def test_a_rise_that_an_outage_interrupts_is_told_again_from_the_rate_before_it():
    *_, last = alarms(poisson((500 + 1000 * (T >= 2800)) * ~between(T, 3000, 3002)), 60)
    assert last.direction == "up" and 60 * last.rate_before == pytest.approx(500, rel=0.25)


@pytest.mark.parametrize("min_change", [0, 0.5])
def test_a_slight_step_at_the_foot_of_a_collapse_does_not_hide_it(min_change):
    def told(seed):
        rate = 1e6 * (1 - 0.85 * ease(T, 3000, 8)) * wander(generator(seed), len(T), 10, 0.03)
        found = after(alarms(poisson(rate, seed), min_change=min_change), 3000)[:1]
        return any(alarm.detected_at < 3010 and alarm.jump < -0.7 * alarm.rate_before for alarm in found)

    assert sum(map(told, range(100))) >= 99


def test_a_collapse_just_after_a_smaller_drop_is_told_at_its_size():
    def told(seed):
        rate = 1e5 * (1 - 0.3 * (T >= 2990)) * (1 - 0.9 * ease(T, 3000 + seed / 60, 4))
        found = alarms(poisson(rate * wander(generator(seed), len(T), 10, 0.01), seed), min_change=0.5)
        return any(3000 < alarm.detected_at < 3010 for alarm in found)

    assert all(map(told, range(60)))


def test_a_collapse_at_the_end_of_a_long_surge_is_caught_at_once():
    def told(seed):
        rate = 1e4 * (1 + 0.4 * (T >= 2800)) * (1 - 0.9 * ease(T, 3000 + seed / 40, 10))
        found = alarms(poisson(rate * wander(generator(seed), len(T), 10, 0.01), seed), 10, min_change=0.5)
        return any(alarm.direction == "down" and 3000 < alarm.detected_at / 10 < 3015 for alarm in found)

    assert all(map(told, range(40)))


def test_a_ramp_that_runs_down_to_nothing_is_not_told_again_much_later():
    assert sum(len(after(alarms(poisson(300 * (1 - ease(T, 3000, 30)), seed)), 3045)) for seed in range(40)) <= 2


def test_the_start_of_a_steep_fall_is_not_told_as_a_small_rise():
    t = np.arange(1720) * 60
    rate = 30_000 * (1 + 0.75 * np.sin(2 * np.pi * t / DAY)) * (1 - ease(t, 28 * HOUR, 1800))
    assert sum(after(alarms(poisson(rate, seed), 60), 28 * HOUR)[0].direction == "up" for seed in range(400)) <= 5
