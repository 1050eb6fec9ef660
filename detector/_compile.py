"""Compiling with numba: types come from annotations, and the machine code is kept on disk.

A `kernel` can be called only from other compiled code. An `entry` can be called from Python too, after `load`, and
releases the GIL. Neither may allocate: all memory comes in as records and arrays.

numba's own cache notices a change only in an entry's own file, and needs a folder that it can write to even to read.
So this one is named for all of the source, and is looked for in several places.
"""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba
from numba.core import caching

from detector._grid import Floats, Ints
from detector._linking import PIPELINE
from detector._records import Record, Table, dtype_of

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True, "_nrt": False}
_PLAIN = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_ARRAYS = {Ints: numba.int64[::1], Floats: numba.float64[::1]}
_functions: list[tuple[Any, bool]] = []
"""Each after those that it calls, with whether it is an entry."""
_loading = threading.Lock()


def kernel(function: Function) -> Function:
    _functions.append((numba.njit(function, pipeline_class=PIPELINE, no_cpython_wrapper=True, **_OPTIONS), False))
    return cast(Function, _functions[-1][0])


def entry(function: Function) -> Function:
    _functions.append((numba.njit(function, nogil=True, **_OPTIONS), True))
    return cast(Function, _functions[-1][0])


def load(say: Callable[[str], None]) -> None:
    """Make every entry that has been defined callable. `say` is told if that means compiling."""
    with _loading:
        if numba.config.DISABLE_JIT or not _functions:
            return
        name = f"ratejump-{_fingerprint()}"
        folders = [parent / name for parent in _cache_parents()]
        if not (folder := next((each for each in folders if os.path.exists(each / "complete")), None)):
            say("Compiling the detector. This takes about half a minute, and happens only once.")
        cached, folder = folder is not None, folder or next(filter(_is_writable, folders), None)
        for function, is_entry in _functions:
            if is_entry and folder:
                function._cache = _cache(function.py_func, folder)
            if is_entry or not cached:
                function.compile(tuple(map(_numba_type, _argument_types(function.py_func))))
                function.disable_compile()
        if folder and not cached:
            with suppress(OSError):
                (folder / "complete").touch()
        _functions.clear()


def _argument_types(function: Callable[..., Any]) -> list[Any]:
    return [kind for name, kind in get_type_hints(function).items() if name != "return"]


def _numba_type(kind: Any) -> Any:
    if getattr(kind, "__origin__", None) is Table:
        return _numba_type(kind.__args__[0])[::1]
    if isinstance(kind, type) and issubclass(kind, Record):
        return numba.from_dtype(dtype_of(cast(type, kind)))
    return (_PLAIN | _ARRAYS)[kind]


def _fingerprint() -> str:
    machine = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    digest = hashlib.sha256(repr((sys.version, numba.__version__, machine)).encode())
    with suppress(RuntimeError):  # Not every system tells its processor's features.
        digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode() * (not numba.config.CPU_NAME))
    for path in sorted(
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
