"""Run the service under load, kill it again and again, and check that nothing was lost or doubled.

    python benchmarks/soak.py --minutes 10

Live streams are steady, so any alarm on them is false. History streams change their rate every 100 s of event time,
so their alarms are known. Senders retry with an idempotency key, and a websocket client resumes after each kill.
"""

import argparse
import asyncio
import itertools
import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

CONFIG = """
[[streams]]
match = "history.*"
method = "derivative"
order = 2
delta = 2
bin = 1
jump = 100
"""
SENDERS = 4
LIVE_RATE = 20


class Soak:
    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        (folder / "config.toml").write_text(CONFIG)
        self.http = httpx.AsyncClient(base_url=f"http://127.0.0.1:{self.port}", timeout=60, trust_env=False)
        self.acknowledged, self.messages, self.restart_seconds = Counter(), [], []
        self.changes, self.keys, self.sending = 0, itertools.count(), True

    async def start(self):
        started = time.monotonic()
        places = ["--port", self.port, "--data", self.folder / "data", "--config", self.folder / "config.toml"]
        self.process = subprocess.Popen([sys.executable, "-m", "app", "serve", *map(str, places)])
        await self.request("GET", "/health")
        self.restart_seconds.append(time.monotonic() - started)

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def request(self, method, path, **more):
        for _ in range(1200):
            with suppress(httpx.TransportError):
                if (reply := await self.http.request(method, path, **more)).status_code != 503:
                    return reply.raise_for_status().json()
            await asyncio.sleep(0.1)
        sys.exit("the service did not come back")

    async def post(self, objects):
        await self.request("POST", "/v1/events", json=objects, headers={"Idempotency-Key": str(next(self.keys))})
        for each in objects:
            self.acknowledged[each["stream"]] += sum(each["counts"]) if "counts" in each else len(each["times"])

    async def send_live(self, sender):
        draw, sent_until = np.random.default_rng([self.options.seed, sender]), time.time()
        names = [f"live.{number}" for number in range(sender, self.options.streams, SENDERS)]
        while self.sending:
            await asyncio.sleep(max(0, sent_until + 0.5 - time.time()))
            since, sent_until = sent_until, time.time()
            sizes = draw.poisson(LIVE_RATE * (sent_until - since), len(names))
            times = np.split(draw.uniform(since, sent_until, sizes.sum()), np.cumsum(sizes)[:-1])
            await self.post([{"stream": name, "times": own.tolist()} for name, own in zip(names, times, strict=True)])

    async def send_history(self, sender):
        for start in itertools.count(50, 100):
            if not self.sending:
                return
            seconds = range(start, start + 100)
            counts = [100 + 200 * (second // 100 % 2) for second in seconds]
            await self.post([{"stream": f"history.{sender}", "times": list(seconds), "counts": counts}])
            self.changes += 1
            await asyncio.sleep(0.1)

    async def follow(self):
        while True:
            with suppress(OSError, WebSocketException):
                url = (
                    f"ws://127.0.0.1:{self.port}/v1/alarms/ws?after={self.messages[-1]['seq'] if self.messages else 0}"
                )
                async with connect(url, proxy=None) as client:
                    async for text in client:
                        self.messages.append(json.loads(text))
            await asyncio.sleep(0.1)

    async def run(self):
        await self.start()
        follower = asyncio.create_task(self.follow())
        senders = [asyncio.create_task(send(n)) for send in (self.send_live, self.send_history) for n in range(SENDERS)]
        chance, started = random.Random(self.options.seed), time.monotonic()
        print("seconds  acknowledged  memory MiB  disk MiB  restart s")
        while (elapsed := time.monotonic() - started) < 60 * self.options.minutes:
            await asyncio.sleep(life := chance.uniform(0.2, 1.8) * self.options.kill_every)
            memory = psutil.Process(self.process.pid).memory_info().rss / 2**20
            disk = (await self.request("GET", "/health"))["storage_bytes"] / 2**20
            self.kill()
            await self.start()
            figures = f"{self.acknowledged.total():12,}  {memory:10.0f}  {disk:8.0f}  {self.restart_seconds[-1]:9.1f}"
            print(f"{elapsed + life:7.0f}  {figures}", flush=True)
        # The live streams' silence is real from here on, so later alarms on them are not false.
        stopped_at, self.sending = time.time() - 1, False
        await asyncio.gather(*senders)
        seq = (await self.request("GET", "/health"))["seq"]
        async with asyncio.timeout(60):
            while not self.messages or self.messages[-1]["seq"] < seq:
                await asyncio.sleep(0.1)
        follower.cancel()
        return await self.judge(stopped_at)

    async def judge(self, stopped_at):
        counted, late, page = Counter(), 0, {"next": ""}
        while page["next"] is not None:
            page = await self.request("GET", "/v1/streams", params={"limit": 1000, "after": page["next"]})
            for stream in page["streams"]:
                counted[stream["name"]] = stream["events"] + stream["late"]
                late += stream["late"]
        alarms = [message["alarm"] for message in self.messages if message["type"] == "alarm"]
        found = [(alarm["stream"], round(alarm["time"], -2)) for alarm in alarms if alarm["method"] == "derivative"]
        false = [alarm for alarm in alarms if alarm["method"] == "adaptive" and alarm["detected_at"] < stopped_at]
        in_order = [message["seq"] for message in self.messages] == list(range(1, len(self.messages) + 1))
        budget = self.options.streams * 60 * self.options.minutes / 1e7
        print(f"kills: {len(self.restart_seconds) - 1}; slowest restart: {max(self.restart_seconds):.1f} s")
        print(
            f"events acknowledged: {self.acknowledged.total():,}; counted: {counted.total():,}, of which late: {late:,}"
        )
        print(f"changes made: {self.changes:,}; alarms on them: {len(found):,}, of which distinct: {len(set(found)):,}")
        print(f"false alarms on live streams: {len(false)} (their budgets add up to {budget:.2f})")
        print(f"websocket messages: {len(self.messages):,}; each once and in order: {in_order}")
        exact = counted == self.acknowledged and len(found) == len(set(found)) == self.changes
        return exact and in_order and len(false) <= 2 + 3 * budget


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--streams", type=int, default=1000, help=f"live ones, at {LIVE_RATE} events a second each")
    parser.add_argument("--kill-every", type=float, default=30, help="seconds, on average")
    parser.add_argument("--seed", type=int, default=1)
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), parser.parse_args())
        try:
            sys.exit(0 if asyncio.run(soak.run()) else "FAILED")
        finally:
            soak.kill()


if __name__ == "__main__":
    main()
