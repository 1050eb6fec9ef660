"""Compiling the service's own hot loops as the detector's are. numba is not imported until one is called.

A `compiled` function may not allocate. It may use only its own module's constants, as the cache is named for that
module's source, and call only compiled functions that stand above it and have private names.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_waiting: dict[str, list[Callable[..., Any]]] = {}
"""By module."""
_ready: dict[Callable[..., Any], Callable[..., Any]] = {}
_loading = threading.Lock()


@dataclass(frozen=True)
class Array:
    """Says what kind an argument is, as in `Annotated[NDArray[np.int32], Array("i4", 2)]`."""

    element: str
    dimensions: int = 1
    written: bool = False
    loose: bool = False
    """It need not be contiguous or aligned."""


def compiled(function: Function) -> Function:
    _waiting.setdefault(function.__module__, []).append(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if function not in _ready:
            load_loops(lambda: None, function.__module__)
        return _ready[function](*arguments)

    return cast(Function, call)


def load_loops(announce: Callable[[], object], module: str | None = None) -> None:
    """By default, those of every module that has been imported."""
    from detector._compile import load_module

    with _loading:
        for name in [name for name in list(_waiting) if module in (name, None)]:
            _ready.update(zip(_waiting[name], load_module(_waiting[name], announce), strict=True))
            del _waiting[name]
