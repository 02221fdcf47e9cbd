"""21 distance: one zone, mho or quadrilateral, on the loop that the fault is in."""

import cmath
import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_models.elements.distance import pickup, reach
from firmware_models.elements.distance.loops import phase_turn, replica_gain
from firmware_models.elements.distance.settings import ImpedanceSettings, Ohms, impedance_readings, line_of
from firmware_models.errors import BadValueError, NotConfiguredError
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, Reading, Restraint, Threshold, UnderDropout
from firmware_models.status import HELD, HELD_SHIFT, PICKUP
from firmware_models.timing.timer import Timer, Timing


class DistanceSettings(ImpedanceSettings):
    functions: ClassVar = {"21": "Distance"}

    reach: Ohms
    """How far the zone reaches along the angle of the line. % is of the line."""
    shape: Literal["mho", "quadrilateral"] = "mho"
    """A circle on the reach, or a reactance line through it with two blinders, which covers more fault resistance."""
    resistance: Ohms | None = None
    """How far each blinder of a quadrilateral lies from the line, along the R axis of the loop's impedance."""
    tilt: Annotated[float, Quantity(Kind.ANGLE, "0 deg", "30 deg")] = default("3 deg")
    """How far a quadrilateral's reactance line falls to the right. It allows for sources whose angles are not the line's."""
    loops: Literal["all", "phase", "earth"] = "all"
    """The faults that it measures: between phases, with or without earth; or from one phase to earth."""
    direction: Literal["forward", "reverse"] = "forward"
    """Forward looks along the line, in the direction of positive current. Reverse looks into the bus."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""
    dropout: UnderDropout = default("105 %")
    """It drops out when the impedance is beyond this multiple of the zone."""
    least_earth_current: Current = default("0.1 In")
    """The residual current above which a fault is taken to involve earth."""
    load_impedance: Ohms | None = None
    """Cuts a wedge out of the zone: a balanced impedance above this, within `load_angle` of the R axis, is load."""
    load_angle: Annotated[float, Quantity(Kind.ANGLE, "5 deg", "60 deg")] = default("30 deg")
    """The angle of that wedge, to either side of the R axis, for export and import."""

    @model_validator(mode="after")
    def _blinders_go_with_the_shape(self) -> Self:
        if self.shape == "mho" and self.resistance:
            raise BadValueError(
                'a mho has no blinders; remove it, or set shape = "quadrilateral"', "resistance"
            )
        if self.shape != "mho" and not self.resistance:
            raise BadValueError('a quadrilateral needs resistance, such as "20 ohm"', "shape")
        return self

    def unused_keys(self) -> set[str]:
        needs = {"tilt": self.resistance, "load_angle": self.load_impedance}
        return {key for key, needed in needs.items() if not needed}

    def build(self, meter: Meter) -> Element:
        return Zone(self, meter)


def _voltages(settings: DistanceSettings, meter: Meter) -> signals.Signal:
    inputs = meter.ratings.inputs
    if settings.loops == "phase":
        return signals.star_voltages(inputs)
    if line_of(meter.ratings).earth_factor is None:
        raise NotConfiguredError('earth loops need zero_sequence_impedance in [line]; or set loops = "phase"')
    if inputs.ct_phases == "AC":
        raise BadValueError('earth loops need a CT on each phase; set loops = "phase"')
    return signals.phase_voltages(inputs)


def _setting(settings: DistanceSettings, meter: Meter) -> State:
    ratings, per_cycle, line = meter.ratings, meter.per_cycle, line_of(meter.ratings)
    earth_factor, rated = line.earth_factor or 0j, ratings.inputs.vt.primary if ratings.inputs.vt else 0.0
    values = {
        "turn": phase_turn(ratings),
        "axis": line.positive / abs(line.positive),
        "tilt": cmath.rect(1, -math.radians(settings.tilt)),
        "earth_factor": earth_factor,
        "gain": replica_gain(line.positive, per_cycle),
        "earth_gain": replica_gain(earth_factor * line.positive, per_cycle),
        "sign": 1.0 if settings.direction == "forward" else -1.0,
        "line": abs(line.positive),
        "reach": settings.reach,
        "resistance": settings.resistance or 0.0,
        "dropout": 1 / settings.dropout,
        "load_impedance": settings.load_impedance or math.inf,
        "load_cosine": math.cos(math.radians(settings.load_angle)),
        "least_current": settings.least_current,
        "least_earth_current": settings.least_earth_current,
        "least_voltage": pickup.LEAST_VOLTAGE * rated / math.sqrt(3),
        "per_cycle": per_cycle,
        "is_mho": settings.shape == "mho",
        "on_phase_loops": settings.loops != "earth",
        "on_earth_loops": settings.loops != "phase",
    }
    return np.array([tuple(values[name] for name in reach.SETTING.names or ())], reach.SETTING)


class Zone(Threshold):
    """It has one timer, which runs on when a fault spreads to other phases."""

    per_block = ("level", "_found")

    def __init__(self, settings: DistanceSettings, meter: Meter) -> None:
        timer = Timer(1.0, 1.0, Timing(settings.delay))  # the kernel has the hysteresis
        super().__init__("Multiple of the reach", "", signals.PHASES, None, timer)
        self._currents = meter.harmonic(signals.phase_currents(meter.ratings.inputs, settings.winding))
        self._voltages, self._setting = meter.harmonic(_voltages(settings, meter)), _setting(settings, meter)
        self._state: State = np.zeros(1, pickup.STATE)
        self._sizes, self._found = np.zeros(meter.per_cycle // 2), _room(0)

    def measure(self, frame: Frame) -> Floats:
        self._found = _room(len(frame.time))
        waves = (self._voltages.values, self._currents.values)
        pickup.measure_zone(*waves, self._setting, self._state, self._sizes, self._found)
        return self._found.level

    def held(self, frame: Frame) -> Status:
        return self._found.held

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = super().run(frame, blocked)
        first_phase = status & np.uint16(1 | 1 << HELD_SHIFT)
        return np.asarray(status & ~np.uint16(PICKUP | HELD) | first_phase * self._found.phases)

    def restraint(self, code: int, sample: int) -> Restraint:
        reasons = {pickup.DIRECTION: "direction", pickup.LOAD: "load wedge"}
        return Restraint(reasons.get(code, "no polarising voltage"))

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        if self._setting["sign"] == earlier._setting["sign"]:
            self._state, self._sizes = earlier._state, earlier._sizes

    def readings(self) -> list[Reading]:
        return [Reading(self.name, "", self.level, ("",), 1.0), *impedance_readings(self._found.impedance)]


def _room(count: int) -> pickup.Found:
    held, phases = np.empty((2, count), np.uint16)
    return pickup.Found(np.empty((count, 1)), held, phases, np.empty(count, np.complex128))
