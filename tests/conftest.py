"""Real servers for the tests that need them."""

import asyncio
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner
from websockets.sync.client import connect

from tests.forked import Forked

ROOT = Path(__file__).parent.parent
PATIENCE_SECONDS = 60


def pytest_sessionstart(session):
    """Compile once, before the workers and servers that would each do it. In a child, which frees its memory."""
    if not hasattr(session.config, "workerinput") and session.config.getoption("numprocesses", None):
        code = "import app.cli.server; from detector._service import prepare; prepare(print)"
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def wait_for(condition, timeout=PATIENCE_SECONDS):
    """The condition's first truthy result."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {condition}"
        time.sleep(0.02)
    return result


async def until(condition):
    """As `wait_for`, on an event loop."""
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


def ratejump(*words):
    """Run a command in this process. A refusal comes out as CannotStart."""
    from app.cli.main import cli

    return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)


class Server:
    """`ratejump serve` in a process of its own, on a free port that it keeps across restarts."""

    def __init__(self, folder, *arguments, config=None, env=None, root=ROOT):
        folder.mkdir(parents=True, exist_ok=True)
        self.data, self.port, self.process, self.http = folder / "data", 0, None, None
        self._log, self._root = folder / "log", root
        self._arguments = ["--data", str(self.data), *arguments]
        if config is not None:
            (folder / "config.toml").write_text(config)
            self._arguments += ["--config", str(folder / "config.toml")]
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("RATEJUMP_")}
        self._env |= {"OPENBLAS_NUM_THREADS": "1", **(env or {})}
        token = self._env.get("RATEJUMP_TOKEN")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self.process:
            self.kill()
        if self.http:
            self.http.close()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        """What the latest process has printed."""
        return self._log.read_text()

    def launch(self):
        """Start the process, and wait for nothing."""
        words = ["serve", "--port", str(self.port), *map(str, self._arguments)]
        with self._log.open("wb") as log:
            if self._root == ROOT:
                self.process = Forked(words, self._env, self._log)
            else:
                command = [sys.executable, "-m", "app", *words]
                self.process = subprocess.Popen(command, cwd=self._root, env=self._env, stdout=log, stderr=log)
        return self

    def start(self):
        self.launch()

        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"ratejump is at http://\S+:(\d+)\n", self.log)

        self.port = int(wait_for(address)[1])
        if self.http is None:
            self.http = httpx.Client(
                base_url=self.url, headers=self._headers, timeout=PATIENCE_SECONDS, trust_env=False
            )
        return self

    def stop(self, how=signal.SIGTERM):
        """Gives the exit status."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_SECONDS)

    def kill(self):
        self.stop(signal.SIGKILL)

    def websocket(self, query="", **options):
        options.setdefault("additional_headers", self._headers)
        url = f"ws://127.0.0.1:{self.port}/v1/alarms/ws{query}"
        return connect(url, proxy=None, open_timeout=PATIENCE_SECONDS, **options)


def _servers(tmp_path_factory):
    made = ExitStack()

    def start(*arguments, config=None, env=None, wait=True):
        server = made.enter_context(Server(tmp_path_factory.mktemp("server"), *arguments, config=config, env=env))
        return server.start() if wait else server.launch()

    with made:
        yield start


@pytest.fixture
def start_server(tmp_path_factory):
    """Call it with `serve`'s arguments, and optionally `config` (TOML text) and `env`."""
    yield from _servers(tmp_path_factory)


@pytest.fixture(scope="module")
def start_module_server(tmp_path_factory):
    yield from _servers(tmp_path_factory)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with default settings for the whole run, so give streams names of their own."""
    for start in _servers(tmp_path_factory):
        yield start()


@pytest.fixture(scope="session", name="wait_for")
def _wait_for():
    return wait_for


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"
