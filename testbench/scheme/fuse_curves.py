"""A fuse's two curves, interpolated log-log. Beyond its tables, each errs on the side that raises a flag."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats

MELTING_MARGIN = 4 / 3
"""A fuse's melting time must exceed the clearing time downstream by a third."""

Points = tuple[tuple[float, float], ...]


class FuseCurves(NamedTuple):
    """The tables are pairs of amperes and seconds, by rising current."""

    rating: float
    melting: Points
    clearing: Points

    def melting_times(self, currents: Floats) -> Floats:
        """Above the table I²t is constant. Below it, the first segment goes on down to the rating."""
        amps, seconds = np.log(np.array(self.melting)).T
        at = np.log(np.maximum(currents, self.rating))
        slope = (seconds[1] - seconds[0]) / (amps[1] - amps[0])
        beyond = slope * np.minimum(at - amps[0], 0) - 2 * np.maximum(at - amps[-1], 0)
        with np.errstate(over="ignore"):
            return np.where(currents > self.rating, np.exp(np.interp(at, amps, seconds) + beyond), np.inf)

    def clearing_times(self, currents: Floats) -> Floats:
        """Above the table it gets no faster. Below it, it may melt and go on arcing."""
        amps, seconds = np.log(np.array(self.clearing)).T
        times = np.exp(np.interp(np.log(np.maximum(currents, self.rating)), amps, seconds))
        return np.where(currents >= self.clearing[0][0], times, np.inf)

    def check(self) -> None:
        for key, points in (("melting", self.melting), ("clearing", self.clearing)):
            if points[0][0] <= self.rating:
                raise BadValueError(
                    f"{points[0][0]:g} A is not above the rating of {self.rating:g} A; correct one of them",
                    key,
                )
            for (low, slow), (high, fast) in pairwise(points):
                if low == high or fast > slow:
                    raise BadValueError(
                        f"it has {slow:g} s at {low:g} A and {fast:g} s at {high:g} A; "
                        "give each current once, with no longer a time than the current below it",
                        key,
                    )
        # Both are straight between their points, so they can cross only if they do at one of these.
        corners = np.array(sorted(amps for amps, _ in (*self.melting, *self.clearing)))
        for amps, melts, clears in zip(
            corners, self.melting_times(corners), self.clearing_times(corners), strict=True
        ):
            if clears < melts * (1 - 1e-9):
                raise BadValueError(
                    f"the tables cross: at {amps:g} A it clears in {clears:.3g} s but melts only in {melts:.3g} s; "
                    "give the minimum melting times under melting, and the longer total times under clearing",
                    "clearing",
                )
