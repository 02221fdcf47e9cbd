"""49HS top oil, hot spot and loss of life, by the method of IEEE C57.91. With K = load / rating:

    oil rise tends to        top_oil_rise · ((K²·R + 1) / (R + 1))^n
    hot-spot rise tends to   hot_spot_rise · K^(2m), over the oil
    ageing factor            FAA = exp(15000/383 − 15000/(θH + 273)), with 368 for 55 K paper

The stage is picked up while the load would take the temperature past `trip`, or past `alarm` if it has no trip.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_models.elements.bases import PerUnitSettings, transformer_of
from firmware_models.elements.thermal.replica import TimeConstant, held_where
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Number, Quantity, default
from firmware_models.settings.ratings import TemperatureInput, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, Reading
from firmware_models.status import ALARM, OPERATE

NORMAL_LIFE = 180_000.0
"""Hours."""
SHORTED_SENSOR, OPEN_SENSOR = -60.0, 270.0
"""Degrees Celsius, as on a Sepam: no sound sensor on plant reads beyond them."""
HYSTERESIS = 2.0
"""Kelvin: more than a sensor's noise, so that an output does not chatter."""
UPDATE_PERIOD = 0.02
"""Seconds: the powers are too slow to take at every sample."""

Temperature = Annotated[float, Quantity(Kind.TEMPERATURE, "-50 degC", "250 degC")]
Rise = Annotated[float, Quantity(Kind.TEMPERATURE_RISE, "1 K", "150 K")]
Exponent = Annotated[Number, Field(ge=0.5, le=1.5)]

_SETTING = np.dtype(
    [
        (name, "f8")
        for name in (
            *(
                "rating",
                "oil_rise",
                "winding_rise",
                "loss_ratio",
                "n",
                "m",
                "oil_constant",
                "winding_constant",
            ),
            *("reference", "on_hot_spot", "alarm", "trip", "initial_load"),
        )
    ]
)
_KEPT = ("oil_rise", "winding_rise", "aged", "started")
_STATE = np.dtype(
    [
        (name, "f8")
        for name in (*_KEPT, "waited", "load_sum", "top_oil", "hot_spot", "hottest_oil", "hottest_spot")
    ]
    + [("nearest", "f8"), ("furthest", "f8"), ("status", "u2")]
)


class HotSpotSettings(PerUnitSettings):
    functions: ClassVar = {"49HS": "Oil and hot-spot temperature"}

    winding: Winding = 1
    """The winding whose load it follows, as the highest true RMS phase current: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    on: Literal["hot-spot", "top-oil"] = "hot-spot"
    """The temperature that `alarm` and `trip` apply to."""
    alarm: Temperature | None = None
    """The temperature at which it gives an alarm. Set this, `trip` or both."""
    trip: Temperature | None = None
    """The temperature at which it operates. Left out, it never does."""
    top_oil_rise: Rise
    """The steady rise of the top oil over ambient at rated load."""
    hot_spot_rise: Rise
    """The steady rise of the hot spot over the top oil at rated load."""
    loss_ratio: Annotated[Number, Field(ge=0.5, le=50)]
    """R, the load loss at rated load divided by the no-load loss."""
    oil_time_constant: TimeConstant
    """The time constant with which the top oil follows the load."""
    winding_time_constant: TimeConstant = default("5 min")
    """The time constant with which the hot spot's rise over the oil follows the load."""
    oil_exponent: Exponent = 0.8
    """n: the oil's rise goes with the total loss to this power."""
    winding_exponent: Exponent = 0.8
    """m: the hot spot's rise over the oil goes with the load to the power 2m."""
    paper: Literal["65 K", "55 K"] = "65 K"
    """The insulation's rated rise. It ages at the normal rate at a hot spot of 110 °C (65 K) or 95 °C (55 K)."""
    ambient: Annotated[float, Quantity(Kind.TEMPERATURE, "-50 degC", "60 degC")] = default("30 degC")
    """The ambient temperature, unless `ambient_input` has a sound reading."""
    ambient_input: TemperatureInput | None = None
    """The sensor that measures the ambient temperature."""
    top_oil_input: TemperatureInput | None = None
    """The sensor that measures the top oil. While its reading is sound, it replaces the calculated temperature."""
    initial_load: Annotated[float, Quantity(Kind.CURRENT, "0 pu", "2 pu")] | None = None
    """The steady load before the start; % is of the winding's rating. Left out, the first load measured, up to 1 pu."""

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.alarm is None and self.trip is None:
            raise BadValueError('set alarm, trip or both, such as trip = "140 degC"')
        if not self.ambient < (self.alarm or self.trip or 0) <= (self.trip or math.inf):
            raise BadValueError("ambient, alarm and trip must be in rising order")
        return self

    def slow_inputs(self) -> Sequence[str]:
        return [sensor for sensor in (self.ambient_input, self.top_oil_input) if sensor]

    def build(self, meter: Meter) -> Element:
        return HotSpot(self, meter)


class HotSpot(Element):
    per_block = ("_temperatures",)

    def __init__(self, settings: HotSpotSettings, meter: Meter) -> None:
        self.settings = s = settings
        rating = transformer_of(meter.ratings).rated_current(s.winding)
        self._rms = meter.rms(signals.phase_currents(meter.ratings.inputs, s.winding))
        model = (s.top_oil_rise, s.hot_spot_rise, s.loss_ratio, s.oil_exponent, s.winding_exponent)
        constants = (s.oil_time_constant, s.winding_time_constant, 383 if s.paper == "65 K" else 368)
        levels = (s.on == "hot-spot", s.alarm or math.inf, s.trip or math.inf)
        initial = math.nan if s.initial_load is None else s.initial_load / rating
        self._setting = np.array([(rating, *model, *constants, *levels, initial)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._state["hottest_oil"] = self._state["hottest_spot"] = -273
        self._temperatures = np.empty((0, 2))

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        def measured(sensor: str | None, otherwise: float) -> float:
            value = frame.inputs[sensor] if sensor else math.nan
            return value if SHORTED_SENSOR <= value <= OPEN_SENSOR else otherwise

        status, self._temperatures = np.empty(len(frame.time), np.uint16), np.empty((len(frame.time), 2))
        ambient = measured(self.settings.ambient_input, self.settings.ambient)
        top_oil = measured(self.settings.top_oil_input, math.nan)
        _warm(
            self._rms.values,
            frame.step,
            ambient,
            top_oil,
            self._setting,
            self._state,
            self._temperatures,
            status,
        )
        return status if blocked is None else held_where(blocked, status)

    @property
    def peak_multiple(self) -> float:
        return float(self._state["nearest"][0])

    @property
    def progress(self) -> float:
        return min(float(self._state["furthest"][0]), 1.0)

    def resume(self, earlier: Self) -> None:
        self._state[:] = earlier._state

    def readings(self) -> list[Reading]:
        level = self.settings.trip or self.settings.alarm
        return [Reading("Temperature", "°C", self._temperatures, ("top oil", "hot spot"), level)]

    def details(self) -> dict[str, float]:
        state = self._state[0]
        hours = float(state["aged"]) / 3600
        return {
            "top_oil": float(state["top_oil"]),
            "hot_spot": float(state["hot_spot"]),
            "peak_top_oil": float(state["hottest_oil"]),
            "peak_hot_spot": float(state["hottest_spot"]),
            "life_used_hours": hours,
            "life_used_percent": 100 * hours / NORMAL_LIFE,
        }

    def memory(self) -> dict[str, float]:
        return {name: float(self._state[name][0]) for name in _KEPT}

    def restore(self, memory: Mapping[str, float]) -> None:
        for name in memory.keys() & _KEPT:
            self._state[name] = memory[name]


@kernel
def _final_rises(settings: State, load_squared: float) -> tuple[float, float]:
    stage = settings[0]
    losses = (load_squared * stage["loss_ratio"] + 1) / (stage["loss_ratio"] + 1)
    return stage["oil_rise"] * losses ** stage["n"], stage["winding_rise"] * load_squared ** stage["m"]


@kernel
def _warm(
    rms: Floats,
    step: Floats,
    ambient: float,
    measured_oil: float,
    settings: State,
    states: State,
    temperatures: Floats,
    status: Status,
) -> None:
    stage, state = settings[0], states[0]
    for n in range(len(rms)):
        load_squared = (max(rms[n, 0], rms[n, 1], rms[n, 2]) / stage["rating"]) ** 2
        if not state["started"]:
            initial = (
                min(load_squared, 1.0) if math.isnan(stage["initial_load"]) else stage["initial_load"] ** 2
            )
            state["oil_rise"], state["winding_rise"] = _final_rises(settings, initial)
        state["waited"] += step[n]
        state["load_sum"] += load_squared * step[n]
        waited = state["waited"]
        if waited >= UPDATE_PERIOD or state["hottest_oil"] == -273:
            final_oil, final_winding = _final_rises(settings, state["load_sum"] / waited)
            state["started"], state["waited"], state["load_sum"] = 1.0, 0.0, 0.0
            state["oil_rise"] -= (final_oil - state["oil_rise"]) * math.expm1(-waited / stage["oil_constant"])
            settling = -math.expm1(-waited / stage["winding_constant"])
            state["winding_rise"] += (final_winding - state["winding_rise"]) * settling
            if not math.isnan(measured_oil):
                state["oil_rise"] = final_oil = measured_oil - ambient
            state["top_oil"] = top_oil = ambient + state["oil_rise"]
            state["hot_spot"] = hot_spot = top_oil + state["winding_rise"]
            state["aged"] += waited * math.exp(15000 / stage["reference"] - 15000 / (hot_spot + 273))
            state["hottest_oil"] = max(state["hottest_oil"], top_oil)
            state["hottest_spot"] = max(state["hottest_spot"], hot_spot)

            watched = hot_spot if stage["on_hot_spot"] else top_oil
            heading_for = ambient + final_oil + (final_winding if stage["on_hot_spot"] else 0.0)
            level, before = stage["trip"] if math.isfinite(stage["trip"]) else stage["alarm"], state["status"]
            state["nearest"] = max(state["nearest"], heading_for / level)
            state["furthest"] = max(state["furthest"], watched / level)
            picked_up = heading_for > level - (HYSTERESIS if before & 1 else 0.0)
            operates = watched >= stage["trip"] - (HYSTERESIS if before & OPERATE else 0.0)
            alarms = watched >= stage["alarm"] - (HYSTERESIS if before & ALARM else 0.0)
            state["status"] = picked_up | (OPERATE if operates else 0) | (ALARM if alarms else 0)
        temperatures[n, 0], temperatures[n, 1], status[n] = (
            state["top_oil"],
            state["hot_spot"],
            state["status"],
        )
