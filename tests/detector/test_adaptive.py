"""What the default detector promises, in quick seeded form. benchmarks/quality.py measures the same at length."""

import itertools

import numpy as np
import pytest

from detector import AdaptiveDetector
from detector._adaptive import AdaptiveBank

HOUR, DAY = 3600, 86400
T = np.arange(4000)
AFTER = T >= 3000


def alarms(counts, bin=1.0, **settings):
    detector = AdaptiveDetector(bin, **settings)
    times = np.arange(len(counts)) * bin
    found = detector.update_many(times, counts) + detector.advance(len(counts) * bin) + detector.finish()
    return [alarm for alarm in found if alarm.settled]


def poisson(rate, seed=0):
    return np.random.default_rng(seed).poisson(rate)


def wander(random, size, memory, spread):
    kernel = np.exp(-np.arange(6 * memory) / memory)
    return np.exp(
        spread * np.convolve(random.normal(size=size + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")
    )


def clumps(random, size, rate, mean_size):
    count = random.poisson(rate * size)
    return np.bincount(random.integers(0, size, count), random.geometric(1 / mean_size, count), size)


def test_false_alarms_on_poisson_noise_come_at_about_the_budgeted_rate():
    assert 25 <= len(alarms(poisson(np.full(150_000, 50)), false_alarm_interval=3000)) <= 60


@pytest.mark.parametrize(
    "rate",
    [
        np.full(20_000, 0.01),
        1e6 * (1.001 + np.sin(T / 90)),
        1e4 * (1 + np.cos(T / 100)),
        1e5 * (1.2 + np.sin(T / 12)),
        np.exp(T[:700] / 40),
        1e6 * np.exp(-T / 50),
        500 * (1 + 4 / (1 + np.exp((2000 - T) / 40))),
        1e4 * (1 + 2 * np.exp(-(((T - 2000) / 150) ** 2))),
    ],
    ids=["sparse", "large wave", "wave through zero", "fast wave", "explosion", "fade", "sigmoid", "hump"],
)
def test_a_smooth_trend_stays_quiet(rate):
    assert alarms(poisson(rate)) == []


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda random, size: random.poisson(80 * random.gamma(3, 1 / 3, size)), 1),
        (lambda random, size: random.poisson(300 * wander(random, size, 200, 0.2)), 1),
        (lambda random, size: clumps(random, size, 1, 8), 1),
        (lambda random, size: clumps(random, size, 0.01, 30), 12),
        (lambda random, size: random.poisson(400 * (np.arange(size) % 5 == 0)), 0),
    ],
    ids=["overdispersed", "wandering", "clumps", "rare clumps", "batches"],
)
def test_noise_that_is_not_poisson_does_not_flood(noise, most):
    assert len(alarms(noise(np.random.default_rng(1), 30_000))) <= most


@pytest.mark.parametrize(
    ("rate", "before", "jump", "delay"),
    [
        (200 + 100 * AFTER, 200, 100, 2),
        (200 - 100 * AFTER, 200, -100, 2),
        (200 + 16 * AFTER, 200, 16, 300),
        (1e6 + 5e5 * np.sin((T - 3000) / 300) + 8000 * AFTER, 1e6, 8000, 2),
        (np.exp(T / 250) * (1 + 0.03 * AFTER), 162_755, 4880, 2),
        (20 + 900 * AFTER * np.exp(-abs(T - 3000) / 30), 20, 900, 1),
        (200 + 300 * (AFTER & (T < 3003)), 200, 300, 1),
        (200 + 100 * (AFTER & (T < 3040)), 200, 100, 2),
        (1000 + 500 * np.clip((T - 2999.5) / 12, 0, 1), 1000, 500, 12),
        (8.0 * ~AFTER, 8, -8, 5),
        (0.05 + 2 * AFTER, 0.05, 2, 8),
    ],
    ids=["rise", "drop", "small", "on a slope", "on growth", "burst", "blip", "plateau", "climb", "silence", "sparse"],
)
def test_one_change_gives_one_prompt_and_honest_alarm(rate, before, jump, delay):
    (alarm,) = alarms(poisson(rate))
    assert 0 < alarm.detected_at - 3000 <= delay
    assert alarm.time_range[0] <= 3000 <= alarm.time_range[1]
    assert alarm.rate_before == pytest.approx(before, abs=0.25 * abs(jump))
    assert alarm.jump == pytest.approx(jump, rel=0.35)


def test_time_range_holds_the_change_about_nine_times_in_ten():
    held = []
    for seed in range(40):
        truth = 400 + seed / 40
        found = alarms(poisson(100 + 25 * np.clip(T[:500] + 1 - truth, 0, 1), seed))
        held += [alarm.time_range[0] <= truth <= alarm.time_range[1] for alarm in found]
        assert all(alarm.time_range[1] - alarm.time_range[0] <= 20 for alarm in found)
    assert len(held) >= 38 and np.mean(held) >= 0.85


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
    assert round(alarm.time) == 50 and alarm.detected_at <= 56


def test_a_collapse_to_a_trickle_alarms_once():
    assert [len(alarms(poisson(0.05 + 100 * (T[:1000] < 300), seed))) for seed in range(8)] == [1] * 8


def test_a_very_sparse_stream_that_stops_is_noticed():
    seconds = np.arange(80_000)
    (alarm,) = alarms(1 * (seconds % 600 == 0) * (seconds < 50_000))
    assert alarm.direction == "down" and 50_000 < alarm.detected_at < 75_000


def test_the_watch_begins_after_twelve_bins_and_sharpens():
    detector, counts, jumps = AdaptiveDetector(), poisson(np.full(1000, 100)), []
    for start, stop in (0, 11), (11, 12), (12, 100), (100, 1000):
        detector.update_many(np.arange(start, stop), counts[start:stop])
        detector.advance(stop)
        assert detector.state == ("warming" if stop < 12 else "watching")
        jumps.append(detector.detectable_jump)
    assert jumps[0] is None and jumps[1] > jumps[2] > jumps[3]
    assert [alarm.detected_at for alarm in alarms(np.append(counts[:12], 600))] == [13]


@pytest.mark.parametrize("rate", [0.5, 50, 1e5])
def test_a_jump_of_the_detectable_size_is_mostly_caught_and_a_third_of_it_is_not(rate):
    caught = {1: 0, 1 / 3: 0}
    for seed in range(12):
        history = poisson(np.full(600, rate), seed)
        for share in caught:
            detector = AdaptiveDetector()
            detector.update_many(np.arange(600), history)
            risen = poisson(np.full(60, rate + share * detector.detectable_jump), seed + 100)
            caught[share] += bool(detector.update_many(np.arange(600, 660), risen))
    assert caught[1] >= 7 and caught[1 / 3] <= 2


@pytest.mark.parametrize(("period", "phase", "width"), [(60, 0, 1), (60, 30, 4), (95, 40, 2), (HOUR, 900, 30)])
def test_a_scheduled_burst_is_learnt_and_one_off_schedule_still_alarms(period, phase, width):
    seconds = np.arange(8 * period)
    odd = 6 * period + phase + period // 2
    bursts = ((seconds - phase) % period < width) | ((seconds >= odd) & (seconds < odd + width))
    *early, last = alarms(poisson(20 + 200 * bursts))
    assert len(early) <= 3 and all(alarm.time < 4 * period for alarm in early)
    assert round(last.time) == odd


def test_a_scheduled_burst_that_does_not_end_is_reported():
    seconds = np.arange(3000)
    last = alarms(poisson(20 + 200 * ((seconds % 300 // 5 == 20) | (seconds >= 2500))))[-1]
    assert round(last.time) == 2500


def test_the_steps_of_a_staircase_are_not_a_schedule():
    assert len(alarms(poisson(100 + 80 * (T // 600)))) == 6


def city(days, bin):
    """A daily curve with a lunch peak, and that peak alone."""
    hours = np.arange(days * DAY // bin) * bin / HOUR
    peak = 2 * np.exp(-(((hours % 24 - 12.5) / 1.2) ** 2))
    return hours / 24, bin * (1 + 0.6 * np.sin((hours - 9) / 24 * 2 * np.pi) + peak), bin * peak


@pytest.mark.parametrize("bin", [120, 1800])
def test_a_missing_daily_peak_alarms_once(bin):
    days, rate, peak = city(16, bin)
    (alarm,) = (alarm for alarm in alarms(poisson(rate - peak * (days // 1 == 12)), bin) if alarm.time > 4 * DAY)
    assert alarm.direction == "down" and 12 * DAY + 9 * HOUR < alarm.detected_at < 12 * DAY + 13 * HOUR


def test_quiet_weekends_are_learnt():
    days, rate, _ = city(28, 1800)
    weekend = (days + 3) % 7 >= 5
    assert [alarm for alarm in alarms(poisson(rate * np.where(weekend, 0.4, 1)), 1800) if alarm.time > 8 * DAY] == []


def close(bank, row, start, counts):
    bins = start + np.arange(len(counts))
    span = np.array([[row], [start], [start + len(counts)]])
    return [alarm for _, alarm in bank.close(*span, np.zeros_like(bins), bins, counts * 1.0)]


def test_what_is_learnt_does_not_depend_on_how_the_bins_were_split():
    days, rate, peak = city(9, 300)
    counts = poisson(rate - peak * (days // 1 == 6) + 900 * (np.arange(len(rate)) % 200 == 0))
    bank, random = AdaptiveBank(300), np.random.default_rng(2)
    whole, pieces = bank.add(), bank.add()
    cuts = np.unique(np.append([0, len(counts)], random.integers(0, len(counts), 300)))
    found = [a for start, stop in itertools.pairwise(cuts) for a in close(bank, pieces, start, counts[start:stop])]
    assert found == close(bank, whole, 0, counts) and len(found) >= 6
    assert bank.dump(np.array([whole]))["tails"].tolist() == bank.dump(np.array([pieces]))["tails"].tolist()


@pytest.mark.parametrize("gap", [5, 40, 600])
@pytest.mark.parametrize("seen", [1, 3, 8])
def test_a_stop_alarms_once_whenever_an_unknown_gap_follows_it(gap, seen):
    bank = AdaptiveBank(1)
    row = bank.add()
    found = close(bank, row, 0, poisson(80 * (T[: 200 + seen] < 200))) + close(
        bank, row, 200 + seen + gap, np.zeros(200)
    )
    (alarm,) = (alarm for alarm in found if not alarm.settled)
    assert alarm.direction == "down" and alarm.time_range[0] <= 200 <= alarm.time_range[1]


def test_a_rise_during_a_short_unknown_gap_is_still_found():
    bank = AdaptiveBank(1)
    row = bank.add()
    found = close(bank, row, 0, poisson(np.full(300, 100))) + close(bank, row, 310, poisson(np.full(100, 200)))
    assert [(alarm.direction, alarm.settled) for alarm in found] == [("up", False), ("up", True)]


@pytest.mark.parametrize("span", [90, 700])
def test_the_chart_makes_a_small_jump_on_waves_plain_and_keeps_blips(span):
    bank, seconds = AdaptiveBank(1), np.arange(2000)
    row = bank.add()
    close(bank, row, 0, poisson(2e5 + 8e4 * np.sin(seconds / 60) + 4000 * (seconds >= 1960) + 1e5 * (seconds == 1930)))
    series = bank.series(row, span)
    starts, excess = series.start + series.step * np.arange(len(series.rate)), series.rate - series.expected
    blip = (starts <= 1930) & (starts + series.step > 1930)
    assert excess[blip] * series.step == pytest.approx(1e5, rel=0.1)
    assert excess[starts >= 1960].mean() == pytest.approx(4000, rel=0.25)
    assert np.abs(excess[(starts + series.step <= 1960) & ~blip]).mean() < 800
    assert np.count_nonzero(series.score > series.threshold) == 2
