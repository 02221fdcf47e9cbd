"""Brings a channel with uneven or skewed sample times onto the even grid that the sampler takes."""

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import kernel


@kernel
def regrid(times: Floats, values: Floats, grid: Floats, regridded: Floats) -> None:
    """The cubic through the four nearest samples. `times` and `grid` rise; `times` has four or more."""
    first = 0
    for n in range(len(grid)):
        while first + 4 < len(times) and times[first + 2] <= grid[n]:
            first += 1
        total = 0.0
        for own in range(first, first + 4):
            weight = 1.0
            for other in range(first, first + 4):
                if other != own:
                    weight *= (grid[n] - times[other]) / (times[own] - times[other])
            total += weight * values[own]
        regridded[n] = total
