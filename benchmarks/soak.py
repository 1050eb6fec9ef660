"""Run the service under load, kill it again and again, and check that nothing was lost or doubled.

    python benchmarks/soak.py --minutes 10
    python benchmarks/soak.py --minutes 10 --nodes 3    # a cluster, whose nodes and brokers are killed

- Live streams are steady, so any alarm on them is false. Their totals must be what was acknowledged.
- The other streams run on old times: plain counts that change every 100 s, three labelled streams that have faults
  together, and counters that come as OTLP. Afterwards the same requests go to a twin that is never killed. Its totals,
  labels, alarms and incidents must be the same.
- Incidents are acknowledged as they come, senders retry, and one websocket client resumes after each kill.
"""

import argparse
import asyncio
import itertools
import json
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import psutil
from brokers import Brokers
from nodes import Client, Node, follow, report

CONFIG = """
[[streams]]
match = "history.*"
method = "derivative"
order = 2
delta = 2
bin = 1
jump = 100

[[streams]]
match = "shop.*"
bin = "1m"
"""
AS_IF_LARGE = """
import sys
from app.cli.main import main
from app.engine import shortcut
from app.node import recovery

recovery.ReplayCost._shortcuts_pay, recovery._BYTES_A_SECOND = True, 1
recovery._QUICK_SECONDS, recovery._SHORTCUT_COSTS, recovery._MOST_DETECTING_SECONDS = 0.05, 2, 1
restore = shortcut.restore
shortcut.restore = lambda *given: (print("restored from a shortcut", file=sys.stderr), restore(*given))
main()
"""
"""Every other process saves itself as one with tens of thousands of streams does: mostly by shortcuts."""
SENDERS, LIVE_RATE = 4, 20
SHOPS = [f"shop.{name}" for name in ("carts", "orders", "searches")]
SHOP_START, SHOP_BINS, FAULT_BINS = 1_200_000_000, 1000, 30
"""A fault every 17 hours. With several a day, the detector takes some for a habit."""
COUNTER_START, SCRAPE_SECONDS, PODS, SCRAPES_A_FAULT = 1_600_000_000, 10, 3, 400


class Load:
    def __init__(self, http, nodes, options):
        self._http, self._nodes, self._options = http, nodes, options
        self.sending, self.acknowledged, self._keys = True, Counter(), itertools.count()
        self.for_twin = defaultdict(list)
        """Each sender's requests, in order."""
        self.changes, self.faults, self.increase, self.notes = 0, [], 0, {}

    async def run(self):
        jobs = [(send, n) for send in (self._send_live, self._send_history) for n in range(SENDERS)]
        jobs += [(self._send_labelled, 0), (self._send_counters, 1)]
        draws = np.random.default_rng(self._options.seed).spawn(len(jobs))
        await asyncio.gather(
            *(send(Client(self._http, self._nodes, n), draw, n) for (send, n), draw in zip(jobs, draws, strict=True))
        )

    def _turns(self):
        return itertools.takewhile(lambda _: self.sending, itertools.count())

    async def _post(self, client, objects, for_twin=True):
        body = json.dumps(objects)
        await client.request("POST", "/v1/events", content=body, headers={"Idempotency-Key": str(next(self._keys))})
        self.for_twin[client] += [{"path": "/v1/events", "content": body}] * for_twin
        for each in objects:
            self.acknowledged[each["stream"]] += sum(each["counts"]) if "counts" in each else len(each["times"])

    async def _send_live(self, client, draw, sender):
        names, sent_until = [f"live.{number}" for number in range(sender, self._options.streams, SENDERS)], time.time()
        while self.sending:
            await asyncio.sleep(max(0, sent_until + 0.5 - time.time()))
            since, sent_until = sent_until, time.time()
            sizes = draw.poisson(LIVE_RATE * (sent_until - since), len(names))
            times = np.split(draw.uniform(since, sent_until, sizes.sum()), np.cumsum(sizes)[:-1])
            objects = [{"stream": name, "times": own.tolist()} for name, own in zip(names, times, strict=True)]
            await self._post(client, objects, for_twin=False)

    async def _send_history(self, client, _, sender):
        for turn in self._turns():
            seconds = range(100 * turn + 50, 100 * turn + 150)
            counts = [100 + 200 * (second // 100 % 2) for second in seconds]
            await self._post(client, [{"stream": f"history.{sender}", "times": list(seconds), "counts": counts}])
            self.changes += 1
            await asyncio.sleep(0.25)

    async def _send_labelled(self, client, draw, _):
        for turn in self._turns():
            times, rates = SHOP_START + 60 * (SHOP_BINS * turn + np.arange(SHOP_BINS)), np.full(SHOP_BINS, 1000)
            if turn:
                rates[(at := draw.integers(250, 750)) : at + FAULT_BINS] = 9000
                self.faults.append(times[at])
            versions, shared = {"1.3": np.full(SHOP_BINS, 3000), "1.4": rates}, {"times": times.tolist()}
            objects = [
                shared | {"stream": name, "labels": {"version": version}, "counts": draw.poisson(own).tolist()}
                for name in SHOPS
                for version, own in versions.items()
            ]
            await self._post(client, objects)
            for incident in (await client.request("GET", "/v1/incidents?stream=shop.*&order=newest&limit=1"))[
                "incidents"
            ]:
                await client.request("POST", f"/v1/incidents/{incident['id']}/acknowledge", json={"note": str(turn)})
                self.notes[incident["id"]] = str(turn)
            await asyncio.sleep(2)

    async def _send_counters(self, client, draw, _):
        totals = np.zeros(PODS, int)
        for scrape in self._turns():
            faulty = scrape % SCRAPES_A_FAULT >= SCRAPES_A_FAULT - FAULT_BINS
            totals += draw.poisson(100 * bool(scrape) * np.where(np.arange(PODS) < faulty, 10, 1))
            points = [
                {
                    "attributes": [{"key": "pod", "value": {"intValue": pod}}],
                    "timeUnixNano": str((COUNTER_START + SCRAPE_SECONDS * scrape + pod) * 10**9),
                    "asInt": str(10**9 + total),
                }
                for pod, total in enumerate(totals.tolist())
            ]
            metric = {"name": "sales", "sum": {"isMonotonic": True, "aggregationTemporality": 2, "dataPoints": points}}
            resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "till"}}]}
            body = {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
            await client.request("POST", **(request := {"path": "/v1/metrics", "json": body}))
            self.for_twin[client].append(request)
            self.increase = int(totals.sum())
            await asyncio.sleep(0.05)


async def keep_killing(client, nodes, brokers, load, options):
    """Gives the number of kills."""
    chance, started = random.Random(options.seed), time.monotonic()
    print("seconds  acknowledged  memory MiB  disk MiB  killed")
    for kills in itertools.count():
        if time.monotonic() - started > 60 * options.minutes:
            return kills
        await asyncio.sleep(chance.uniform(0.2, 1.8) * options.kill_every)
        memory = max(psutil.Process(node.process.pid).memory_info().rss for node in nodes) / 2**20
        disk = (await client.request("GET", "/health"))["storage_bytes"] / 2**20
        if brokers and kills % 4 == 3:
            brokers.kill(index := chance.randrange(len(brokers.processes)))
            await asyncio.to_thread(brokers.start, index)
            killed = f"broker {index}"
        else:
            (node := chance.choice(nodes)).kill()
            node.start(("-m", "app") if kills % 2 else ("-c", AS_IF_LARGE))
            killed = node.log.stem
        figures = f"{time.monotonic() - started:7.0f}  {load.acknowledged.total():12,}  {memory:10.0f}  {disk:8.0f}"
        print(f"{figures}  {killed}", flush=True)
        await client.settle(len(nodes))


async def post_all(client, requests):
    for request in requests:
        await client.request("POST", **request)


async def outcome(client):
    """What must not depend on kills. Ids do, as they number all streams' messages in the order of their coming."""

    def plain(alarm):
        # A cause's figures are estimates, which vary with how the senders' requests took turns in the labels' buffer.
        causes = [cause["labels"] for cause in alarm["explanation"]]
        return json.dumps(alarm | {"id": 0, "incident": 0, "explanation": causes})

    alarms = {alarm["id"]: alarm for alarm in await client.everything("alarms") if "live." not in alarm["stream"]}
    streams = [stream for stream in await client.everything("streams") if "live." not in stream["name"]]
    incidents = [each for glob in ("shop.*", "till.*") for each in await client.everything("incidents", stream=glob)]
    return {
        "streams": [str([each[name] for name in ("name", "state", "events", "late", "rate")]) for each in streams],
        "series of labels": [
            json.dumps(await client.request("GET", "/v1/breakdown", params={"stream": name, "label": label}))
            for name, label in [*zip(SHOPS, itertools.repeat("version")), ("till.sales", "pod")]
        ],
        "alarms": list(map(plain, alarms.values())),
        "incidents": [str([each["title"], *sorted(plain(alarms[id]) for id in each["alarms"])]) for each in incidents],
    }


def compared(ours, twins):
    for kind in ours:
        extra, lost = Counter(ours[kind]) - Counter(twins[kind]), Counter(twins[kind]) - Counter(ours[kind])
        examples = "".join(f"\n       only {who}: {min(own)}" for who, own in (("here", extra), ("there", lost)) if own)
        words = f"{len(ours[kind]):,} {kind}; {lost.total()} lost and {extra.total()} more than in the twin{examples}"
        yield words, bool(ours[kind]) and not extra and not lost


async def judged(client, load, alarms, messages, stopped_at, options):
    """The checks that need no twin."""
    streams, incidents = await client.everything("streams"), await client.everything("incidents", stream="shop.*")
    counted = Counter({stream["name"]: stream["events"] + stream["late"] for stream in streams})
    sales = counted.pop("till.sales")
    changes = [(alarm["stream"], round(alarm["time"], -2)) for alarm in alarms if alarm["method"] == "derivative"]
    false = [alarm for alarm in alarms if "live." in alarm["stream"] and alarm["detected_at"] < stopped_at]
    budget = options.streams * 60 * options.minutes / 1e7
    in_order = all(earlier["seq"] < later["seq"] for earlier, later in itertools.pairwise(messages))
    told = Counter((message["alarm"]["id"], message["type"]) for message in messages)
    due = {
        (a["id"], kind)
        for a in alarms
        for kind in ["alarm", "settled", "ended"][: 1 + a["settled"] + bool(a["outcome"])]
    }
    notes = {incident["id"]: incident["acknowledged"]["note"] for incident in incidents if incident["acknowledged"]}
    whole = [
        incident["started_at"]
        for incident in incidents
        if (incident["state"], incident["total_alarms"]) == ("ended", len(SHOPS))
        and [cause["labels"] for cause in incident["explanation"]] == [{"version": "1.4"}]
    ]
    found = sum(any(abs(start - fault) <= 120 for start in whole) for fault in load.faults)
    return {
        f"{load.acknowledged.total():,} events acknowledged; {counted.total():,} counted": counted == load.acknowledged,
        f"counters rose by {load.increase:,}; {sales:,.2f} counted": abs(sales - load.increase) < 0.01,
        f"{load.changes:,} changes made; {len(changes):,} alarms": len(changes) == len(set(changes)) == load.changes,
        # How many faults the detector finds is for quality.py. Here there must be enough to compare.
        f"{len(load.faults)} labelled faults made; {found} incidents whole, ended and explained": (
            found >= 0.95 * len(load.faults)
        ),
        f"{len(load.notes)} acknowledgements made; {len(notes)} kept": notes == load.notes,
        f"{len(false)} false alarms on live streams, whose budgets add up to {budget:.2f} {false[:1] or ''}": (
            len(false) <= 1 + 3 * budget
        ),
        f"{len(messages):,} websocket messages: all, each once, and in order": (
            in_order and due <= told.keys() and max(told.values()) == 1
        ),
    }


async def soak(http, folder, stack, options):
    brokers = stack.enter_context(Brokers(folder)) if options.nodes > 1 else None
    cluster = ("--nats", brokers.urls) if brokers else ()
    nodes = [stack.enter_context(Node(folder, f"node-{n}", *cluster)) for n in range(options.nodes)]
    client, load, messages = Client(http, nodes), Load(http, nodes, options), []
    await client.settle(len(nodes))
    sending, following = asyncio.create_task(load.run()), asyncio.create_task(follow(nodes, messages))
    kills = await keep_killing(client, nodes, brokers, load, options)
    # The live streams' silence is real from here on.
    stopped_at, load.sending = time.time() - 1, False
    await sending
    alarms = await client.everything("alarms")

    twin = Client(http, [stack.enter_context(Node(folder, "twin"))])
    await asyncio.gather(*(post_all(twin, requests) for requests in load.for_twin.values()))
    following.cancel()
    checks = await judged(client, load, alarms, messages, stopped_at, options)
    checks |= compared(await outcome(client), await outcome(twin))
    logs = "".join(node.log.read_text() for node in nodes)
    checks[f"{logs.count('Traceback')} tracebacks in the logs"] = "Traceback" not in logs
    print(f"\n{kills} kills; {logs.count('restored from a shortcut')} partitions restored from a shortcut")
    return report(checks)


async def run(folder, options):
    (folder / "config.toml").write_text(CONFIG)
    async with httpx.AsyncClient(timeout=30, trust_env=False) as http:
        with ExitStack() as stack:
            return await soak(http, folder, stack, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--nodes", type=int, default=1, help="more than one make a cluster, with three brokers")
    parser.add_argument("--streams", type=int, default=1000, help=f"live ones, at {LIVE_RATE} events a second each")
    parser.add_argument("--kill-every", type=float, default=30, help="seconds, on average")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs and data")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.keep:
            options.keep.mkdir()
        sys.exit(0 if asyncio.run(run(options.keep or Path(folder), options)) else "FAILED")


if __name__ == "__main__":
    main()
