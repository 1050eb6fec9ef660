"""The service on several machines, with NATS JetStream as its storage. docs/cluster.md gives the design."""

from importlib.util import find_spec
from pathlib import Path

from app.cluster.address import Address, read_address
from app.model.errors import CannotStart


def require_extra(what: str, *more_modules: str) -> None:
    """Call this or `read_brokers` before importing the parts of the package that need the extra."""
    if not all(map(find_spec, ["nats", *more_modules])):
        raise CannotStart(f"{what} needs the extra `nats`: in the project's folder, run pip install '.[nats]'")


def read_brokers(urls: str, ca: Path | None = None, credentials: Path | None = None) -> Address:
    """Raises CannotStart."""
    require_extra("--nats", *["nkeys"] * bool(credentials))
    return read_address(urls, ca, credentials)
