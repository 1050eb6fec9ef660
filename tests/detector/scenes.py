"""Streams to try the default detector on. DETECTOR_SEED shifts every seed: the tests should hold on any."""

import os

import numpy as np

from detector import AdaptiveDetector

HOUR, DAY = 3600, 86400
T = np.arange(4000)
AFTER = T >= 3000
MONDAY = 4 * DAY
SEED = int(os.environ.get("DETECTOR_SEED", 0))


def generator(seed=0):
    return np.random.default_rng([SEED, seed])


def poisson(rate, seed=0):
    return generator(seed).poisson(rate)


def alarms(counts, bin=1.0, start=0, **settings):
    """Each in its last form. A change here is plain, so the budget is strict enough to leave chance no say."""
    detector = AdaptiveDetector(bin, **{"endings": True, "false_alarm_interval": 1e8 * min(bin, 10)} | settings)
    times = start + np.arange(len(counts)) * bin
    found = detector.update_many(times, counts) + detector.advance(times[-1] + bin) + detector.finish()
    return list({alarm.id: alarm for alarm in found}.values())


def median_run(runs):
    """By number of alarms. A test that must hold on any seed judges this one, as one run in 100 is unlucky."""
    runs = sorted(runs, key=len)
    return runs[len(runs) // 2]


def after(found, time):
    return [alarm for alarm in found if alarm.detected_at > time]


def between(t, start, stop):
    return (t >= start) & (t < stop)


def ease(t, start, length):
    return (1 - np.cos(np.pi * np.clip((t - start) / length, 0, 1))) / 2


def close(bank, row, start, counts):
    bins = start + np.arange(len(counts))
    span = np.array([[row], [start], [start + len(counts)]])
    return [alarm for _, alarm in bank.close(*span, np.zeros_like(bins), bins, counts * 1.0)]


def wander(random, size, memory, spread):
    kernel = np.exp(-np.arange(6 * memory) / memory)
    return np.exp(
        spread * np.convolve(random.normal(size=size + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")
    )


def clumps(random, size, rate, mean_size):
    count = random.poisson(rate * size)
    return np.bincount(random.integers(0, size, count), random.geometric(1 / mean_size, count), size)
