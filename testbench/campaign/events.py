"""The kinds of event in a campaign, and how each is drawn."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from firmware_models.settings.ratings import Transformer
from testbench.plant.transformer import Event

KINDS = {
    "energisation": 0.12,
    "sympathetic inrush": 0.03,
    "recovery inrush": 0.05,
    "over-excitation": 0.04,
    "external fault": 0.15,
    "cleared external fault": 0.09,
    "terminal fault": 0.11,
    "turn fault": 0.06,
    "winding earth fault": 0.06,
    "energisation onto a fault": 0.04,
    "energisation onto a single-phase fault": 0.04,
    "energisation onto a turn fault": 0.05,
    "energisation onto a winding earth fault": 0.04,
    "fault during inrush": 0.06,
    "evolving fault": 0.06,
}
"""How often each is drawn."""
_SINGLE_PHASE = ("AG", "BG", "CG")
_MULTI_PHASE = ("ABC", "ABC", "AB", "BC", "CA", "ABG", "BCG", "CAG")
_START = 0.1


class EventDraw:
    """The events of one trial."""

    def __init__(self, plate: Transformer, random: Generator) -> None:
        self.plate, self.random = plate, random
        self.start = _START + random.uniform(0, 0.002)  # anywhere between two of the relay's samples

    def of_kind(self, kind: str) -> list[Event]:
        random, start = self.random, self.start
        far_side = int(random.integers(2, len(self.plate.voltages) + 1))
        either_side = far_side if random.random() < 0.75 else 1
        match kind:
            case "energisation" | "sympathetic inrush":
                return [self._switching(kind)]
            case "recovery inrush":
                winding, lasts = 1 if random.random() < 0.7 else far_side, random.uniform(0.04, 0.2)
                return [self._fault("external fault", winding, resistance=0.0, cleared_after=lasts)]
            case "over-excitation":
                return [self._event(kind, voltage=random.uniform(1.15, 1.45))]
            case "external fault":
                return [self._fault(kind, either_side)]
            case "cleared external fault":
                return [self._fault("external fault", either_side, cleared_after=random.uniform(0.06, 0.25))]
            case "energisation onto a fault":
                fault = self._fault("terminal fault", phases=self._any(*_MULTI_PHASE), resistance=0.0)
                return [self._switching("energisation"), fault]
            case "energisation onto a single-phase fault":
                fault = self._fault("terminal fault", phases=self._any(*_SINGLE_PHASE))
                return [self._switching("energisation"), fault]
            case "energisation onto a turn fault" | "energisation onto a winding earth fault":
                return [
                    self._switching("energisation"),
                    self._fault(kind.removeprefix("energisation onto a ")),
                ]
            case "fault during inrush":
                type_ = self._any("terminal fault", "turn fault", "winding earth fault")
                return [
                    self._switching("energisation"),
                    self._fault(type_, start=start + random.uniform(0.02, 0.2)),
                ]
            case "evolving fault":
                # Two bolted faults on either side of one CT would share their current by no law, so this one arcs.
                winding = self._winding()
                arc = self._base_impedance(winding) * random.uniform(0.001, 0.01)
                later = self._fault(
                    "terminal fault", winding, start=start + random.uniform(0.02, 0.12), resistance=arc
                )
                return [self._fault("external fault", far_side), later]
        return [self._fault(kind)]

    def _any(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def _winding(self) -> int:
        return int(self.random.integers(1, len(self.plate.voltages) + 1))

    def _base_impedance(self, winding: int) -> float:
        return self.plate.voltages[winding - 1] ** 2 / self.plate.power

    def _event(self, type_: str, **values: Any) -> Event:
        return Event.model_validate({"type": type_}).model_copy(update={"start": self.start} | values)

    def _switching(self, type_: str) -> Event:
        random, own = self.random, type_ == "energisation"
        remanence = random.uniform(0, 0.8) * np.cos(random.uniform(0, math.tau) + np.arange(3) * math.tau / 3)
        delays = random.random(3) * self._any(0.0, 0.003, 0.01)
        return self._event(
            type_,
            remanence=tuple(remanence.tolist()),
            pole_delays=tuple((delays - delays.min()).tolist()),
            from_winding=2 if own and random.random() < 0.3 else 1,
            loaded=own and random.random() < 0.3,
        )

    def _fault(self, type_: str, winding: int | None = None, **values: Any) -> Event:
        random, winding = self.random, winding or self._winding()
        drawn = {
            "winding": winding,
            "phases": self._any(*_MULTI_PHASE, *_SINGLE_PHASE),
            "resistance": self._base_impedance(winding) * self._any(0, 0, 0.02, 0.2) * random.random(),
        }
        if type_ in ("turn fault", "winding earth fault"):
            drawn |= {"phases": self._any(*_SINGLE_PHASE), "fraction": random.uniform(0.03, 0.95)}
            if self.plate.windings[winding - 1].shape == "Z":
                drawn["zigzag_half"] = self._any("inner", "outer")
        if type_ == "turn fault":
            fraction = random.uniform(0.005, 0.2)
            drawn |= {"fraction": fraction, "resistance": drawn["resistance"] * fraction}
        return self._event(type_, **drawn | values)
