"""`ratejump serve`: run the service."""

import gc
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from app.cli.options import option, token
from app.cli.stored import DEFAULT_DATA, Data, Nats, NatsCa, NatsCredentials


def serve(
    host: Annotated[str, option("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, option("port", "0 picks a free one.", min=0, max=65535)] = 8000,
    data: Data = None,
    config: Annotated[Path | None, option("config", "A TOML file of settings, limits and notifiers.")] = None,
    demo: Annotated[bool, option("demo", "Feed simulated streams. Without --data, nothing is kept.")] = False,
    nats: Nats = None,
    nats_ca: NatsCa = None,
    nats_credentials: NatsCredentials = None,
    allow_anonymous: Annotated[bool, option("allow-anonymous", "Listen beyond this machine with no token.")] = False,
    allowed_host: Annotated[
        list[str] | None, option("allowed-host", "A domain name that clients use when no token is set; repeatable.")
    ] = None,
) -> None:
    """Run the service. RATEJUMP_TOKEN sets the bearer token with all rights."""
    # Imports make little garbage, and looking for it would take a fifth of their time.
    gc.disable()
    from app.cli import server
    from app.http.access import Access

    gc.freeze()
    gc.enable()
    hosts = frozenset(name.strip().lower() for names in allowed_host or [] for name in names.split(",")) - {""}
    access = Access(token("RATEJUMP_TOKEN"), token("RATEJUMP_INGEST_TOKEN"), token("RATEJUMP_READ_TOKEN"), hosts)
    with ExitStack() as stack:
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory()) if demo else DEFAULT_DATA)
        server.run(
            server.Options(host, port, folder, config, demo, nats, nats_ca, nats_credentials, allow_anonymous, access)
        )
