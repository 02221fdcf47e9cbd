"""49 thermal replica.

    dE/dt = ((Ieq/Ib)² − E) / τ,   Ieq² = I² + K·I2²

I is the highest phase's true RMS and I2 the negative sequence. τ is `heating` while running, and `cooling`
below 0.015·Ib. The stage is picked up while the current would take E past `trip`. It operates at E ≥ `trip`,
and stays so until E has fallen below `restart`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Number, Quantity, default
from firmware_models.settings.ratings import Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, OverDropout, Reading, StageSettings
from firmware_models.status import ALARM, HELD_SHIFT, OPERATE

STOPPED = 0.015
"""The multiple of Ib below which the machine stands still."""
PICKUP_ALLOWANCE, TRIP_ALLOWANCE = 1.0001, 1.000001
"""Of the trip level: they keep rounding from stopping a machine that runs at exactly its limit."""

Level = Annotated[float, Quantity(Kind.FRACTION, "0 %", "400 %")]
TimeConstant = Annotated[float, Quantity(Kind.TIME, "1 s", "24 h")]

_SETTING = np.dtype(
    [(name, "f8") for name in ("base", "k", "heating", "cooling", "alarm", "trip", "restart", "dropout")]
)
_STATE = np.dtype(
    [
        ("heat", "f8"),
        ("load", "f8"),
        ("hottest", "f8"),
        ("highest_load", "f8"),
        ("picked_up", "?"),
        ("tripped", "?"),
    ]
)
_NO_UNBALANCE = np.empty((0, 1))


class ThermalSettings(StageSettings):
    functions: ClassVar = {"49": "Thermal overload"}

    winding: Winding = 1
    """Which phase CTs it measures, by the highest true RMS current: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    base_current: Current = default("1 Ib")
    """The current at which the heat settles at 100 %. By default, Ib of [machine] or the winding. % is of In, not of Ib."""
    trip: Annotated[float, Quantity(Kind.FRACTION, "20 %", "400 %")] = default("100 %")
    """The heat at which it operates. Heat goes with the square of the current, so 121 % allows 1.1 × `base_current`."""
    alarm: Level | None = None
    """The heat at which it gives an alarm; not above `trip`. Left out, there is no alarm."""
    restart: Level | None = None
    """The heat below which it stops operating, so that the machine may start again. Left out, `trip` × `dropout`."""
    heating: TimeConstant
    """The thermal time constant while current flows."""
    cooling: TimeConstant | None = None
    """The time constant at a standstill, meaning below 1.5 % of `base_current`. Left out, the same as `heating`."""
    negative_sequence_factor: Annotated[Number, Field(ge=0, le=20)] = 0.0
    """K in I² + K·I2², the extra heating by negative-sequence current: 0 for a transformer, 2.25 to 9 for a motor."""
    initial: Level = default("0 %")
    """The heat at the start: 0 % is cold, and 100 % is after a long run at `base_current`."""
    dropout: OverDropout = default("97 %")
    """Pickup ends below this share of the current that would just trip. It also sets the default of `restart`."""

    @model_validator(mode="after")
    def _below_trip(self) -> Self:
        for key in ("alarm", "restart"):
            if not 0 < (self.trip if getattr(self, key) is None else getattr(self, key)) <= self.trip:
                raise BadValueError("must be above zero, and not above the trip level", key)
        return self

    @property
    def restart_level(self) -> float:
        return self.restart or self.trip * self.dropout

    def build(self, meter: Meter) -> Element:
        return ThermalReplica(self, meter)


class ThermalReplica(Element):
    per_block = ("_heat",)

    def __init__(self, settings: ThermalSettings, meter: Meter) -> None:
        currents = signals.phase_currents(meter.ratings.inputs, settings.winding)
        k = settings.negative_sequence_factor
        self.settings = settings
        self._rms = meter.rms(currents)
        self._negative = meter.magnitude(meter.sequence(currents, "negative")) if k else None
        times = (settings.heating, settings.cooling or settings.heating)
        levels = (settings.alarm or math.inf, settings.trip, settings.restart_level, settings.dropout)
        self._setting = np.array([(settings.base_current, k, *times, *levels)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._state["heat"] = settings.initial
        self._heat, self._has_a_past = np.empty((0, 1)), False

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status, self._heat = np.empty(len(frame.time), np.uint16), np.empty((len(frame.time), 1))
        self._has_a_past = True
        negative = self._negative.values if self._negative else _NO_UNBALANCE
        _heat(self._rms.values, negative, frame.step, self._setting, self._state, self._heat, status)
        return status if blocked is None else held_where(blocked, status)

    @property
    def heat(self) -> float:
        """E, with 1 the steady state at the base current."""
        return float(self._state["heat"][0])

    @property
    def time_to_trip(self) -> float:
        """At the present current; infinite if it never would."""
        load, trip = float(self._state["load"][0]), self.settings.trip
        if self.heat >= trip:
            return 0.0
        return (
            self.settings.heating * math.log((load - self.heat) / (load - trip)) if load > trip else math.inf
        )

    @property
    def time_to_restart(self) -> float:
        """With the machine stopped."""
        cooling = self.settings.cooling or self.settings.heating
        return cooling * math.log(max(self.heat / self.settings.restart_level, 1.0))

    @property
    def peak_multiple(self) -> float:
        return math.sqrt(self._state["highest_load"][0] / self.settings.trip)

    @property
    def progress(self) -> float:
        return min(float(self._state["hottest"][0]) / self.settings.trip, 1.0)

    def resume(self, earlier: Self) -> None:
        if earlier._has_a_past:  # until then, `initial` is that of the group in force
            self._state[:], self._has_a_past = earlier._state, True

    def readings(self) -> list[Reading]:
        return [Reading("Thermal state", "%", 100 * self._heat, threshold=100 * self.settings.trip)]

    def memory(self) -> dict[str, float]:
        return {"heat": self.heat} | ({"tripped": 1.0} if self._state["tripped"][0] else {})

    def restore(self, memory: Mapping[str, float]) -> None:
        self._has_a_past |= bool(memory)
        self._state["heat"] = memory.get("heat", self.heat)
        self._state["tripped"] = bool(memory.get("tripped"))


def held_where(blocked: Mask, status: Status) -> Status:
    """Blocking stops a thermal stage's trip, but neither its model nor its alarm."""
    held = (status & (1 | OPERATE) != 0).astype(np.uint16) << HELD_SHIFT
    return np.where(blocked, status & ALARM | held, status).astype(np.uint16)


@kernel
def _heat(
    rms: Floats, negative: Floats, step: Floats, settings: State, states: State, heats: Floats, status: Status
) -> None:
    stage, state = settings[0], states[0]
    heat, load, picked_up, tripped = state["heat"], state["load"], state["picked_up"], state["tripped"]
    hottest, highest_load = state["hottest"], state["highest_load"]
    per_base, trip, holding_load = 1 / stage["base"], stage["trip"], stage["trip"] * stage["dropout"] ** 2
    heating_rate, cooling_rate = 1 / stage["heating"], 1 / stage["cooling"]
    for n in range(len(rms)):
        current = max(rms[n, 0], rms[n, 1], rms[n, 2]) * per_base
        load = current**2
        if len(negative):
            load += stage["k"] * (negative[n, 0] * per_base) ** 2
        heat += (load - heat) * (step[n] * (cooling_rate if current < STOPPED else heating_rate))
        heats[n, 0] = heat
        hottest, highest_load = max(hottest, heat), max(highest_load, load)
        picked_up = load > (holding_load if picked_up else trip * PICKUP_ALLOWANCE)
        tripped = heat >= stage["restart"] if tripped else heat >= trip * TRIP_ALLOWANCE
        status[n] = picked_up | (OPERATE if tripped else 0) | (ALARM if heat >= stage["alarm"] else 0)
    state["heat"], state["load"], state["picked_up"], state["tripped"] = heat, load, picked_up, tripped
    state["hottest"], state["highest_load"] = hottest, highest_load
