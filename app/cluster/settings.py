"""What a node takes from its config file."""

import hashlib
import json
from dataclasses import replace

import msgspec
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.engine.records import Policy, policy_record
from app.model.config import Config
from app.model.errors import CannotStart
from app.model.text import describe_problems

DEFAULT_PARTITIONS = 6
"""Spreads evenly over two, three or six nodes."""
MOST_PARTITIONS = 64


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    partitions: int | None = Field(None, strict=True, ge=1, le=MOST_PARTITIONS)


def wanted_partitions(config: Config) -> int | None:
    try:
        return _Section.model_validate(config.sections.get("cluster", {})).partitions
    except ValidationError as error:
        raise CannotStart(f"[cluster]: {describe_problems(error.errors())}") from None


def share_of(config: Config, partitions: int) -> Config:
    """The limits that are on the service as a whole, divided among its partitions."""
    limits = config.limits
    whole = ("max_streams", "max_series", "max_open_bins", "checkpoint_journal_bytes")
    shares: dict[str, float] = {name: -(-getattr(limits, name) // partitions) for name in whole}
    shares["checkpoint_work"] = limits.checkpoint_work / partitions
    return replace(config, limits=limits.model_copy(update=shares))


def policy_of(config: Config, partitions: int) -> Policy:
    return msgspec.structs.replace(policy_record(0.0, share_of(config, partitions)), partitions=partitions)


def digest(config: Config) -> str:
    """Tells whether two nodes' configs differ. It is short, as the file may hold secrets."""
    sections = {name: section for name, section in config.sections.items() if name != "cluster"}
    text = json.dumps([config.limits.model_dump(), config.rules, sections], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:6]
