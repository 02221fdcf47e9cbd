"""One record through every variant of a sweep: it is read once, and measured once for each family."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from firmware_models.firmware import Firmware
from firmware_models.kernels.arrays import Floats, Mask
from firmware_models.settings.fields import fold
from relaysim.errors import MappingError, RelaysimError, SettingsError
from relaysim.records.reading import read_record
from relaysim.records.record import Record
from relaysim.replays.player import Playback
from relaysim.replays.preparing import prepare
from testbench.devices.driver import SimulatedDevice, Timeline, edges_of
from testbench.discovery import CASE_FILE
from testbench.kinds.base import Bench
from testbench.kinds.shots import Replay, check_all
from testbench.plans import Plan
from testbench.sweep.relays import replay_parts
from testbench.sweep.variants import Family


@dataclass(frozen=True)
class SweepJob:
    families: list[Family]
    options: Mapping[str, Any]
    encoding: str | None = None
    _connected: dict[object, list[Family]] = field(default_factory=dict, repr=False, compare=False)

    def __call__(self, path: str) -> dict[str, Any]:
        """For each variant: the trip time, the stage that tripped first, and whether a case's outcome is met."""
        count = sum(len(family.variants) for family in self.families)
        trip_times, first, right = np.full(count, np.inf), np.zeros(count, int), np.ones(count, np.bool_)
        warnings: list[str] = []
        try:
            case = self._case(Path(path), warnings)
            record = read_record(path, self.encoding or (case.encoding if case else None))
            given = {key: value for key, value in self.options.items() if value or value == 0}
            for family, playback in self._playbacks(record, (case.options() if case else {}) | given):
                relays, said = replay_parts(playback, family.parts, keep_changes=case is not None)
                warnings += said
                by_stage = _trip_times(family, relays)
                trip_times[family.variants] = by_stage.min(axis=0)
                first[family.variants] = by_stage.argmin(axis=0)
                right[family.variants] = _as_expected(case, family, relays) if case else True
        except RelaysimError as error:
            return {"record": path, "error": str(error) if path in str(error) else f"{path}: {error}"}
        return {
            "record": path,
            "trip_time": [None if time == math.inf else round(time, 6) for time in trip_times.tolist()],
            "first_stage": first.tolist(),
            "right": right.tolist() if case else None,
            "warnings": list(dict.fromkeys(warnings)),
        }

    def _playbacks(self, record: Record, options: Mapping[str, Any]) -> Iterator[tuple[Family, Playback]]:
        for number, family in enumerate(self.families):
            playback = _prepared(family, record, options)
            ratings = playback.settings.ratings
            if ratings == family.settings.ratings:
                yield family, playback
                continue
            if (key := (number, ratings)) not in self._connected:
                try:
                    self._connected[key] = family.connected(ratings)
                except SettingsError as error:
                    raise MappingError(f"its channels do not suit the settings: {error}") from None
            for own in self._connected[key]:
                yield own, playback if own.values == family.values else _prepared(own, record, options)

    def _case(self, path: Path, warnings: list[str]) -> Replay | None:
        """The expected outcome in the case.toml beside the record, for the stages that these settings have."""
        if not (file := path.with_name(CASE_FILE)).is_file():
            return None
        settings = self.families[0].settings
        tests = []
        for entry in Plan.load(file, settings).entries:
            if entry.test is None:
                raise RelaysimError(entry.problem)
            if isinstance(test := entry.test, Replay) and Path(test.record).name == path.name:
                tests.append(test)
        if not tests:
            return None
        if len(tests) > 1:
            warnings.append(f"its case has {len(tests)} tests of this record, and only the first is checked")
        if others := [name for name in tests[0].expect if fold(name) not in map(fold, settings.stages)]:
            warnings.append(
                f"the outcome of {', '.join(others)} is not checked: the settings have no such stage"
            )
        expect = {name: outcome for name, outcome in tests[0].expect.items() if name not in others}
        return tests[0].model_copy(update={"expect": expect}) if expect else None


def _prepared(family: Family, record: Record, options: Mapping[str, Any]) -> Playback:
    try:
        return prepare(family.settings, record, **options)
    except MappingError as error:
        values = ", ".join(f"{key}={value}" for key, value in family.values.items())
        raise MappingError(f"{error}\nThat is with {values}") from None


def _trip_times(family: Family, relays: list[list[Firmware]]) -> Floats:
    """[stage, variant]; infinity where it did not trip."""
    times = {
        name: np.array([relay.stages[name].first.get("trip", math.inf) for relay in instances])[part.chosen]
        for part, instances in zip(family.parts, relays, strict=True)
        for name in instances[0].stages
    }
    return np.array([times[name] for name in family.settings.stages])


def _as_expected(case: Replay, family: Family, relays: list[list[Firmware]]) -> Mask:
    bench = Bench(SimulatedDevice(family.settings), family.settings.ratings)
    expectations, right = case.expectations(bench), np.ones(len(family.variants), np.bool_)
    for part, instances in zip(family.parts, relays, strict=True):
        own = {name: one for name, one in expectations.items() if name in instances[0].stages}
        timelines = (Timeline(edges_of(relay.changes)) for relay in instances)
        met = [all(one.passed for one in check_all(own, timeline, 0.0, bench)) for timeline in timelines]
        right &= np.array(met)[part.chosen]
    return right
