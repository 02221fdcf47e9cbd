"""A sweep's totals for each variant, and the region of settings that gets every case right."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from relaysim.files.text import counted
from testbench.sweep.axes import Axis


class Summary:
    """Its memory depends on the number of variants, not of records."""

    def __init__(self, axes: Sequence[Axis], stages: Sequence[str]) -> None:
        self.axes, self._stages = axes, stages
        self.shape = tuple(len(axis.values) for axis in axes)
        self.records = self.cases = self.errors = 0
        self.trips, self.wrong = np.zeros(self.shape, int), np.zeros(self.shape, int)
        self.fastest, self.slowest = np.full(self.shape, np.nan), np.full(self.shape, np.nan)

    def add(self, line: Mapping[str, Any]) -> None:
        if "error" in line:
            self.errors += 1
            return
        times = np.array(line["trip_time"], np.float64).reshape(self.shape)
        self.records += 1
        self.trips += ~np.isnan(times)
        self.fastest, self.slowest = np.fmin(self.fastest, times), np.fmax(self.slowest, times)
        if line["right"] is not None:
            self.cases += 1
            self.wrong += ~np.array(line["right"]).reshape(self.shape)

    def variants(self) -> Iterator[tuple[str, ...]]:
        return product(*(axis.values for axis in self.axes))

    def csv_headings(self) -> list[str]:
        return [
            "record",
            *(axis.key for axis in self.axes),
            "tripped",
            "trip_time",
            "tripped_by",
            "as_expected",
            "error",
        ]

    def csv_rows(self, line: Mapping[str, Any]) -> Iterator[list[object]]:
        if "error" in line:
            yield [line["record"], *[""] * (len(self.axes) + 4), line["error"]]
            return
        for n, values in enumerate(self.variants()):
            time, right = line["trip_time"][n], "" if line["right"] is None else str(line["right"][n]).lower()
            trip = ("false", "", "") if time is None else ("true", time, self._stages[line["first_stage"][n]])
            yield [line["record"], *values, *trip, right, ""]

    def best(self) -> tuple[int, ...] | None:
        """The right variant that is furthest from any wrong one, and from the ends of the ranges.

        Each axis counts from 0 to 1. None if there are no cases, or no variant gets them all right.
        """
        if not self.cases or self.wrong.all():
            return None
        from scipy.ndimage import distance_transform_edt

        shape = [size for size in self.shape if size > 1] or [1]
        distance = distance_transform_edt(
            np.pad(self.wrong.reshape(shape) == 0, 1), sampling=[1 / size for size in shape]
        )
        distance = distance[(slice(1, -1),) * len(shape)].reshape(self.shape)
        ties = np.argwhere(distance >= distance.max() - 1e-12)
        return tuple(ties[np.argmin(np.square(ties - ties.mean(axis=0)).sum(axis=1))].tolist())

    def region(self) -> list[dict[str, Any]]:
        """For each axis: its value at the best variant, the unbroken run of right values through it, and all of them."""
        best, found = self.best(), []
        if best is None:
            return []
        for n, axis in enumerate(self.axes):
            along = np.moveaxis(self.wrong, n, -1)[best[:n] + best[n + 1 :]]
            wrong = np.flatnonzero(along)
            low, high = (
                wrong[wrong < best[n]].max(initial=-1) + 1,
                wrong[wrong > best[n]].min(initial=len(along)) - 1,
            )
            anywhere = [axis.values[index] for index in np.unique(np.argwhere(self.wrong == 0)[:, n])]
            found.append(
                {
                    "key": axis.key,
                    "best": axis.values[best[n]],
                    "from": axis.values[low],
                    "to": axis.values[high],
                    "right": anywhere,
                }
            )
        return found

    def conclusion(self) -> list[str]:
        totals = f"{counted(self.trips.size, 'variant')} on {counted(self.records, 'record')}"
        lines = [totals + (f"; {self.errors:,} more could not be used." if self.errors else ".")]
        if self.cases:
            right = int((self.wrong == 0).sum())
            outcomes = "the expected outcome" if self.cases == 1 else f"all {self.cases:,} expected outcomes"
            lines.append(f"{right:,} of them get{'s' * (right == 1)} {outcomes} right.")
        for one in self.region():
            lines.append(
                f"Widest margin: {one['key']} = {one['best']}; right from {one['from']} to {one['to']} there, "
                f"and from {one['right'][0]} to {one['right'][-1]} over the whole region."
            )
        return lines

    def rows(self) -> Iterator[dict[str, Any]]:
        columns = (self.trips, self.fastest, self.slowest, self.wrong)
        for values, trips, fastest, slowest, wrong in zip(
            self.variants(), *(c.ravel().tolist() for c in columns), strict=True
        ):
            yield {
                "values": dict(zip((axis.key for axis in self.axes), values, strict=True)),
                "trips": trips,
                "fastest": fastest if trips else None,
                "slowest": slowest if trips else None,
                "wrong": wrong if self.cases else None,
            }
