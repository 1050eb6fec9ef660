"""Getting at the compiled code, which is slow to import and so is left until it is needed."""

import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType

from detector._loops import load_loops


def prepare(say: Callable[[str], None] = print) -> None:
    """Load the compiled code. Where it has to be compiled first, `say` gets a line that says so."""
    from detector._adaptive import compiled

    announce = cache(lambda: say("Compiling the detector. This can take a minute, and happens only once."))
    compiled.load(announce)
    load_loops(announce)


@cache
def kernels() -> ModuleType:
    from detector._adaptive import compiled

    prepare(logging.getLogger("ratejump").warning)
    return compiled
