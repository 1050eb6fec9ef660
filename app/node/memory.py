"""Keep the GNU C library from holding on to freed memory. With any other, these do nothing."""

import ctypes
import platform
import sys

_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before there are threads. Each would otherwise keep as much as its largest job has needed."""
    if _LIBRARY:
        _LIBRARY.mallopt(_M_ARENA_MAX, 1)


def release_freed() -> None:
    """Call after work that has needed much for a moment."""
    if _LIBRARY:
        _LIBRARY.malloc_trim(0)
