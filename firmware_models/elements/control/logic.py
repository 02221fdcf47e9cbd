"""A logic stage: it picks up while its equation is true, and operates when that has lasted for `delay`."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import ClassVar, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from firmware_models.elements.control import equation as grammar
from firmware_models.elements.control.equation import Gate, Node, Signal, error_at, signals_in
from firmware_models.elements.control.gates import Circuit, as_level
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, default, suggestion
from firmware_models.settings.ratings import BINARY_INPUTS
from firmware_models.stage import Element, Frame, StageSettings, Threshold
from firmware_models.status import OPERATE
from firmware_models.timing.timer import Timer, Timing

_OWN_OUTPUTS = {**dict.fromkeys(("68", "60FL", "60", "21PSB"), "pickup"), "66": "inhibit_closing"}
"""Of the functions whose work is to block, which does not wait for their alarm."""


class LogicSettings(StageSettings):
    functions: ClassVar = {"logic": "Logic equation"}
    reads_outputs: ClassVar = True

    equation: str
    """The stage picks up while this is true, as in "z2.pickup AND I13 AND NOT fuse". It joins the outputs of stages,
    binary inputs, `breaker.open` and `breaker.closed` with AND, OR, NOT, RISE(x), FALL(x), LATCH(set, reset),
    ON_DELAY(x, time) and OFF_DELAY(x, time).
    """
    delay: Delay = default("0 ms")
    """How long the equation must stay true before the stage operates."""

    _typed: Node = PrivateAttr()
    _tree: Node = PrivateAttr()

    @model_validator(mode="after")
    def _parse(self, info: ValidationInfo) -> Self:
        self._typed = self._tree = grammar.parse(self.equation, info.context)
        return self

    @property
    def tree(self) -> Node:
        """Among the other stages, each stage in it has its output named."""
        return self._tree

    @property
    def reads_position(self) -> bool:
        return any(signal.output in grammar.POSITIONS for signal in signals_in(self._typed))

    def slow_inputs(self) -> Sequence[str]:
        return list(dict.fromkeys(one.source for one in signals_in(self._typed) if one.is_input))

    def follows(self) -> Sequence[str]:
        return list(dict.fromkeys(one.source for one in signals_in(self._typed) if not one.is_input))

    def may_read_late(self) -> Sequence[str]:
        at_once = {signal.source for signal in signals_in(self._typed, short_of=grammar.REMEMBERING)}
        return [name for name in self.follows() if name not in at_once]

    def check_names(self, names: Sequence[str]) -> None:
        for signal in signals_in(self._typed):
            if not signal.is_input and signal.source not in names:
                hint = suggestion(signal.source, [*names, *BINARY_INPUTS, "breaker.open", "breaker.closed"])
                raise error_at(
                    self.equation, signal.place, f'unknown stage or input "{signal.source}"; {hint}'
                )

    def check_outputs(self, groups: Sequence[Mapping[str, StageSettings]]) -> None:
        """Refuse an output that the stage has in no group: the term would be false for ever, and nobody told."""
        for signal in (one for one in signals_in(self._typed) if not one.is_input):
            versions = [stages[signal.source] for stages in groups]
            known = [name for name in grammar.OUTPUTS if any(_has(stage, name) for stage in versions)]
            if signal.output not in known and (signal.output or versions[0].function == "79"):
                problem = f"has no output {signal.output}" if signal.output else "has several outputs"
                choices = ", ".join(str(replace(signal, output=name)) for name in known)
                raise error_at(
                    self.equation, signal.place, f"{signal.source} {problem}; choose from {choices}"
                )

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        linked = self.model_copy()
        linked._tree = _with_outputs(self._typed, stages)
        return linked

    def build(self, meter: Meter) -> Element:
        return Logic(self)


def _has(stage: StageSettings, output: str) -> bool:
    has_alarm_level = getattr(stage, "alarm", None) is not None
    return {
        "pickup": stage.function not in ("66", "86"),
        "trip": stage.action == "trip",
        "alarm": stage.function != "68" and (stage.action == "alarm" or has_alarm_level),
        "close": stage.function == "79",
        "inhibit_closing": stage.function in ("49", "66", "86"),
    }.get(output, True)


def _with_outputs(node: Node, stages: Mapping[str, StageSettings]) -> Node:
    """A stage that is named alone stands for the contact that it operates."""
    if isinstance(node, Gate):
        return replace(node, operands=tuple(_with_outputs(one, stages) for one in node.operands))
    if node.is_input or node.output:
        return node
    stage = stages[node.source]
    output = _OWN_OUTPUTS.get(stage.function, stage.action)
    return Signal(node.source, output, node.place)


class Logic(Threshold):
    def __init__(self, settings: LogicSettings) -> None:
        super().__init__("Equation", "", ("",), None, Timer(1 - 1e-9, 1.0, Timing(settings.delay)))
        self._circuit, self._release = Circuit(settings.tree), 0

    def measure(self, frame: Frame) -> Floats:
        return as_level(self._circuit.run(frame))

    @property
    def peak_multiple(self) -> float:
        return min(self.timer.peak_multiple, 1.0)

    @property
    def is_counting(self) -> bool:
        return self._circuit.is_counting

    def look_again(self, now: Frame) -> None:
        """On a copy, so that the next sample still finds the edges that the reset has made."""
        self._release = 0 if deepcopy(self._circuit).run(now)[0] else OPERATE

    def reset(self) -> int:
        released, self._release = self._release, 0
        return released

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._circuit.resume(earlier._circuit)

    def back_in_service(self) -> None:
        """An input that changed meanwhile is no edge, and a delay that was cut short must not go on."""
        latches, self._circuit = self._circuit.latches(), Circuit(self._circuit.node)
        self._circuit.restore(latches)

    def memory(self) -> dict[str, float]:
        return self._circuit.latches()

    def restore(self, memory: Mapping[str, float]) -> None:
        self._circuit.restore(memory)

    def assumptions(self) -> list[str]:
        return [
            f"{gate} was timing from the first sample; if its condition held before the record, it runs out sooner"
            for gate in self._circuit.begun_before_the_start()
        ]
