"""What the commands that work on stored data share: the options that say where it is, and their errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from app.cli.options import option
from app.model.errors import CannotStart, StorageError

if TYPE_CHECKING:
    from app.cluster.address import Address

DEFAULT_DATA = Path("ratejump-data")
Data = Annotated[Path | None, option("data", "The data folder.", show_default=str(DEFAULT_DATA))]
Nats = Annotated[str | None, option("nats", "A cluster's NATS servers, with commas between, in place of --data.")]
NatsCa = Annotated[Path | None, option("nats-ca", "The CA that signed the NATS servers' certificates.")]
NatsCredentials = Annotated[Path | None, option("nats-credentials", "A NATS user's .creds file.")]


@dataclass(frozen=True)
class Place:
    """Where the data is: with a cluster's brokers if they are named, or else in the folder."""

    folder: Path
    brokers: "Address | None"

    def __str__(self) -> str:
        return f"the cluster at {self.brokers}" if self.brokers else str(self.folder)


def _read_place(
    data: Data = None, nats: Nats = None, nats_ca: NatsCa = None, nats_credentials: NatsCredentials = None
) -> Place:
    from app.cluster import read_brokers

    return Place(data or DEFAULT_DATA, read_brokers(nats, nats_ca, nats_credentials) if nats else None)


def on_stored_data(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command whose last parameter is a `Place` take the options for one, and explain its errors."""
    *own, _ = signature(command).parameters.values()
    options = signature(_read_place).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        try:
            place = _read_place(*map(given.pop, options))
            command(**given, place=place)
        except StorageError as error:
            raise CannotStart(str(error)) from None
        except OSError as error:
            raise CannotStart(f"{error.filename or 'storage failed'}: {error.strerror}") from None

    run.__signature__ = Signature([*own, *options.values()])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | _read_place.__annotations__
    return run
