"""Times to bins: bin n is [n·width, (n+1)·width)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Writing the time, writing the width and dividing each round by at most 2^-53 of the value.
_ROUNDING = 2.0**-51


def bin_of(times: ArrayLike, width: ArrayLike) -> Ints:
    """The bin that holds each time. A time within rounding of an edge, such as 0.29 at width 0.01, is on it."""
    position = np.divide(times, width, dtype=np.float64)
    return np.asarray(np.floor(position + np.abs(position) * _ROUNDING), dtype=np.int64)


def time_of(position: float, width: float) -> float:
    """The time at a position counted in bins, free of noise such as 0.35000000000000003."""
    exact = float(position * width)
    tidy = float(f"{exact:.15g}")
    return tidy if abs(tidy - exact) <= abs(exact) * _ROUNDING else exact
