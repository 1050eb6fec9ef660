"""The detectors beside their peers, in processor time."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache, partial
from pathlib import Path

import numpy as np
from river.drift import PageHinkley
from speed_report import Row, amount, growth

import detector
from detector import AdaptiveDetector, DerivativeDetector
from detector._service import AdaptiveBank, prepare

DAY = 86400
RATES = np.array([2, 20, 100, 1000])
"""Events a second of the streams that many are copied from."""
MIDNIGHT = 20_000 * DAY
SEASONED_UNTIL = MIDNIGHT - 53
_HISTORY_BINS = 8 * DAY // 2048 * 2048 - 38
_OWN_BINS, _KINDS = 1 << 15, 64
_GRID_SECONDS = 0.01
_ALARMS = 500
_PREPARE = "import app.cli.server; from detector._service import prepare; prepare(print)"


def least_seconds(*works, rounds=5):
    """The works take turns, so that a busy spell of the machine does not fall on one alone."""
    seconds = np.zeros((rounds, len(works)))
    for place in np.ndindex(seconds.shape):
        started = time.process_time()
        works[place[1]]()
        seconds[place] = time.process_time() - started
    return seconds.min(axis=0)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def one_by_one(make, values):
    update = make().update
    for value in values:
        update(value)


def event_times(events, events_a_bin):
    return 1.7e9 + np.cumsum(np.random.default_rng(1).exponential(_GRID_SECONDS / events_a_bin, events))


def derivative():
    make = partial(DerivativeDetector, order=4, delta=20 * _GRID_SECONDS, jump=1e9)

    def update_many(times):
        make().update_many(times)

    def bin_only(times):
        np.bincount(((times - times[0]) / _GRID_SECONDS).astype(np.int64))

    values = np.random.default_rng(1).normal(size=200_000).tolist()
    # At one event a bin the bins' own cost rules, which the peers do not have. It is shown, and misses both targets.
    for events_a_bin, one, many in ((1000, 1.5, 3), (10, 1.5, 3), (1, None, None)):
        times = event_times(2_000_000, events_a_bin)
        label = f"{events_a_bin:,} a bin"
        works = partial(one_by_one, make, times[: len(values)].tolist()), partial(one_by_one, PageHinkley, values)
        ours, peer = least_seconds(*works) / len(values) * 1e6
        yield Row.ratio(f"`DerivativeDetector.update`, {label}", ours, "river's PageHinkley", peer, "µs", most=one)
        ours, peer = least_seconds(partial(update_many, times), partial(bin_only, times)) / len(times) * 1e9
        yield Row.ratio(f"`DerivativeDetector.update_many`, {label}", ours, "numpy's binning", peer, "ns", most=many)
    works = [partial(update_many, event_times(events, 1000)) for events in (1_000_000, 10_000_000)]
    yield growth("`update_many`, 1 to 10 million events: time", *least_seconds(*works) * 1e3, "ms")
    yield growth("The same: peak memory", *(peak_bytes(work) / 1024 for work in works), "KiB")


def feed(bank, rows, start, stop, random):
    """Poisson counts, at `RATES` in turn. Gives the processor time."""
    owners, bins = np.repeat(np.arange(len(rows)), stop - start), np.tile(np.arange(start, stop), len(rows))
    counts = random.poisson(RATES[owners % len(RATES)]).astype(float)
    spans = np.full(len(rows), start), np.full(len(rows), stop)
    return least_seconds(partial(bank.close, rows, *spans, owners, bins, counts), rounds=1)[0]


@cache
def seasoned():
    """Saved detectors with eight days of 1 s bins. Their last nine hours differ, or copies would compress too well."""
    bank, random, fork = AdaptiveBank(1.0), np.random.default_rng(1), SEASONED_UNTIL - _OWN_BINS
    rows = np.array([bank.add() for _ in RATES])
    feed(bank, rows, SEASONED_UNTIL - _HISTORY_BINS, fork, random)
    rows = bank.load(bank.dump(np.resize(rows, _KINDS)))
    feed(bank, rows, fork, SEASONED_UNTIL, random)
    return bank.dump(rows)


def live_seconds(streams, bins=128):
    """For a bin of every stream, closed tick by tick. Coarser levels are due every 2, 4, ... bins, so it is a mean."""
    bank, random = AdaptiveBank(1.0), np.random.default_rng(2)
    rows = bank.load(seasoned())
    feed(bank, rows, SEASONED_UNTIL, MIDNIGHT + 1, random)
    rows = bank.load(bank.dump(np.resize(rows, streams)))
    return np.mean([feed(bank, rows, MIDNIGHT + n, MIDNIGHT + n + 1, random) for n in range(1, bins + 1)])


def alarm_seconds():
    """What a doubling adds to the cost of a stream's history, for each alarm that was raised and settled."""
    random, bins = np.random.default_rng(3), np.arange(1000)
    flat, doubling = (random.poisson(100 + jump * (bins >= 700), (_ALARMS, len(bins))) for jump in (0, 100))
    spans = np.zeros(_ALARMS, np.int64), np.full(_ALARMS, len(bins))
    entries, settled = (np.repeat(np.arange(_ALARMS), len(bins)), np.tile(bins, _ALARMS)), []

    def history(counts):
        bank = AdaptiveBank(1.0)
        found = bank.close(np.array([bank.add() for _ in counts]), *spans, *entries, counts.ravel().astype(float))
        settled.append(sum(alarm.settled and alarm.outcome is None for _, alarm in found))

    without, with_alarms = least_seconds(partial(history, flat), partial(history, doubling), rounds=3)
    assert settled[-1] >= 0.9 * _ALARMS, settled
    return (with_alarms - without) / settled[-1]


def adaptive():
    counts = np.random.default_rng(1).poisson(100, 1_000_000).astype(float)
    sample, times = counts[:100_000].astype(int).tolist(), np.arange(len(counts), dtype=float)
    prepare()

    def history(bins):
        AdaptiveDetector().update_many(times[:bins], counts[:bins])

    def bin_by_bin():
        update = AdaptiveDetector().update
        for second, count in zip(times[: len(sample)].tolist(), sample, strict=True):
            update(second, count)

    works = partial(history, 100_000), partial(history, 1_000_000)
    short, long, single, peer = least_seconds(*works, bin_by_bin, partial(one_by_one, PageHinkley, sample), rounds=3)
    against = partial(Row.ratio, peer="river's PageHinkley", baseline=peer / len(sample) * 1e6, unit="µs")
    yield against("Adaptive detector, a bin of history", long / len(counts) * 1e6, most=2)
    yield against("`AdaptiveDetector.update` that closes a bin", single / len(sample) * 1e6, most=15)
    yield against("An alarm, settling included", alarm_seconds() * 1e6, most=1000)
    few, many = np.min([[live_seconds(1000), live_seconds(10_000)] for _ in range(3)], axis=0)
    yield against("A bin of one among 10,000 live streams", many / 10_000 * 1e6)
    yield growth("100,000 to a million bins of history: time", short * 1e3, long * 1e3, "ms")
    yield growth("The same: peak memory", *(peak_bytes(work) / 2**20 for work in works), "MiB")
    yield growth("1,000 to 10,000 live streams: time a bin", few * 1e3, many * 1e3, "ms")


def compiling():
    """In a copy of the packages with a home of its own, so that no earlier result is found."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("app", "detector"):
            source = Path(detector.__file__).parent.with_name(name)
            shutil.copytree(source, Path(folder, name), ignore=lambda *_: ["__pycache__"])
        places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR", "PYTHONPATH"], folder)

        def seconds():
            before = os.times()
            command = [sys.executable, "-c", _PREPARE]
            printed = subprocess.check_output(command, cwd=folder, env=os.environ | places)
            return sum(os.times()[2:4]) - sum(before[2:4]), bool(printed)

        (first, compiled), (later, again) = seconds(), seconds()
    assert compiled and not again
    yield Row.limit("Compiling, once", first, 30, "s")
    yield Row("Starting Python and loading the service after that", amount(later, "s"))
