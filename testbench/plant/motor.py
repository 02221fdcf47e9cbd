"""An induction motor from its equivalent circuit: a start, a locked rotor, a lost phase or an internal fault.

Slip falls evenly over the start time. Winding 1 is the line end and winding 2 the neutral end.
"""

import math
from typing import Annotated, Literal

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.settings.fields import Current, Quantity, Table, default
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind
from relaysim.injection.phases import phase_turn
from testbench.plant import network
from testbench.plant.network import Angle, XOverR

_RATED_SLIP, _MAGNETISING = 0.015, 3.5
_STALL_TIME = 0.1


class MotorEvent(Table):
    """[motor]"""

    event: Literal["start", "locked at start", "locked rotor", "lost phase", "internal fault"] = "start"
    """What happens. A start and a rotor locked at start begin at rest; the others begin at rated load.
    The lost phase is A, and the internal fault is between A and B.
    """
    current: Current = default("1 Ib")
    """The motor's rated current."""
    start_current: Annotated[float, Quantity(Kind.FRACTION, "200 %", "1200 %")] = default("600 %")
    """The current with the rotor at rest, as a share of `current`."""
    start_time: Annotated[float, Quantity(Kind.TIME, "100 ms", "120 s")] = default("4 s")
    """How long a start takes to reach rated speed."""
    fault_current: Current = default("3 Ib")
    """The current in an internal fault."""
    x_over_r: XOverR = 8.0
    """The X/R with which the offset of the current decays, and that of an internal fault."""
    start: Annotated[float, Quantity(Kind.TIME, "20 ms", "600 s")] = default("100 ms")
    """When the event begins."""
    angle: Angle = default("0 deg")
    """How far the supply's phase A is past its rising zero when the event begins."""

    def simulate(self, ratings: Ratings, step: float, count: int) -> dict[str, Floats]:
        frequency, time = ratings.relay.frequency, np.arange(count) * step
        since, after = np.maximum(time - self.start, 0), time >= self.start
        supply = network.source_angle(self.angle, self.start, frequency) * phase_turn(ratings) ** np.arange(3)
        running = supply * self._admittance(np.array([_RATED_SLIP]))
        before = 0 * running if self.event.endswith("start") else running
        slip = {
            "start": np.maximum(1 - since / self.start_time, _RATED_SLIP),
            "locked at start": np.ones(count),
            "locked rotor": np.minimum(_RATED_SLIP + since / _STALL_TIME, 1),
        }.get(self.event, np.full(count, _RATED_SLIP))
        winding = supply * self._admittance(slip)[:, None]
        if self.event == "lost phase":  # the two sequence networks are in series, between B and C
            loop = (supply[1] - supply[2]) / (1 / self._admittance(slip) + 1 / self._admittance(2 - slip))
            winding = loop[:, None] * np.array([0, 1, -1])
        fault = (
            (supply[0] - supply[1])
            / math.sqrt(3)
            / network.impedance(self.current / self.fault_current, self.x_over_r)
        )
        line = winding + fault * np.array([1, -1, 0]) * (self.event == "internal fault")
        turning, first = (
            math.sqrt(2) * np.exp(1j * math.tau * frequency * time)[:, None],
            min(int(np.argmax(after)), count - 1),
        )

        def wave(phasors: Phasors) -> Floats:
            jump = ((phasors[first] - before) * turning[first]).real * (self.event != "lost phase")
            offset = jump * np.exp(-since * math.tau * frequency / self.x_over_r)[:, None]
            return (
                np.where(after[:, None], (phasors * turning).real - offset, (before * turning).real)
                * self.current
            )

        volts = (
            (supply * turning).real * (ratings.inputs.vt.primary if ratings.inputs.vt else 0) / math.sqrt(3)
        )
        sets = {"I{}": wave(line), "I{}2": -wave(winding), "V{}": volts}
        return {
            name.format(phase): three[:, n] for name, three in sets.items() for n, phase in enumerate("ABC")
        }

    def _admittance(self, slip: Floats) -> Phasors:
        """In per unit, with the rotor's resistance chosen for rated current at rated slip."""
        standstill = 1 / self.start_current - 0j
        leakage = 1j * standstill / (1 - standstill / _MAGNETISING)
        ohms = np.linspace(0.5, 3, 2000)
        at_rated_slip = ohms[np.argmin(np.abs(np.abs(1 / (ohms + leakage) - 1j / _MAGNETISING) - 1))]
        return np.asarray(1 / (at_rated_slip * _RATED_SLIP / slip + leakage) - 1j / _MAGNETISING)
