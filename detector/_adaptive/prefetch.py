"""Ask the processor for a row ahead of its turn. Among thousands of live streams, each is otherwise waited for."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from detector._adaptive.state import WINDOW, Row
from detector._records import dtype_of

_LINE_BYTES = 64
_AT = {name: place[1] for name, place in (dtype_of(Row).fields or {}).items()}
_BUSY = (
    *range(0, _AT["changes"], _LINE_BYTES),
    _AT["turned"],
    *range(_AT["usual"], _AT["usual"] + 6 * WINDOW + _LINE_BYTES, _LINE_BYTES),
    *range(_AT["counts"], _AT["counts"] + 2 * WINDOW + _LINE_BYTES, _LINE_BYTES),
    *range(_AT["scores"], _AT["scores"] + WINDOW + _LINE_BYTES, _LINE_BYTES),
    *range(_AT["noise"], _AT["noise"] + 4 * _LINE_BYTES, _LINE_BYTES),
    _AT["excursions"],
    *range(_AT["season"], _AT["season"] + 2 * _LINE_BYTES, _LINE_BYTES),
)
"""The bytes of a row that most bins touch: its head, and the finest levels."""


def _prefetch(_: object, row: Any) -> Any:
    def generate(context: object, builder: Any, signature: object, arguments: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for offset in _BUSY:
            builder.call(
                function,
                [cgutils.pointer_add(builder, arguments[0], offset, cgutils.voidptr_t), word(0), word(3), word(1)],
            )

    return types.void(row), generate


prefetch: Callable[[Row], None] = (lambda _: None) if config.DISABLE_JIT else intrinsic(_prefetch)
