"""Pieces from which each function's commissioning tests are written."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, show
from firmware_models.stage import StageSettings
from testbench.commissioning.prediction.course import Prediction
from testbench.commissioning.values import Draft, Timed, percent, ramped, seconds, timed_tables, volts
from testbench.commissioning.variants import variants_of

DEFINITE_TOLERANCE = "1 % or 2 ms"
REST = 0.2
"""The seconds for which the state before a fault is applied."""
LOOK = 0.1
"""The seconds in which a stage picks up or drops out, with time to spare."""
LONGEST_WAIT = 2000.0
"""Seconds. A test that would take longer is left out, unless the stage has no other."""
_RAMP_LAG = (
    0.001  # the share of a threshold by which a ramp may move in the cycle that it takes to measure it
)


@dataclass(frozen=True)
class Stimulus:
    """One way to operate a stage."""

    before: Timed
    fault: Draft
    time: float
    """By which it has operated. Infinite if it only ever picks up."""
    after: Draft
    """A state in which it stops operating, within `release` seconds."""
    release: float = LOOK
    shows_in: float = LOOK
    """The time by which `sign` is on."""
    sign: str = "pickup"
    """The output that a blocking signal holds back."""
    needs_before: bool = False
    """Whether the fault does nothing without the states before it."""
    is_pulse: bool = False
    causes: tuple[str, ...] = ()
    """The other stages through which it works."""
    is_detour: bool = False
    """Whether it was found by a search of its own, as a blocking stage spoils the usual ones."""
    outlasts_its_cause: bool = False
    """Whether `causes` have done their part before the fault."""

    def until(self, time: float) -> Timed:
        return [*self.before, (time, self.fault)]


class Writer(NamedTuple):
    """Of two tests with one title, the later is a stand-in for when a blocking stage would spoil the earlier."""

    tests: Callable[["Subject", Any], Iterable[Draft]]
    stimuli: Callable[["Subject", Any], Iterable[Stimulus]]
    detours: Callable[["Subject", Any], Iterable[Stimulus]] = lambda *_: ()
    """Further ways, for when none of `stimuli` will do."""


@dataclass(frozen=True)
class Subject:
    """The stage under test, among the others of its setting group."""

    name: str
    prediction: Prediction
    writers: Mapping[str, Writer]
    detours: Callable[["Subject"], list[Stimulus]]
    guarded: tuple[str, ...] = ()
    """While a detour is sought, the stages that nothing may block: the one in question, and those that it follows."""
    voltage_share: float = 1.0
    """Of the rated voltage, in the states around a test."""
    is_through: bool = False
    """Whether currents leave by another winding, so that a differential stage stays quiet."""
    run_up: tuple[float, Draft] | None = None
    """The load of a running motor, and how long it takes to end a start, so that 48 stays quiet."""
    inputs_on: tuple[str, ...] = ()
    """Binary inputs that block the stages which block this one."""
    seeking: tuple[str, ...] = ()
    """The logic stages whose stimuli are being sought, so that a loop ends."""

    @property
    def ratings(self) -> Ratings:
        return self.prediction.ratings

    @property
    def stages(self) -> Mapping[str, StageSettings]:
        return self.prediction.stages

    @property
    def stage(self) -> StageSettings:
        return self.stages[self.name]

    @property
    def rated_voltage(self) -> float:
        vt = self.ratings.inputs.vt or self.ratings.inputs.neutral_vt
        return vt.primary if vt else 0.0

    @property
    def healthy(self) -> Draft:
        return {"V": volts(self.voltage_above(0))} if self.ratings.inputs.vt and self.voltage_share else {}

    def voltage_above(self, least: float) -> float:
        """The voltage around a test of a stage that needs `least`."""
        return max(self.voltage_share * self.rated_voltage, 1.1 * least)

    @property
    def cycle(self) -> float:
        return 1 / self.ratings.relay.frequency

    @property
    def has_blocking_stage(self) -> bool:
        return any(source in self.stages for source in self.stage.blocked_by)

    def is_free(self, states: Timed) -> bool:
        """Whether nothing would block the stage during these states."""
        is_plain = not (self.stage.blocked_by or self.prediction.standing_inputs)
        return is_plain or self.prediction.is_free(self.name, self.prediction.course(self.applied(states)))

    def _passing(self, state: Draft) -> Draft:
        """With what this variant adds to every state."""
        loaded = dict.fromkeys(self.inputs_on, True) | (self.run_up[1] if self.run_up else {}) | state
        return loaded | {"through": True} if self.is_through else loaded

    def applied(self, states: Timed) -> Timed:
        lead_in = [(self.run_up[0], self.healthy)] if self.run_up else []
        return [(time, self._passing(state)) for time, state in (*lead_in, *states)]

    def variants(self) -> Iterator["Subject"]:
        return (replace(self, **one._asdict()) for one in variants_of(self.name, self.prediction))

    def other(self, name: str) -> "Subject":
        return replace(self, name=name, is_through=False, run_up=None, inputs_on=())

    def stimuli(self) -> Iterator[Stimulus]:
        """Those that nothing blocks, the usual one first. Failing those, detours."""
        is_found = False
        for one in self.free_stimuli():
            is_found = True
            yield one
        if self.stage.enabled and not (is_found or self.guarded):
            yield from self.detours(self)

    def free_stimuli(self) -> Iterator[Stimulus]:
        for variant in self.variants() if self.stage.enabled else ():
            for one in self.writers[self.stage.function].stimuli(variant, self.stage):
                if variant.is_free(one.until(min(one.time, 1e5))):
                    fault, after = variant._passing(one.fault), variant._passing(one.after)
                    yield replace(one, before=variant.applied(one.before), fault=fault, after=after)

    def test(self, title: str, kind: str, keys: str, **fields: Any) -> Draft:
        """`keys` are those that the test would show to be wrong, parted by spaces."""
        own = [key for key in keys.split() if key in type(self.stage).model_fields]
        fields |= {"base": self._passing(fields.get("base", {}))} if self._passing({}) else {}
        fields |= {"lead_in": {"duration": seconds(self.run_up[0])}} if self.run_up else {}
        return {"name": f"{self.name}: {title}", "kind": kind, "keys": own, "stage": self.name, **fields}

    def ramps(
        self,
        vary: str,
        pickup: float,
        dropout: float | None,
        base: Draft | None = None,
        *,
        under: bool = False,
        angle: float = 0.0,
        title: str = "pickup and dropout",
        keys: str = "pickup dropout winding",
    ) -> Iterator[Draft]:
        """From a little short of the dropout to past the pickup, and back if there is a `dropout`."""
        quantity, suffix = Kind.VOLTAGE if vary[0] == "V" else Kind.CURRENT, f" @ {angle:g} deg" * bool(angle)
        for reach in (0.08, 0.02):
            beyond = reach * pickup * (-1 if under else 1)
            ends = ((dropout or pickup) - beyond, pickup + beyond)
            duration = max(
                round(abs(ends[1] - ends[0]) / min(pickup, dropout or pickup) * 0.7 * self.cycle / _RAMP_LAG),
                1,
            )
            fields = {"start": show(ends[0], quantity) + suffix, "end": show(ends[1], quantity) + suffix}
            fields |= {"duration": seconds(duration), "pickup": show(pickup, quantity)}
            if dropout:
                fields |= {"dropout": show(dropout, quantity), "ratio": percent(dropout / pickup)}
            around = self.healthy if base is None else base
            yield self.test(title, "ramp", keys, base=around, vary=vary, **fields, tolerance="0.5 %")

    def curve(
        self,
        title: str,
        keys: str,
        vary: str,
        points: Sequence[tuple[str, float]],
        base: Draft,
        **fields: Any,
    ) -> Draft:
        rows = [{"at": at, "time": seconds(time)} for at, time in points]
        fields = ({"output": "alarm"} if self.stage.action == "alarm" else {}) | fields
        return self.test(
            title, fields.pop("kind", "curve"), keys, base=base, vary=vary, points=rows, **fields
        )

    def interval(
        self,
        title: str,
        keys: str,
        states: Timed,
        edges: tuple[Sequence[str], str],
        time: float,
        tolerance: str,
    ) -> Draft:
        """`edges` start and stop the timer."""
        fields = {"states": timed_tables(states), "start": list(edges[0]), "stop": edges[1]}
        return self.test(title, "interval", keys, **fields, time=seconds(time), tolerance=tolerance)

    def delays(self, delay: float, keys: str = "delay") -> Iterator[Draft]:
        """The time from pickup to operation."""
        edges, tolerance = ([f"{self.name} pickup"], self.stage.action), DEFINITE_TOLERANCE
        if getattr(self.stage, "second_harmonic", None) and getattr(self.stage, "measurement", "") == "peak":
            # It can pick up before the inrush block sees the step, and its timer runs on through that block.
            tolerance = f"1 % or {seconds(self.cycle)}"
        for one in self.writers[self.stage.function].stimuli(self, self.stage):
            # A frequency that ramps must do so at the stimulus's own rate.
            lasts = one.time if "to" in one.fault else 1.25 * one.time
            yield self.interval("delay", keys, one.until(lasts), edges, delay, tolerance)

    def steps(
        self, title: str, keys: str, steps: Iterable[Draft], base: Draft | None = None, untried: str = ""
    ) -> Draft:
        doubt = {"untried": untried} if untried else {}
        return self.test(title, "steps", keys, **doubt, base=base or {}, steps=list(steps))


def step(name: str, inject: Draft, duration: float = LOOK, /, **outputs: object) -> Draft:
    timed = inject if duration == LOOK else {"duration": seconds(duration), **inject}
    return {key: value for key, value in {"name": name, **outputs, "inject": timed}.items() if value}


def from_cold(states: Timed, name: str, **outputs: object) -> list[Draft]:
    """Steps through `states`, with `outputs` expected of the last."""
    steps = [step("", state, duration) for duration, state in states[:-1]]
    steps.append(step(name, states[-1][1], states[-1][0], **outputs))
    return [{"cold": True} | steps[0], *steps[1:]]


def any_of(names: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def on_if(condition: object) -> str:
    return "on" if condition else "off"


def check(name: str, state: Draft, picks_up: object, duration: float = LOOK) -> Draft:
    """A step that applies one steady state to a cold relay."""
    return step(name, state, duration, cold=True, pickup=on_if(picks_up))


def either_side(
    what: str,
    at: Callable[[float], Draft],
    level: float,
    margin: float,
    *,
    under: bool = False,
    duration: float = LOOK,
) -> list[Draft]:
    """The stage picks up above `level`, or if `under` below it."""
    return [
        check(f"{what} at {100 * share:.4g} %", at(share * level), (share > 1) != under, duration)
        for share in (1 - margin, 1 + margin)
    ]


def hysteresis(
    at: Callable[[float], Draft], start: float, holds: float, drops: float, ramp: float = 0.5
) -> list[Draft]:
    """The stage picks up at `start`, is still picked up at `holds`, and is not at `drops`. `ramp` is the time to `holds`."""
    return [
        check("beyond pickup", at(start), True, REST),
        step("", ramped(at(start), at(holds)), ramp),
        step("just short of dropout", at(holds), pickup="on"),
        step("", ramped(at(holds), at(drops))),
        step("just past dropout", at(drops), pickup="off"),
    ]


def simple_stimulus(rest: Draft, fault: Draft, time: float) -> Stimulus:
    """`time` is the stage's nominal one."""
    return Stimulus([(REST, rest)], fault, 1.02 * time + LOOK, rest)
