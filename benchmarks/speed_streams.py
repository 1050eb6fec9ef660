"""Tens of thousands of live streams in a real service: keeping up, memory, and restarts.

Every stream has eight days of history and the same age, which is the worst case: their costly bins fall together. The
service's clock is shifted so that midnight falls within the run. A run lasts for one whole cycle of checkpoints.
"""

import asyncio
import json
import math
import os
import shutil
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from speed_detectors import RATES, SEASONED_UNTIL, seasoned
from speed_report import Row, amount, growth
from speed_servers import Server
from websockets.sync.client import connect

from app.engine import checkpoint
from app.engine.engine import Engine
from app.engine.records import Tick, encode_record, events_record, policy_record
from app.model.batch import Batch
from app.model.config import Config
from app.storage.folder import FolderStore

BEGINNING = SEASONED_UNTIL + 3
_STREAMS_A_POST = 1000
_PROBE_SECONDS = 0.02
_SETTLING_SECONDS = 25
"""The senders' return after the start, which the service passes over."""
_SHORTEST_RUN_SECONDS, _LONGEST_RUN_SECONDS = 40, 900
_LONGEST_DROP_SECONDS = 150
_TRIMMING_SECONDS = 3


def name_of(number):
    return f"service-{number // 100:03}.endpoint-{number % 100:02}.requests"


async def prepare(folder, streams):
    """A data folder in which the streams are live at `BEGINNING`."""
    policy, numbers = policy_record(BEGINNING - 12.0, Config()), np.arange(streams)
    engine, names, kinds = Engine(policy), list(map(name_of, range(streams))), numbers % len(RATES)
    for now in range(BEGINNING - 11, BEGINNING + 1):
        batch = Batch(names, numbers.astype(np.int32), np.full(streams, now - 1.0), RATES[kinds].astype(float))
        engine.apply(1, events_record(now, [(now, None, batch)]))
    engine.apply(1, Tick(BEGINNING))
    assert (engine.streams.rows["cursor"][numbers] == SEASONED_UNTIL).all()
    for some in np.array_split(numbers, streams // 1000 + 1):
        engine.detectors.load(engine.streams.settings(0), some, seasoned()[some % len(seasoned())])

    async def chunks():
        for chunk in checkpoint.save(engine):
            yield chunk

    store = FolderStore(folder)
    await store.append([encode_record(policy)])
    await store.save_checkpoint(1, chunks())
    store.close()


class Load:
    """Each stream's count for each second, a thousand streams a POST, on a schedule that waits for no reply."""

    def __init__(self, server, streams, clock):
        self._server, self.clock, self._own = server, clock, threading.local()
        self._groups = np.array_split(np.arange(streams), max(streams // _STREAMS_A_POST, 1))
        objects = '{{"stream":"{}","time":@,"count":%d}}'.format
        self._bodies = ["[" + ",".join(map(objects, map(name_of, group.tolist()))) + "]" for group in self._groups]
        self.rates = RATES[np.arange(streams) % len(RATES)].astype(float)
        self._random = np.random.default_rng(1)
        self.reply_seconds, self.health_seconds, self.lag_seconds, self.resident_bytes = [], [], [], []
        self.first_second = self.second = int(clock()) + 1

    def _ask(self, *request):
        if not hasattr(self._own, "connection"):
            self._own.connection = self._server.connect()
        return self._server.ask(*request, connection=self._own.connection)

    def _post(self, body, due):
        self._ask("POST", "/v1/events", body)
        self.reply_seconds.append(self.clock() - due)

    def _probe(self, due):
        self._ask("GET", "/health")
        self.health_seconds.append(self.clock() - due)

    def _look(self, _):
        """How far one stream's detector is behind the bins that have closed."""
        name = name_of(int(self._random.integers(len(self.rates))))
        closed_until = self._ask("GET", f"/v1/streams/{name}")["closed_until"]
        self.lag_seconds.append(max(closed_until - self.detected_until(name), 0))
        self.resident_bytes.append(self._server.resident_bytes())

    def detected_until(self, name):
        series = self._server.ask("GET", f"/v1/series?stream={name}&span=5")
        return series["start"] + series["step"] * len(series["rate"])

    def run(self, seconds, until=lambda: False):
        for figures in (self.reply_seconds, self.health_seconds, self.lag_seconds, self.resident_bytes):
            figures.clear()
        calls = []
        with ThreadPoolExecutor(16) as senders, ThreadPoolExecutor(16) as readers:
            for _ in range(seconds):
                jobs = [(offset, readers, self._probe, ()) for offset in np.arange(0.01, 1, _PROBE_SECONDS)]
                jobs += [(offset, readers, self._look, ()) for offset in (0.37, 0.87)]
                jobs += [(number / len(self._groups), senders, None, number) for number in range(len(self._groups))]
                for offset, pool, job, number in sorted(jobs, key=lambda job: job[0]):
                    due = self.second + offset
                    arguments = (job, due) if job else (self._post, self._body(number), due)
                    time.sleep(max(due - self.clock(), 0))
                    calls.append(pool.submit(*arguments))
                self.second += 1
                if until():
                    break
        for call in calls:
            call.result()

    def _body(self, number):
        counts = self._random.poisson(self.rates[self._groups[number]])
        return (self._bodies[number].replace("@", str(self.second - 1)) % tuple(counts.tolist())).encode()


def keeping_up(load, before, after):
    yield Row.limit("The same: /health, p99", np.percentile(load.health_seconds, 99) * 1e3, 100, "ms")
    yield Row("The same: a POST's reply, p99", amount(np.percentile(load.reply_seconds, 99) * 1e3, "ms"))
    lags = f"{np.median(load.lag_seconds):.0f} s and {max(load.lag_seconds):.0f} s"
    yield Row("The same: how far detectors are behind, median and most", lags)
    lost = sum(after[total] - before[total] for total in ("outages", "late", "refused"))
    yield Row.limit("The same: outages, late entries and refusals", lost, 0, "")


def through_a_checkpoint(load, folder):
    """Run until the next one has been written and the journal trimmed. Gives the seconds."""
    path, started = Path(folder, "checkpoint"), load.second
    first = path.stat().st_mtime

    def is_written():
        written = path.stat().st_mtime
        return first < written < time.time() - _TRIMMING_SECONDS and load.second > started + _SHORTEST_RUN_SECONDS

    load.run(_LONGEST_RUN_SECONDS, until=is_written)
    assert is_written(), "no checkpoint was written"
    return load.second - started


def steady(server, load, folder, idle_bytes):
    """The share of a core, the MB/s written, and the KiB a stream; and the rows about keeping up."""
    before, used = server.ask("GET", "/health"), server.processor_seconds()
    seconds = through_a_checkpoint(load, folder)
    share = 100 * (server.processor_seconds() - used) / seconds
    # The cycle began with the service, on the checkpoint that was prepared.
    written = server.written_bytes() / (load.second - load.first_second) / 1e6
    memory = (max(load.resident_bytes) - idle_bytes) / len(load.rates) / 1024
    rows = [
        Row.limit(f"{len(load.rates):,} live streams, checkpoints included: share of one core", share, 100, "%"),
        *keeping_up(load, before, server.ask("GET", "/health")),
    ]
    return share, written, memory, rows


def restart(server, load, how):
    """The seconds until it answers, and until its detectors have caught up."""
    server.process.send_signal(how)
    server.process.wait()
    started, answering = time.monotonic(), server.start()
    load.second = int(load.clock()) + 1
    last = name_of(len(load.rates) - 1)
    closed_until = server.ask("GET", f"/v1/streams/{last}")["closed_until"]
    load.run(_LONGEST_RUN_SECONDS, until=lambda: load.detected_until(last) >= closed_until - 10)
    return answering, time.monotonic() - started


def seconds_to_alarm(server, load, dropped):
    """These streams lose nine tenths of their events in the same second. Also gives how many raised no alarm."""
    load.rates[dropped] /= 10
    waiting, started, last_alarm = set(map(name_of, dropped.tolist())), load.second, [math.inf]

    def listen():
        for text in client:
            waiting.discard(json.loads(text)["alarm"]["stream"])
            if not waiting:
                last_alarm[0] = load.clock()
                return

    with connect(f"ws://127.0.0.1:{server.port}/v1/alarms/ws", proxy=None, max_queue=None) as client:
        threading.Thread(target=listen, daemon=True).start()
        load.run(_LONGEST_DROP_SECONDS, until=lambda: not waiting)
    return last_alarm[0] - started, len(waiting)


def mass_drop(server, load):
    """A tenth of the streams, all neighbours; and before them one alone, which is posted as late in its second."""
    *dropped, alone = np.flatnonzero(load.rates >= 100)[: len(load.rates) // 10 + 1]
    one, _ = seconds_to_alarm(server, load, np.array([alone]))
    before = server.ask("GET", "/health")
    many, missed = seconds_to_alarm(server, load, np.array(dropped))
    work, against = f"{len(dropped):,} of them drop at once: until the last alarm", f"one stream, {amount(one, 's')}"
    yield Row(work, amount(many, "s"), against, f"{many / one:.2f}", "≤ 5 s more", many <= one + 5)
    yield Row.limit("The same: alarms missed", missed, 0, "")
    yield from keeping_up(load, before, server.ask("GET", "/health"))


@contextmanager
def live(prepared):
    """A service on a copy of a prepared folder, with its senders back."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(prepared, folder, dirs_exist_ok=True)
        os.sync()
        shift = BEGINNING - time.time()
        with Server.ratejump(folder, clock_shift=shift) as server:
            load = Load(server, server.ask("GET", "/health")["streams"], lambda: time.time() + shift)
            load.run(BEGINNING + _SETTLING_SECONDS - load.second)
            yield server, load, folder


@contextmanager
def prepared_with(streams):
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(prepare(Path(folder), streams))
        yield folder


def streams(count):
    """With `count` streams; then with a tenth as many, to see how the costs grow; then with three times as many."""
    with tempfile.TemporaryDirectory() as folder, Server.ratejump(folder) as idle:
        # The compiled code is loaded, and has run, in an idle service too.
        idle.ask("POST", "/v1/events", {"stream": "one", "times": list(range(100))})
        idle_bytes = idle.resident_bytes()
    with prepared_with(count) as prepared:
        with live(prepared) as (server, load, folder):
            share, written, memory, rows = steady(server, load, folder, idle_bytes)
            yield from rows
            yield Row.limit("The same: written to disk", written, 4, "MB/s")
            yield Row.limit("The same: resident memory a stream, at its peak", memory, 12, "KiB")
            # A restart has most to do when the next checkpoint is under way.
            load.run(_LONGEST_RUN_SECONDS, until=Path(folder, "checkpoint.partial").exists)
            for how, words in ((signal.SIGKILL, "a kill"), (signal.SIGTERM, "SIGTERM")):
                answering, caught_up = restart(server, load, how)
                yield Row.limit(
                    f"Restart with {count:,} streams after {words}: until it takes events", answering, 5, "s"
                )
                yield Row("The same: until its detectors have caught up", amount(caught_up, "s"))
        with live(prepared) as (server, load, _):
            yield from mass_drop(server, load)
    with prepared_with(count // 10) as prepared, live(prepared) as (server, load, _):
        used = server.processor_seconds()
        load.run(_SHORTEST_RUN_SECONDS)
        small = 100 * (server.processor_seconds() - used) / _SHORTEST_RUN_SECONDS
        yield growth(f"{count // 10:,} to {count:,} live streams: share of one core", small, share, "%")
    with prepared_with(3 * count) as prepared, live(prepared) as (server, load, folder):
        yield from steady(server, load, folder, idle_bytes)[-1]
