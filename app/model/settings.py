"""A stream's settings, and the bank of detectors that they call for."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from app.model.text import describe_problems
from app.model.times import DURATION_PATTERN, MAX_SECONDS, excerpt, format_duration, parse_duration
from detector._service import Bank, Direction, Method

MOST_SPLITS = 4
_SHORTEST_SECONDS = 1e-6


def _parse_span(value: object) -> float:
    if (seconds := parse_duration(value)) < _SHORTEST_SECONDS:
        raise ValueError(f"expected a duration of at least 1us, got {format_duration(seconds)}")
    return seconds


def _parse_lateness(value: object) -> float | str:
    try:
        return "auto" if value == "auto" else parse_duration(value)
    except ValueError as error:
        raise ValueError(str(error).replace("expected", "expected auto,", 1)) from None


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _parse_share(value: object) -> object:
    if isinstance(value, str):
        try:
            return float(value.strip().removesuffix("%")) / (100 if value.strip().endswith("%") else 1)
        except ValueError:
            raise ValueError(f"expected a share such as 0.2 or 20%, got {excerpt(value)}") from None
    return value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"expected a time zone such as UTC or Europe/Paris, got {excerpt(name)}") from None
    return name


def _label_names(value: object) -> object:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        distinct = tuple(dict.fromkeys(name.strip() for name in names))
        if len(distinct) <= MOST_SPLITS and all(distinct):
            return distinct
    raise ValueError(f'expected a list of up to {MOST_SPLITS} label names such as ["region"], got {excerpt(value)}')


def _duration_schema(least: float, *others: dict[str, Any]) -> WithJsonSchema:
    number = {"type": "number", "minimum": least, "exclusiveMaximum": MAX_SECONDS}
    text = {"type": "string", "pattern": f"^{DURATION_PATTERN}$"}
    return WithJsonSchema({"anyOf": [number, text, *others], "examples": ["5m"]}, mode="validation")


Duration = Annotated[float, BeforeValidator(parse_duration), _duration_schema(0)]
Span = Annotated[float, BeforeValidator(_parse_span), _duration_schema(_SHORTEST_SECONDS)]
"""A duration above zero."""
_Lateness = Annotated[float | Literal["auto"], BeforeValidator(_parse_lateness), _duration_schema(0, {"const": "auto"})]
_Share = Annotated[float, Field(strict=True, ge=0, lt=1e18), BeforeValidator(_parse_share)]
_Zone = Annotated[str, Field(max_length=64), AfterValidator(_known_zone)]
_LabelNames = Annotated[
    tuple[Annotated[str, Field(min_length=1, max_length=100)], ...],
    Field(max_length=MOST_SPLITS),
    BeforeValidator(_label_names),
]


class SettingsChange(BaseModel):
    """Some of a stream's settings. Durations are seconds, or text such as `20ms`, `5m`, `1h` or `30d`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Method = "adaptive"
    bin: Span | None = Field(None, description="By default 1 s, or for `derivative` a small fraction of `delta`.")
    lateness: _Lateness = Field(
        "auto", description="How long a bin stays open after its end: a duration, or `auto` to learn it."
    )
    clock: Literal["auto", "wall", "event"] = "auto"
    direction: Direction = "both"
    false_alarm_interval: Span | None = Field(None, description="For `adaptive`. By default it follows `bin`.")
    min_change: _Share = Field(0.0, description="For `adaptive`. The least change, as a share of the earlier rate.")
    min_duration: Duration = Field(0.0, description="For `adaptive`. How long a change must last before it alarms.")
    accept_after: Span | None = Field(
        None, description="For `adaptive`. When a new rate counts as normal; by default sooner for a slight change."
    )
    time_zone: _Zone = Field("UTC", description="For `adaptive`. Whose days and weeks the stream's habits follow.")
    new: Literal["ignore", "alarm"] = Field("ignore", description="With `alarm`, a stream's first events are an alarm.")
    split_by: _LabelNames | None = Field(None, description="Labels whose values are each watched as a stream too.")
    order: Annotated[int, Field(strict=True, ge=1, le=12), BeforeValidator(_whole)] | None = Field(
        None, description="For `derivative`."
    )
    delta: Span | None = Field(None, description="For `derivative`.")
    jump: Annotated[float, Field(strict=True, gt=0, lt=1e18)] | None = Field(
        None, description="For `derivative`, in events a second."
    )


class StreamSettings(SettingsChange):
    """All of a stream's settings, with durations in seconds."""

    bin: Span = 1.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.method == "derivative":
            if missing := [name for name in ("order", "delta", "jump") if getattr(self, name) is None]:
                raise ValueError(f"the derivative method also needs {' and '.join(missing)}")
            if self.delta is not None and self.delta < self.bin:
                raise ValueError(f"expected delta of at least one bin ({self.bin:g} s), got {self.delta:g} s")
        elif self.false_alarm_interval is not None and self.false_alarm_interval < self.bin:
            got = self.false_alarm_interval
            raise ValueError(f"expected false_alarm_interval of at least one bin ({self.bin:g} s), got {got:g} s")
        return self

    @property
    def bank_key(self) -> tuple[object, ...]:
        """Streams with the same key can share a bank."""
        shared = (self.method, self.bin, self.direction)
        if self.method == "derivative":
            return (*shared, self.order, self.delta, self.jump)
        floors = (self.min_change, self.min_duration)
        return (*shared, self.false_alarm_interval, *floors, self.accept_after, self.time_zone)


def resolve_settings(given: Mapping[str, Any]) -> StreamSettings:
    """Fill in the defaults, for which None also stands. Raises ValueError with a message for people."""
    try:
        change = SettingsChange.model_validate({name: value for name, value in given.items() if value is not None})
        values = change.model_dump(exclude_none=True)
        if change.method == "derivative" and change.bin is None and change.delta is not None:
            from detector._service import default_bin

            values["bin"] = default_bin(change.delta)
        return StreamSettings.model_validate(values)
    except ValidationError as error:
        raise ValueError(describe_problems(error.errors())) from None


def make_bank(settings: StreamSettings) -> Bank:
    """An empty bank. Raises ValueError where the method cannot work with the settings."""
    if settings.method == "derivative":
        from detector._service import DerivativeBank

        assert settings.order is not None and settings.delta is not None and settings.jump is not None
        return DerivativeBank(settings.bin, settings.order, settings.delta, settings.jump, settings.direction)
    from detector._service import AdaptiveBank

    return AdaptiveBank(
        settings.bin,
        settings.false_alarm_interval,
        settings.direction,
        min_change=settings.min_change,
        min_duration=settings.min_duration,
        accept_after=settings.accept_after,
        time_zone=settings.time_zone,
    )
