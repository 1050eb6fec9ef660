"""Amounts in 15 bits, to about one part in a thousand, where a row has no room for more."""

import math

from detector._compile import kernel

BLANK, ZERO, HIGHEST = 0, 1, (1 << 15) - 1
"""Any code above `ZERO` follows the amount's logarithm."""
CODES_AN_OCTAVE, CODE_OF_ONE = 256.0, 40 * 256.0


@kernel
def encode(amount: float) -> int:
    if amount <= 0:
        return ZERO
    return int(min(max(CODE_OF_ONE + CODES_AN_OCTAVE * math.log2(amount) + 0.5, ZERO + 1.0), 1.0 * HIGHEST))


@kernel
def decode(code: int) -> float:
    return 0.0 if code <= ZERO else math.exp((code - CODE_OF_ONE) * (math.log(2.0) / CODES_AN_OCTAVE))


@kernel
def divided(code: int, factor: float) -> int:
    """Bits above the code's own are kept."""
    own = code & HIGHEST
    return code - own + encode(decode(own) / factor) if own > ZERO else code
