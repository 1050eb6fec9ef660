"""The kinds of array that `compiled` functions take. They write only to those whose names begin with `Out`."""

from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

from detector._service import Array

OutByteRows = Annotated[NDArray[np.uint8], Array("u1", 2, written=True)]
ByteRows = Annotated[NDArray[np.uint8], Array("u1", 2)]
Words = Annotated[NDArray[np.uint64], Array("u8", loose=True)]
"""For each byte of a text, the eight bytes from there as one number."""
OutWords = Annotated[NDArray[np.uint64], Array("u8", written=True, loose=True)]
Indexes = Annotated[NDArray[np.int32], Array("i4")]
OutIndexes = Annotated[NDArray[np.int32], Array("i4", written=True)]
IndexRows = Annotated[NDArray[np.int32], Array("i4", 2)]
Longs = Annotated[NDArray[np.int64], Array("i8")]
OutLongs = Annotated[NDArray[np.int64], Array("i8", written=True)]
Reals = Annotated[NDArray[np.float64], Array("f8")]
OutReals = Annotated[NDArray[np.float64], Array("f8", written=True)]
OutRealRows = Annotated[NDArray[np.float64], Array("f8", 2, written=True)]
CountRows = Annotated[NDArray[np.float32], Array("f4", 2)]

signed: Callable[[Any], int] = cast(Any, np.int64)
"""Compiled code turns a sum of a signed and an unsigned number into a float, and its `int` keeps a number unsigned."""
