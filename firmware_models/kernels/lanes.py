"""Eight floats at a time, for the measurement kernels. Compilers do not vectorise across a few channels unaided.

Arrays are C-contiguous and indexed as if flat. The functions here say what each operation does, and are what
runs with NUMBA_DISABLE_JIT=1; `lanes_llvm` gives numba the same operations as vector instructions.
Lanes also add, subtract and multiply with each other, and multiply with a float on the right.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_models.kernels.arrays import Floats as Lanes

WIDTH = 8


def load(array: NDArray[Any], start: int, count: int) -> Lanes:
    """`count` floats, and zeros after them. A complex number is two floats."""
    values = array.reshape(-1).view(np.float64)[start : start + min(count, WIDTH)]
    return np.concatenate((values, np.zeros(WIDTH - len(values))))


def store(array: NDArray[Any], start: int, count: int, values: Lanes) -> None:
    count = min(count, WIDTH)
    array.reshape(-1).view(np.float64)[start : start + count] = values[:count]


def splat(value: float) -> Lanes:
    return np.full(WIDTH, value, np.float64)


def doubled(values: Lanes) -> Lanes:
    """a, a, b, b, c, c, d, d: real values, ready to multiply complex ones."""
    return np.repeat(values[: WIDTH // 2], 2)


def swapped(values: Lanes) -> Lanes:
    """Real and imaginary parts change places."""
    return values.reshape(-1, 2)[:, ::-1].flatten()


def where_less(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(left < right, then, otherwise)


def any_less(left: Lanes, right: Lanes) -> bool:
    return bool((left < right).any())


def total(values: Lanes) -> float:
    return float(values.sum())


def root_of_ratio(numerator: Lanes, denominator: Lanes) -> Lanes:
    with np.errstate(all="ignore"):
        return np.sqrt(numerator / denominator)
