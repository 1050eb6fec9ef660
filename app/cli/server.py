"""The work of `serve`: choose the node, add the optional parts, and serve until told to stop."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn

from app.cli.configuration import read_config
from app.cluster import read_brokers
from app.dashboard import add_dashboard
from app.http.access import Access, is_loopback
from app.http.api import Api
from app.http.connection import Connection
from app.http.metrics import add_metrics
from app.http.metrics_in import add_metrics_in
from app.http.otlp import add_otlp
from app.ingest.metrics.rules import read_metric_rules
from app.ingest.otlp.naming import read_naming
from app.model.config import Config
from app.model.errors import CannotStart
from app.node import demo, memory
from app.node.embedded import EmbeddedNode
from app.node.protocol import Node
from app.notify.start import make_notifiers, run_notifiers
from detector._service import prepare

log = logging.getLogger("ratejump")
Job = Callable[[], Coroutine[None, None, None]]
_DRAIN_SECONDS = 3


@dataclass(frozen=True)
class Options:
    host: str
    port: int
    data: Path
    config: Path | None
    demo: bool
    nats: str | None
    nats_ca: Path | None
    nats_credentials: Path | None
    allow_anonymous: bool
    access: Access


def run(options: Options) -> None:
    """Raises CannotStart."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", stream=sys.stderr)
    log.setLevel(logging.INFO)
    # The event loop waits this long after every system call while the engine's thread is busy; by default 5 ms.
    sys.setswitchinterval(0.001)
    memory.share_one_heap()
    _check_access(options)
    config = read_config(options.config)
    with _bind(options.host, options.port) as listener:
        # Before there is a node, whose clock would take the time spent compiling for an outage.
        prepare(log.info)
        node = _make_node(options, config)
        api = Api(node, config.limits, options.access)
        jobs = _add_parts(api, config, options, _url_of(listener, socket.gethostname()))
        settings = uvicorn.Config(
            api.asgi,
            http=Connection,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            # Longer than clients keep idle connections, so that none is closed just as it is used.
            timeout_keep_alive=120,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            ws_max_size=1 << 12,
            # Compressing is done anew for each subscriber, and keeps a large buffer for each.
            ws_per_message_deflate=False,
        )
        with asyncio.Runner(loop_factory=settings.get_loop_factory()) as runner:
            runner.run(
                _serve(node, uvicorn.Server(settings), listener, jobs, partial(_announce, listener, options.demo))
            )


def _make_node(options: Options, config: Config) -> Node:
    if options.nats:
        address = read_brokers(options.nats, options.nats_ca, options.nats_credentials)
        from app.cluster.node import ClusterNode

        return ClusterNode(address, config)
    return EmbeddedNode(options.data, config)


def _add_parts(api: Api, config: Config, options: Options, url: str) -> list[Job]:
    """Add the optional parts' routes, and give the jobs that run beside the server."""
    add_dashboard(api.routes)
    jobs: list[Job] = []
    try:
        naming = read_naming(config.sections.get("otlp", {}))
        metric_rules = read_metric_rules(config.sections.get("metrics", {}))
        notifiers = make_notifiers(api.node, config.sections.get("notify", []), url)
    except ValueError as error:
        raise CannotStart(f"{options.config}: {error}") from None
    add_otlp(api, naming)
    jobs.append(add_metrics_in(api, metric_rules, naming))
    add_metrics(api)
    if notifiers:
        api.health_checks += [notifier.report for notifier in notifiers]
        jobs.append(partial(api.node.lead, partial(run_notifiers, notifiers)))
    if options.demo:
        jobs.append(partial(api.node.lead, partial(demo.feed, api.node)))
    return jobs


async def _serve(
    node: Node, server: uvicorn.Server, listener: socket.socket, jobs: list[Job], announce: Callable[[], None]
) -> None:
    await node.start()
    # The server raises the signal again when it has drained, which would end the process before the node has.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    # What exists by now lasts, and a full collection that walked it all would stall every request.
    gc.freeze()
    tasks = [asyncio.create_task(_report_failure(job)) for job in jobs]
    try:
        listener.listen(server.config.backlog)
        announce()
        await server.serve([listener])
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await node.stop()


def _url_of(listener: socket.socket, for_any_address: str | None = None) -> str:
    host, port = listener.getsockname()[:2]
    if for_any_address and host in ("0.0.0.0", "::"):
        host = for_any_address
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _announce(listener: socket.socket, is_demo: bool) -> None:
    log.info("ratejump is at %s", _url_of(listener))
    if is_demo:
        url = _url_of(listener, "localhost")
        print(f"\nThe demo is running. Open this address in a browser:\n\n    {url}\n\nCtrl+C stops it.\n", flush=True)


async def _report_failure(job: Job) -> None:
    try:
        await job()
    except Exception:
        log.exception("a background job has stopped")


def _check_access(options: Options) -> None:
    access = options.access
    if not access.token and (access.ingest_token or access.read_token):
        raise CannotStart("RATEJUMP_INGEST_TOKEN and RATEJUMP_READ_TOKEN work only beside RATEJUMP_TOKEN; set it too")
    if not (access.token or options.allow_anonymous or is_loopback(options.host)):
        raise CannotStart(
            f"anyone who can reach {options.host} could read and change everything. "
            "Set RATEJUMP_TOKEN to a secret, or pass --allow-anonymous if the network is trusted"
        )


def _bind(host: str, port: int) -> socket.socket:
    """Before recovery, so that a port in use is found at once. Connections are refused until it listens."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        if sys.platform != "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        advice = "choose another with --host and --port, or RATEJUMP_HOST and RATEJUMP_PORT"
        raise CannotStart(f"cannot listen on {host} port {port}: {error.strerror}; {advice}") from None
    return listener
