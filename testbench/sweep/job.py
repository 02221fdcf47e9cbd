"""One record through every variant of a sweep: it is read and measured once, and only the elements run again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_models import status as bits
from firmware_models.errors import BadValueError
from firmware_models.firmware import Firmware
from firmware_models.kernels.arrays import Floats, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.stage import Frame
from firmware_models.trip_logic import blocking, with_trip_output
from relaysim.errors import MappingError, RelaysimError
from relaysim.records.reading import read_record
from relaysim.records.record import Record
from relaysim.replays.preparing import prepare
from testbench.devices.driver import Edge, SimulatedDevice, Timeline
from testbench.discovery import CASE_FILE
from testbench.kinds.base import Bench
from testbench.kinds.shots import Replay
from testbench.plans import Plan
from testbench.sweep.variants import Family, Instance

_OPERATE, _ALARM, _PICKUP, _DROPOUT, _BLOCKED, _CLOSE, _INHIBIT = range(7)


@dataclass(frozen=True)
class SweepJob:
    families: list[Family]
    options: Mapping[str, Any]
    encoding: str | None = None

    def __call__(self, path: str) -> dict[str, Any]:
        """For each variant: the trip time, the stage that tripped first, and whether a case's outcome is met."""
        count = sum(len(family.variants) for family in self.families)
        trip_times, first, right = np.full(count, np.inf), np.zeros(count, int), np.ones(count, np.bool_)
        warnings: list[str] = []
        try:
            case = self._case(Path(path), warnings)
            record = read_record(path, self.encoding or (case.encoding if case else None))
            given = {key: value for key, value in self.options.items() if value}
            for family in self.families:
                times = _first_times(family, record, (case.options() if case else {}) | given, warnings)
                trips = np.where(
                    [one.settings.action == "trip" for one in family.instances], times[:, _OPERATE], np.inf
                )
                by_stage = trips[np.array(list(family.chosen.values()))]
                trip_times[family.variants], first[family.variants] = (
                    by_stage.min(axis=0),
                    by_stage.argmin(axis=0),
                )
                right[family.variants] = _as_expected(case, family, times) if case else True
        except RelaysimError as error:
            return {"record": path, "error": str(error) if path in str(error) else f"{path}: {error}"}
        return {
            "record": path,
            "trip_time": [None if time == math.inf else time for time in trip_times.round(6).tolist()],
            "first_stage": first.tolist(),
            "right": right.tolist() if case else None,
            "warnings": list(dict.fromkeys(warnings)),
        }

    def _case(self, path: Path, warnings: list[str]) -> Replay | None:
        """The expected outcome in the case.toml beside the record, for the stages that these settings have."""
        if not (file := path.with_name(CASE_FILE)).is_file():
            return None
        settings = self.families[0].settings
        for entry in Plan.load(file, settings).entries:
            if entry.test is None:
                raise RelaysimError(entry.problem)
            if isinstance(test := entry.test, Replay) and Path(test.record).name == path.name:
                if others := [name for name in test.expect if name not in settings.stages]:
                    warnings.append(
                        f"the outcome of {', '.join(others)} is not checked: the settings have no such stage"
                    )
                expect = {name: outcome for name, outcome in test.expect.items() if name not in others}
                return test.model_copy(update={"expect": expect}) if expect else None
        return None


def _first_times(family: Family, record: Record, options: Mapping[str, Any], warnings: list[str]) -> Floats:
    """When each instance first did each thing, or infinity: [instance, _OPERATE.._INHIBIT]."""
    playback = prepare(family.settings, record, **options)
    warnings += playback.waveforms.warnings
    firmware = Firmware(playback.settings.ratings, {"A": {}, "B": {}}, playback.waveforms.sample_rate)
    instances = family.instances
    try:
        elements = [one.settings.build(firmware.meter) if one.settings.enabled else None for one in instances]
    except BadValueError as error:
        raise MappingError(f"a variant cannot run: {error}") from None
    if unmapped := [name for name in firmware.meter.inputs if name not in playback.waveforms.channels]:
        raise MappingError(f"a variant needs {', '.join(unmapped)}; name the channel with --map")
    needed = {source for one in instances for source in one.sources.values()}
    times = np.full((len(instances), _INHIBIT + 1), np.inf)

    def run_elements(frame: Frame) -> None:
        kept: dict[int, Status] = {}
        silent = np.zeros(len(frame.time), np.uint16)
        for n, ((_, stage, sources), element) in enumerate(zip(instances, elements, strict=True)):
            own = (
                replace(frame, status={name: kept[source] for name, source in sources.items()})
                if sources
                else frame
            )
            status = silent
            if element:
                status = element.run(own, blocking(stage, own) if stage.blocked_by else None)
                element.forget()
                _note_first_times(status, frame.time, times, n)
            if n in needed:
                kept[n] = with_trip_output(
                    status, stage, stage.latches and times[n, _OPERATE] < frame.time[0]
                )

    firmware.observers.append(run_elements)
    for _ in playback.play(firmware):
        pass
    return times


@kernel
def _note_first_times(status: Status, time: Floats, times: Floats, row: int) -> None:
    last = -1
    for n in range(len(status)):
        if status[n] != last:
            last, picked_up = status[n], status[n] & bits.PICKUP != 0
            happens = (
                last & bits.OPERATE != 0,
                last & bits.ALARM != 0,
                picked_up,
                not picked_up and times[row, _PICKUP] < math.inf,
                not picked_up and last & bits.HELD != 0,
                last & bits.CLOSE != 0,
                last & bits.INHIBIT_CLOSING != 0,
            )
            for column in range(len(happens)):
                if happens[column]:
                    times[row, column] = min(times[row, column], time[n])


def _timeline(instance: Instance, times: Floats) -> Timeline:
    outputs = (instance.settings.action, "alarm", "pickup", "pickup", "blocked", "close", "inhibit_closing")
    edges = [
        Edge(float(time), instance.name, outputs[n], n != _DROPOUT)
        for n, time in enumerate(times)
        if time < math.inf
    ]
    return Timeline(sorted(edges))


def _as_expected(case: Replay, family: Family, times: Floats) -> Any:
    bench, met = (
        Bench(SimulatedDevice(family.settings), family.settings.ratings),
        np.ones(len(times), np.bool_),
    )
    for n, one in enumerate(family.instances):
        if expectation := case.expect.get(one.name):
            met[n] = all(m.passed for m in expectation.check(one.name, _timeline(one, times[n]), 0.0, bench))
    return met[np.array(list(family.chosen.values()))].all(axis=0)
