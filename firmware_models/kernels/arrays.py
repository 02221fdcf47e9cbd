"""Array types. Two-dimensional arrays are [sample, phase] or [sample, input]."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Status = NDArray[np.uint16]
State = NDArray[Any]
"""A structured array, so that a kernel reads its memory by field name."""
Fields = Any
"""One row of a State. A kernel that changes it changes the array."""


class Scratch:
    """An array that is used again for each block, because fresh memory costs more than the arithmetic in it.

    What it held is gone at the next call, so whoever keeps a block's values must copy them.
    """

    __slots__ = ("_array",)

    def __init__(self, *columns: int, dtype: type = np.float64) -> None:
        self._array: NDArray[Any] = np.empty((0, *columns), dtype)

    def __call__(self, rows: int) -> NDArray[Any]:
        if rows > len(self._array):
            self._array = np.empty((rows + rows // 16, *self._array.shape[1:]), self._array.dtype)
        return self._array[:rows]
