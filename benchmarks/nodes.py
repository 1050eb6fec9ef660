"""Real `ratejump serve` processes that can be killed and started again, and clients that get over that."""

import asyncio
import itertools
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import httpx
from brokers import free_ports
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException


class Node:
    """It reads `config.toml` in the folder, and keeps its data and its log there."""

    def __init__(self, folder, name, *arguments):
        (self.port,) = free_ports(1)
        self.url, self.log = f"http://127.0.0.1:{self.port}", folder / f"{name}.log"
        places = ["--port", self.port, "--data", folder / name, "--config", folder / "config.toml"]
        self._arguments = ["serve", *map(str, places), *arguments]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self, program=("-m", "app")):
        command, env = [sys.executable, *program, *self._arguments], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stderr=log, env=env)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Client:
    """Goes on to the next node when one fails it."""

    def __init__(self, http, nodes, first=0):
        self._http, self._nodes = http, itertools.islice(itertools.cycle(nodes), first, None)
        self._node, self.waits = next(self._nodes), []

    async def request(self, method, path, **more):
        started = time.time()
        while time.time() < started + 120:
            with suppress(httpx.TransportError):
                if (reply := await self._http.request(method, self._node.url + path, **more)).status_code != 503:
                    self.waits.append((started, time.time()))
                    return reply.raise_for_status().json()
            self._node = next(self._nodes)
            await asyncio.sleep(0.1)
        sys.exit("the service did not come back")

    async def everything(self, kind, **query):
        found, after = [], {}
        while after is not None:
            page = await self.request("GET", f"/v1/{kind}", params={"limit": 1000, **query, **after})
            found, after = found + page[kind], page["next"] and {"after": page["next"]}
        return found

    async def settle(self, nodes):
        """Wait until so many nodes are well, and share the partitions evenly."""
        async with asyncio.timeout(120):
            while True:
                health = await self.request("GET", "/health")
                shares = [len(held) for held in health["parts"].get("cluster", {"nodes": {0: []}})["nodes"].values()]
                if health["status"] == "ok" and len(shares) == nodes and max(shares) - min(shares) <= 1:
                    return health
                await asyncio.sleep(0.2)


async def follow(nodes, messages):
    """Add all that the websocket sends to a list, resuming on the next node every few seconds."""
    for node in itertools.cycle(nodes):
        url = f"ws://127.0.0.1:{node.port}/v1/alarms/ws?after={messages[-1]['seq'] if messages else 0}"
        with suppress(OSError, WebSocketException):
            async with connect(url, proxy=None, open_timeout=1, close_timeout=0.1) as socket, asyncio.timeout(3):
                async for text in socket:
                    messages.append(json.loads(text) | {"received": time.time()})
        await asyncio.sleep(0.05)


def report(checks):
    """Print each check's words with its verdict, and say whether all passed."""
    print("", *(f"{'ok    ' if passed else 'FAILED'} {check}" for check, passed in checks.items()), sep="\n")
    return all(checks.values())
