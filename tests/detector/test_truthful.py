"""What an adaptive alarm says is what the chart shows, whatever the stream. FUZZ_EXAMPLES sets how hard to try."""

import math
import os
from itertools import pairwise

import numpy as np
import pytest

from detector._service import AdaptiveBank

SEEDS = range(int(os.environ.get("FUZZ_EXAMPLES", 12)))
BINS, CHANGE = 1500, 1000


def correlated(random, length, memory):
    """Noise of variance 1, of which each bin keeps this share of the one before."""
    noise = random.normal(size=length)
    for index in range(1, length):
        noise[index] = memory * noise[index - 1] + math.sqrt(1 - memory**2) * noise[index]
    return noise


def ordinary(random, kind, factors):
    """Counts whose rate is a level times the factors; and that level."""
    level = 10 ** random.uniform(1.5, 4)
    rate = level * factors
    if kind == "correlated":
        rate = rate * np.exp(0.05 * correlated(random, len(rate), random.choice([0.5, 0.9, 0.98])))
    elif kind == "blips":
        rate[random.integers(50, CHANGE - 100, 4)] *= random.choice([0, 5, 50], 4)
    elif kind in ("fractions", "extreme"):
        level = 10.0 ** (random.uniform(-3, 2) if kind == "fractions" else random.choice([-9, 11]))
        return level * factors * random.lognormal(0, 0.03, len(rate)), level
    return random.poisson(rate).astype(float), level


def wild(random):
    """Stretches of anything at all. NaN is unknown."""
    level, parts = 10 ** random.uniform(-2, 6), []
    for _ in range(random.integers(3, 14)):
        length = int(10 ** random.uniform(0, 3))
        rate = min(level * random.choice([1, 1, 1, 0, 1e-3, 0.5, 2, 1e3, 1e9]), 2e15) * np.ones(length)
        noises = [
            random.poisson(rate),
            rate,
            rate * np.linspace(1, random.choice([0, 3]), length),
            rate * np.exp(correlated(random, length, 0.9) / 4),
            rate * (np.arange(length) % random.integers(2, 60) == 0),
            np.floor(np.minimum(rate * random.pareto(1.2, length), 2**53)),
            np.full(length, np.nan),
        ]
        parts.append(np.minimum(noises[random.choice(len(noises), p=[0.4, *[0.1] * 6])], 2**53))
    return np.concatenate(parts)


def feed(bank, row, counts, cuts=()):
    """The reports. Calls end at the cuts, and wherever time becomes known or unknown."""
    edges = sorted({0, len(counts), *cuts, *(np.flatnonzero(np.diff(np.isnan(counts))) + 1).tolist()})
    found = []
    for start, stop in pairwise(edges):
        if not np.isnan(counts[start]):
            bins = start + np.flatnonzero(counts[start:stop])
            found += bank.close(*np.array([[row], [start], [stop]]), np.zeros_like(bins), bins, counts[bins])
    return [alarm for _, alarm in found]


def fields(record, path=""):
    """Each plain field's bytes. Those between fields mean nothing."""
    if not record.dtype.names:
        yield path, record.tobytes()
    for name in record.dtype.names or ():
        yield from fields(record[name], f"{path}.{name}")


def any_bank(seed):
    return AdaptiveBank([1.0, 0.01, 60.0, 3600.0, 86400.0][seed % 5])


@pytest.mark.parametrize("kind", ["poisson", "correlated", "blips", "fractions", "extreme", "gap"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_plain_change_is_reported_with_its_own_direction_time_and_rates(seed, kind):
    random = np.random.default_rng(seed)
    factor, length = [0, 0.02, 0.3, 3, 80, 1e4][seed % 6], random.choice([5, 40, BINS])
    bins = np.arange(BINS)
    counts, level = ordinary(random, kind, np.where((bins >= CHANGE) & (bins < CHANGE + length), factor, 1.0))
    if kind == "gap":
        counts[(start := random.integers(300, 700)) : start + random.choice([3, 200])] = np.nan
    bank = AdaptiveBank(1.0)
    reports = [alarm for alarm in feed(bank, bank.add(), counts) if CHANGE < alarm.detected_at <= CHANGE + 20]
    others = [alarm for alarm in reports if alarm.id != reports[0].id]
    before, during = counts[CHANGE - 20 : CHANGE].mean(), counts[CHANGE : CHANGE + min(length, 20)]
    noise = 5 * math.sqrt(level) * (kind not in ("fractions", "extreme"))
    assert reports
    for alarm in (each for each in reports if each not in others):
        assert alarm.direction == ("up" if factor > 1 else "down")
        assert alarm.time == pytest.approx(CHANGE, abs=3)
        assert alarm.rate_before == pytest.approx(before, rel=0.25, abs=0)
        assert alarm.jump == pytest.approx(during.mean() - before, rel=0.3, abs=noise * math.sqrt(max(factor, 1)))
        furthest = (np.max if factor > 1 else np.min)(counts[CHANGE : CHANGE + length])
        assert abs(alarm.peak - before) <= 1.25 * abs(furthest - before)
    assert others == []


@pytest.mark.parametrize("seed", range(5 * len(SEEDS)))
def test_on_any_stream_reports_are_in_order_finite_and_within_what_came(seed):
    counts, bank = wild(np.random.default_rng(seed)), any_bank(seed)
    row = bank.add()
    reports = feed(bank, row, counts)
    status, series = bank.status(np.array([row])), bank.series(row, 600 * bank.bin)
    assert 0 <= status.rate[0] < math.inf and not np.isinf(status.detectable_jump[0])
    for line in (series.rate, series.expected, series.score):
        assert not np.isinf(line).any() and not (line < 0).any()
    reports += [alarm for _, alarm in bank.end(row, "expired")]
    for id in {alarm.id for alarm in reports}:
        own = [alarm for alarm in reports if alarm.id == id]
        assert [(alarm.settled, alarm.outcome is None) for alarm in own] == [(False, True), (True, True), (True, False)]
        assert len({(alarm.direction, alarm.detected_at) for alarm in own}) == 1
        assert own[-1].time <= own[-1].ended_at <= len(counts) * bank.bin * 1.000001
    for alarm in reports:
        sign, after = 1 if alarm.direction == "up" else -1, alarm.rate_before + alarm.jump
        assert np.isfinite([*alarm.time_range, alarm.rate_before, alarm.jump, alarm.score, alarm.peak]).all(), alarm
        assert 0 <= alarm.time_range[0] <= alarm.time <= alarm.time_range[1] <= alarm.detected_at, alarm
        assert sign * alarm.jump > 0 and min(alarm.rate_before, after, alarm.peak, alarm.score) >= 0, alarm
        assert sign * (alarm.peak - after) >= -1e-4 * max(after, alarm.rate_before), alarm
        # A fitted line may overshoot a little, but no alarm tells of a rate far beyond any that there was.
        assert max(alarm.rate_before, after, alarm.peak) * bank.bin <= 2 * np.nanmax(counts), alarm


@pytest.mark.parametrize("seed", range(5 * len(SEEDS)))
def test_on_any_stream_a_first_report_points_the_way_that_the_counts_went(seed):
    counts, bank = wild(np.random.default_rng(seed)), any_bank(seed)
    for alarm in feed(bank, bank.add(), counts):
        if not alarm.settled:
            since = counts[int(alarm.time_range[0] / bank.bin) : round(alarm.detected_at / bank.bin)] / bank.bin
            went = (
                np.nanmax(since) > alarm.rate_before
                if alarm.direction == "up"
                else np.nanmin(since) < alarm.rate_before
            )
            assert went, alarm


@pytest.mark.parametrize("seed", range(5 * len(SEEDS)))
def test_any_split_into_calls_gives_the_same_reports_and_state(seed):
    random = np.random.default_rng(seed)
    counts, bank = wild(random), any_bank(seed)
    whole, split = bank.add(), bank.add()
    cuts = random.integers(len(counts), size=random.choice([3, 40, 400])).tolist()
    assert feed(bank, split, counts, cuts) == feed(bank, whole, counts)
    one, other = bank.dump(np.array([whole, split]))
    assert dict(fields(one)) == dict(fields(other))
