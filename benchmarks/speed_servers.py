"""Real server processes, each held to one core, with the load on the others."""

import http.client
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

*LOAD_CORES, SERVER_CORE = sorted(os.sched_getaffinity(0))
_SERVE = """
import sys, time
real, shift = time.time, float(sys.argv.pop(1))
if shift:
    time.time = lambda: real() + shift
from app.cli.main import main
main()
"""
_PATIENCE_SECONDS = 120


class Server:
    """A Python command that takes `--port`. Use it in a `with`."""

    def __init__(self, *command):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self._command = [sys.executable, *map(str, command), "--port", str(self.port)]

    @classmethod
    def ratejump(cls, folder, *arguments, clock_shift=0.0):
        return cls("-c", _SERVE, clock_shift, "serve", "--data", folder, *arguments)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        """Gives the seconds from launching to the first answer."""
        started = time.monotonic()
        command = ["taskset", "--cpu-list", str(SERVER_CORE), *self._command]
        self.process = psutil.Popen(command, cwd=Path(__file__).parent.parent, stderr=subprocess.PIPE, text=True)
        while self.process.poll() is None and time.monotonic() < started + _PATIENCE_SECONDS:
            with suppress(ConnectionError):
                self.ask("GET", "/health")
                return time.monotonic() - started
            time.sleep(0.02)
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        sys.exit(f"the server did not start: {self.process.communicate()[1]}")

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=_PATIENCE_SECONDS)

    def ask(self, method, path, body=None, connection=None):
        if connection is None:
            with closing(self.connect()) as connection:
                return self.ask(method, path, body, connection)
        connection.request(method, path, body if isinstance(body, bytes | None) else json.dumps(body).encode())
        reply = connection.getresponse()
        if reply.status != 200:
            raise RuntimeError(f"{method} {path}: {reply.status} {reply.read()}")
        return json.loads(reply.read())

    def processor_seconds(self):
        return sum(self.process.cpu_times()[:2])

    def resident_bytes(self):
        return self.process.memory_info().rss

    def written_bytes(self):
        return self.process.io_counters().write_bytes
