"""Compiling with numba: types come from annotations, and the machine code is kept on disk.

A `kernel` can be called only from other compiled code. An `entry` can be called from Python too, after `load`, and
releases the GIL. Neither may allocate: all memory comes in as records and arrays.

numba's own cache notices a change only in an entry's own file, and needs a folder that it can write to even to read.
So this one is named for all of the source, and is looked for in several places.
"""

import gc
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching

from detector._grid import Floats, Ints
from detector._linking import ENTRY, KERNEL
from detector._loops import Array
from detector._records import Record, Table, dtype_of

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True, "_nrt": False}
_PLAIN = {int: numba.int64, float: numba.float64, bool: numba.boolean, np.uint64: numba.uint64}
_ARRAYS = {Ints: numba.int64[::1], Floats: numba.float64[::1]}
_as_kernel = numba.njit(pipeline_class=KERNEL, no_cpython_wrapper=True, **_OPTIONS)
_as_entry = numba.njit(pipeline_class=ENTRY, nogil=True, **_OPTIONS)
_functions: list[tuple[Any, bool]] = []
"""Each after those that it calls, with whether it is an entry."""
_loading = threading.Lock()


def kernel(function: Function) -> Function:
    _functions.append((_as_kernel(function), False))
    return cast(Function, _functions[-1][0])


def entry(function: Function) -> Function:
    _functions.append((_as_entry(function), True))
    return cast(Function, _functions[-1][0])


def load(announce: Callable[[], object]) -> None:
    """Make every entry that has been defined callable. `announce` is called if that means compiling."""
    with _loading:
        if _functions and not numba.config.DISABLE_JIT:
            _build(_functions, _fingerprint(), announce)
            _functions.clear()


def load_module(functions: list[Callable[..., Any]], announce: Callable[[], object]) -> list[Callable[..., Any]]:
    """Compiled forms of one module's functions, with a cache of their own. Those with private names become kernels."""
    if numba.config.DISABLE_JIT:
        return functions
    made = []
    for function in functions:
        is_entry = not function.__name__.startswith("_")
        made.append(((_as_entry if is_entry else _as_kernel)(function), is_entry))
        if not is_entry:
            function.__globals__[function.__name__] = made[-1][0]
    with _loading:
        _build(
            made,
            _fingerprint([Path(__file__), _PACKAGE / "_linking.py", Path(functions[0].__code__.co_filename)]),
            announce,
        )
    return [function for function, _ in made]


def _build(functions: list[tuple[Any, bool]], fingerprint: str, announce: Callable[[], object]) -> None:
    folders = [parent / f"ratejump-{fingerprint}" for parent in _cache_parents()]
    if not (folder := next((each for each in folders if os.path.exists(each / "complete")), None)):
        announce()
    cached, folder = folder is not None, folder or next(filter(_is_writable, folders), None)
    with _collecting_seldom():
        for function, is_entry in functions:
            if is_entry and folder:
                function._cache = _cache(function.py_func, folder)
            if is_entry or not cached:
                function.compile(tuple(map(_numba_type, _argument_types(function.py_func))))
                function.disable_compile()
    if folder and not cached:
        with suppress(OSError):
            (folder / "complete").touch()


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The compiler makes millions of objects and keeps most, so looking for garbage among them is time lost."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _argument_types(function: Callable[..., Any]) -> list[Any]:
    return [kind for name, kind in get_type_hints(function, include_extras=True).items() if name != "return"]


def _numba_type(kind: Any) -> Any:
    if isinstance(array := getattr(kind, "__metadata__", [None])[0], Array):
        element = numba.from_dtype(np.dtype(array.element))
        return numba.types.Array(
            element, array.dimensions, "CA"[array.loose], not array.written, aligned=not array.loose
        )
    if getattr(kind, "__origin__", None) is Table:
        return _numba_type(kind.__args__[0])[::1]
    if isinstance(kind, type) and issubclass(kind, Record):
        return numba.from_dtype(dtype_of(cast(type, kind)))
    return (_PLAIN | _ARRAYS)[kind]


def _fingerprint(sources: list[Path] | None = None) -> str:
    """By default, of the detector's sources."""
    machine = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    digest = hashlib.sha256(repr((sys.version, numba.__version__, machine)).encode())
    with suppress(RuntimeError):  # Not every system tells its processor's features.
        digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode() * (not numba.config.CPU_NAME))
    for path in sources or sorted(
        [
            *_PACKAGE.glob("_adaptive/**/*.py"),
            *(_PACKAGE / f"_{name}.py" for name in ("bank", "compile", "linking", "records")),
        ]
    ):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_parents() -> list[Path]:
    parents = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    parents.append(_PACKAGE / "__pycache__")
    with suppress(RuntimeError):  # There may be no home folder.
        parents.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"))
    # What is loaded from the cache is run, so a folder among other users' must be this user's alone.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir(), f"ratejump-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        if (status := private.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            parents.append(private)
    return parents


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _cache(function: Callable[..., Any], folder: Path) -> Any:
    class Locator(caching._CacheLocator):  # type: ignore[misc]
        _py_file = function.__code__.co_filename

        @classmethod
        def from_function(cls, py_func: object, py_file: str) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.name

        def get_disambiguator(self) -> str:
            return "entry"

    class Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Files

        def load_overload(self, *arguments: object) -> Any:
            with suppress(Exception):  # A damaged cache is compiled again.
                # The public method first imports all that compiling needs, which takes longer than the loading.
                return self._load_overload(*arguments)

        def save_overload(self, *arguments: object) -> None:
            with suppress(Exception):  # A full disk costs only another compilation.
                super().save_overload(*arguments)

    return Cache(function)
