"""Break a cluster of real brokers and nodes under load, and check that nothing was lost, doubled or made up.

    python benchmarks/failover.py

It kills a node, kills the leading broker, and pauses and resumes an owner. Meanwhile:

- Steady live streams are sent through all nodes, so any alarm on them is false.
- History streams change their rate about every 100 s of event time. Afterwards the same requests go to one undisturbed
  embedded node, whose alarms must be the same.
- Each second, in every partition, one more live stream jumps. Detection is back at the alarms of the first second
  in which they are all found within two bins again.
- One websocket client resumes on another node after every fault.

Senders try the next node after an error or 3 s of silence, with an idempotency key. Then wrk measures throughput.
"""

import argparse
import asyncio
import itertools
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from brokers import Brokers
from nodes import Client, Node, follow, report

from app.cluster.routing import partition_of
from app.cluster.settings import DEFAULT_PARTITIONS

CONFIG = """
[[streams]]
match = "history.*"
clock = "event"
"""
NEW_KEY_EACH_TIME = """
count = 0
function request()
  count = count + 1
  return wrk.format(nil, nil, {["Idempotency-Key"] = wrk.port .. "-" .. count})
end
"""
SENDERS, LIVE_RATE, PROMPT_BINS = 4, 100, 2
WARM_SECONDS, WATCH_SECONDS, TARGET_SECONDS = 60, 40, 30


class Trial:
    def __init__(self, http, brokers, nodes, options):
        self.http, self.brokers, self.nodes, self.options = http, brokers, nodes, options
        self.acknowledged, self.history, self.messages, self.senders = Counter(), defaultdict(list), [], []
        self.jumps, self.faults = {}, []
        self.keys, self.sending, self.started = itertools.count(), True, math.floor(time.time())

    def client(self, first=0):
        return Client(self.http, self.nodes, first)

    async def post(self, client, objects):
        await client.request("POST", "/v1/events", json=objects, headers={"Idempotency-Key": str(next(self.keys))})
        for each in objects:
            self.acknowledged[each["stream"]] += sum(each["counts"]) if "counts" in each else len(each["times"])

    async def send_live(self, sender):
        """Every stream gets a share of its events from each sender, which is the hard case: a partial drop."""
        draw, sent_until = np.random.default_rng([self.options.seed, sender]), time.time()
        names = [f"live.{number}" for number in range(self.options.streams)]
        self.senders.append(client := self.client(sender))
        while self.sending:
            await asyncio.sleep(max(0, sent_until + 0.5 - time.time()))
            since, sent_until = sent_until, time.time()
            sizes = draw.poisson(LIVE_RATE / SENDERS * (sent_until - since), len(names))
            times = np.split(draw.uniform(since, sent_until, sizes.sum()).round(4), np.cumsum(sizes)[:-1])
            await self.post(client, [{"stream": n, "times": t.tolist()} for n, t in zip(names, times, strict=True)])

    async def send_history(self, sender):
        draw, client = np.random.default_rng([self.options.seed, sender, 1]), self.client(sender)
        names, changes = [f"history.{sender}.{number}" for number in range(3)], np.zeros((3, 1))
        for start in itertools.takewhile(lambda _: self.sending, itertools.count(0, 40)):
            changes = changes[:, -1:] + np.cumsum(draw.random((3, 40)) < 0.01, axis=1)
            counts, times = draw.poisson(100 + 200 * (changes % 2)).tolist(), list(range(start, start + 40))
            objects = [{"stream": n, "times": times, "counts": c} for n, c in zip(names, counts, strict=True)]
            self.history[sender].append(objects)
            await self.post(client, objects)
            await asyncio.sleep(1)

    async def send_probes(self):
        """A probe is a live stream that is steady from the start, and jumps once."""
        draw, client = np.random.default_rng([self.options.seed, 99]), self.client(1)
        first = (sent_until := math.floor(time.time())) + WARM_SECONDS
        for second in range(first, first + 5 * self.options.watch + self.options.pause):
            for partition in range(DEFAULT_PARTITIONS):
                names = (f"probe.{second}.{number}" for number in itertools.count())
                self.jumps[next(name for name in names if partition_of(name, DEFAULT_PARTITIONS) == partition)] = second
        jumps = np.array([*self.jumps.values()])[:, None]
        while self.sending:
            await asyncio.sleep(max(0, sent_until + 0.5 - time.time()))
            times = np.arange(sent_until, sent_until := math.floor(2 * time.time()) / 2, 0.5) + 0.49
            counts, times = draw.poisson(np.where(times < jumps, 50, 150)).tolist(), times.tolist()
            objects = [{"stream": n, "times": times, "counts": c} for n, c in zip(self.jumps, counts, strict=True)]
            await self.post(client, objects)

    async def disturb(self):
        async def note(fault, seconds=self.options.watch):
            print(f"{time.time() - self.started:4.0f} s: {fault}", flush=True)
            self.faults.append((fault, time.time(), time.time() + seconds))
            await asyncio.sleep(seconds)

        await asyncio.sleep(WARM_SECONDS + 2)
        await note("undisturbed", 12)
        (victim := self.nodes[0]).kill()
        await note("kill a node")
        victim.start()
        await note("start it again")
        self.brokers.kill(leader := await asyncio.to_thread(self.brokers.leader))
        await note("kill the leading broker")
        await asyncio.to_thread(self.brokers.start, leader)
        await asyncio.sleep(5)
        (victim := self.nodes[1]).process.send_signal(signal.SIGSTOP)
        await note("pause an owner", self.options.pause)
        victim.process.send_signal(signal.SIGCONT)
        await note("resume it")

    async def run(self, reference):
        await self.client().settle(len(self.nodes))
        work = [send(n) for send in (self.send_live, self.send_history) for n in range(SENDERS)] + [self.send_probes()]
        senders, follower = asyncio.gather(*work), asyncio.create_task(follow(self.nodes, self.messages))
        await self.disturb()
        # The live streams' silence is real from here on.
        stopped_at, self.sending = time.time() - 1, False
        await senders
        seq = (await self.client().request("GET", "/v1/alarms", params={"limit": 1}))["seq"]
        async with asyncio.timeout(60):
            while self.messages[-1]["seq"] < seq:
                await asyncio.sleep(0.1)
        follower.cancel()
        return all([self.report_times(), await self.judge(stopped_at, seq, Client(self.http, [reference]))])

    def report_times(self):
        heard, prompt, good = {}, set(), True
        for message in self.messages:
            alarm = message["alarm"]
            if alarm["direction"] == "up" and (name := alarm["stream"]) in self.jumps and name not in heard:
                heard[name] = message["received"]
                if alarm["detected_at"] <= self.jumps[name] + PROMPT_BINS:
                    prompt.add(name)
        print(f"\n{'':24}{'longest wait':>14}{'detection back':>16}{'jumps':>7}{'missed':>8}{'slow once back':>16}")
        for fault, began, ended in self.faults:
            waits = [stop - start for each in self.senders for start, stop in each.waits if began <= stop < ended]
            # The last seconds' jumps are left out: the next fault may catch their bins still open.
            jumps = {name: second for name, second in self.jumps.items() if began <= second < ended - 6}
            slow = [second for name, second in jumps.items() if name not in prompt]
            first = min((second for second in {*jumps.values()} - {*slow} if second >= min(slow, default=0)), default=0)
            back = max((heard[name] - began for name in jumps if jumps[name] == first), default=math.inf)
            counts = f"{len(jumps):7}{len(jumps.keys() - heard):8}{sum(second > first for second in slow):16}"
            print(f"{fault:24}{max(waits, default=math.inf):12.1f} s{back:14.1f} s{counts}")
            good &= back < TARGET_SECONDS
        return good

    async def judge(self, stopped_at, seq, reference):
        streams = await self.client().everything("streams")
        counted = Counter({stream["name"]: stream["events"] + stream["late"] for stream in streams})
        for objects in itertools.zip_longest(*self.history.values(), fillvalue=[]):
            await reference.request("POST", "/v1/events", json=[*itertools.chain(*objects)])
        logs = [await self.client(first).everything("alarms") for first in range(len(self.nodes))]
        ours, theirs = (history_alarms(log) for log in (logs[0], await reference.everything("alarms")))
        firsts = [[(alarm["id"], alarm["stream"]) for alarm in log if alarm["id"] <= seq] for log in logs]
        messages = [message for message in self.messages if message["seq"] <= seq]
        heard = [message["alarm"] for message in messages if message["type"] == "alarm"]
        false = [
            alarm
            for alarm in heard
            if not alarm["stream"].startswith("history.")
            and alarm["detected_at"] < stopped_at
            and (alarm["direction"] == "down" or alarm["detected_at"] <= self.jumps.get(alarm["stream"], math.inf))
        ]
        distinct = {(alarm["stream"], alarm["detected_at"], alarm["direction"]) for alarm in heard}
        late, live = sum(stream["late"] for stream in streams), self.options.streams + len(self.jumps)
        checks = {
            f"{self.acknowledged.total():,} events acknowledged; {counted.total():,} counted, {late:,} as late": (
                counted == self.acknowledged
            ),
            f"{len(ours):,} alarms on the event clock; the same as an undisturbed node's {len(theirs):,}": (
                ours == theirs and bool(ours)
            ),
            f"{len(false)} false alarms on {live:,} live streams {false[:3] or ''}": not false,
            f"{len(messages):,} websocket messages, each once and in order, and no alarm under two ids": (
                [message["seq"] for message in messages] == list(range(1, seq + 1)) and len(distinct) == len(heard)
            ),
            "every node lists the alarms that the websocket gave": (
                all(each == [(alarm["id"], alarm["stream"]) for alarm in heard] for each in firsts)
            ),
        }
        return report(checks)


def history_alarms(log):
    return sorted(
        json.dumps(alarm | {"id": 0, "incident": 0}) for alarm in log if alarm["stream"].startswith("history.")
    )


def events_per_second(folder, nodes, seconds, body, events, connections, more_script=""):
    script = folder / "post.lua"
    script.write_text(f'wrk.method = "POST"\nwrk.body = [==[{json.dumps(body)}]==]\n{more_script}')
    options = ["-t1", f"-c{connections // len(nodes)}", f"-d{seconds}s", "--timeout", "30s", "-s", script]
    runs = [subprocess.Popen(["wrk", *options, f"{node.url}/v1/events"], stdout=subprocess.PIPE) for node in nodes]
    outputs = [run.communicate()[0].decode() for run in runs]
    assert not any("Non-2xx" in output for output in outputs), outputs
    return events * sum(float(re.search(r"Requests/sec:\s*(\S+)", output)[1]) for output in outputs)


async def measure_throughput(http, folder, nodes, seconds):
    now = time.time()
    works = {
        "one event a POST": ({"stream": "one"}, 1, 66),
        "the same, each with an Idempotency-Key": ({"stream": "keyed"}, 1, 66, NEW_KEY_EACH_TIME),
        "1,000 objects a POST, over 100 streams": ([{"stream": f"many.{n % 100}"} for n in range(1000)], 1000, 18),
        "10,000 times a POST": ({"stream": "times", "times": [now + n / 1e3 for n in range(10_000)]}, 10_000, 18),
    }
    await Client(http, nodes).settle(len(nodes))
    return {
        name: await asyncio.to_thread(events_per_second, folder, nodes, seconds, *work) for name, work in works.items()
    }


async def compare_throughput(http, folder, options):
    with Node(folder, "embedded") as node:
        alone = await measure_throughput(http, folder, [node], options.seconds)
    (folder / "fresh").mkdir()
    with ExitStack() as stack:
        brokers = stack.enter_context(Brokers(folder / "fresh"))
        nodes = [stack.enter_context(Node(folder, f"fresh-{n}", "--nats", brokers.urls)) for n in range(options.nodes)]
        together = await measure_throughput(http, folder, nodes, options.seconds)
    print(f"\n{'events a second':40}{'embedded':>12}{'cluster':>12}{'ratio':>8}")
    for name, rate in alone.items():
        print(f"{name:40}{rate:12,.0f}{together[name]:12,.0f}{together[name] / rate:8.2f}")


async def run(folder, options):
    (folder / "config.toml").write_text(CONFIG)
    print(f"{os.cpu_count()} cores; load average {os.getloadavg()[0]:.1f} at the start")
    async with httpx.AsyncClient(timeout=3, trust_env=False) as http:
        passed = True
        if options.only != "throughput":
            with ExitStack() as stack:
                urls = (brokers := stack.enter_context(Brokers(folder))).urls
                nodes = [stack.enter_context(Node(folder, f"node-{n}", "--nats", urls)) for n in range(options.nodes)]
                passed = await Trial(http, brokers, nodes, options).run(stack.enter_context(Node(folder, "reference")))
            print(f"load average {os.getloadavg()[0]:.1f} at the end")
        if options.only != "faults":
            await compare_throughput(http, folder, options)
        return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=3)
    parser.add_argument("--streams", type=int, default=200, help=f"live ones, at {LIVE_RATE} events a second each")
    parser.add_argument("--watch", type=int, default=WATCH_SECONDS, help="seconds to go on after each fault")
    parser.add_argument("--pause", type=int, default=WATCH_SECONDS, help="seconds for which an owner is paused")
    parser.add_argument("--seconds", type=int, default=8, help="for each measure of throughput")
    parser.add_argument("--only", choices=["faults", "throughput"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs and data")
    options = parser.parse_args()
    if options.only != "faults" and not shutil.which("wrk"):
        sys.exit("measuring throughput needs wrk; install it, or give --only faults")
    with tempfile.TemporaryDirectory() as folder:
        if options.keep:
            options.keep.mkdir()
        sys.exit(0 if asyncio.run(run(options.keep or Path(folder), options)) else "FAILED")


if __name__ == "__main__":
    main()
