"""What the stages of one setting group may do during a sequence of states."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from firmware_models.elements.control.followers import FollowerSettings
from firmware_models.elements.control.logic import LogicSettings
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.machine.starts import START_LEVEL, STOP_LEVEL
from firmware_models.measurement.meter import Meter
from firmware_models.settings.ratings import Ratings
from firmware_models.stage import StageSettings
from relaysim.injection.generator import State
from relaysim.injection.typed import parse_state
from testbench.commissioning.prediction.logic import Forecast
from testbench.commissioning.prediction.steady_state import Moment, holding_multiple, outlook, soonest
from testbench.commissioning.values import Timed

_RAMP_POINTS = 9
_LONGEST_STATE = 48 * 3600
_TO_SPARE = 0.1  # seconds
_LINGERING_CYCLES = 1.5  # for which a relay still measures what has stopped


class Stretch(NamedTuple):
    """One state."""

    start: float
    duration: float
    moments: list[Moment]


Course = list[Stretch]


@dataclass(frozen=True)
class Prediction:
    ratings: Ratings
    stages: Mapping[str, StageSettings]
    standing_inputs: Mapping[str, float] = field(default_factory=dict)
    """The input that selects the group."""
    under_way: set[str] = field(default_factory=set, compare=False)
    """The equations that are being worked out, so that a loop ends."""
    kept: dict[object, Any] = field(default_factory=dict, compare=False)
    """What is slow to work out and is asked for again."""

    def course(self, states: Timed) -> Course:
        return self.course_of(
            [parse_state(table, self.ratings, f"{min(time, _LONGEST_STATE)} s") for time, table in states]
        )

    def course_of(self, states: Sequence[State]) -> Course:
        course, start, inputs = Course(), 0.0, dict(self.standing_inputs)
        for state in states:
            inputs = inputs | dict(state.inputs)
            course.append(Stretch(start, state.duration, self._moments(state, inputs, course)))
            start += state.duration
        return course

    def _moments(self, state: State, inputs: Mapping[str, float], before: Course) -> list[Moment]:
        last, rise = (
            {**state.phasors, **state.ramp_to},
            (state.end_frequency or state.frequency) - state.frequency,
        )
        is_disturbed = bool(state.x_over_r)
        if before:
            earlier = before[-1].moments[-1]
            voltages = {key for key in (*earlier.phasors, *state.phasors) if key[0][0] == "V"}
            is_disturbed |= abs(earlier.frequency - state.frequency) > 1e-4
            is_disturbed |= any(earlier.phasors.get(key) != state.phasors.get(key) for key in voltages)
        moments, last_seen = list[Moment](), before[-1].moments[-1] if before else None
        for point in range(_RAMP_POINTS if state.ramp_to or rise else 1):
            share = point / (_RAMP_POINTS - 1)
            phasors = {key: (1 - share) * state.phasors.get(key, 0j) + share * last[key] for key in last}
            frequency = state.frequency + share * rise
            rate, came_from = rise / state.duration, moments[0] if moments else last_seen
            history = (is_disturbed, came_from, bool(state.ramp_to))
            moments.append(Moment(self.ratings, phasors, frequency, inputs, rate, *history))
        return moments

    def is_free(self, name: str, course: Course) -> bool:
        """Whether nothing can block the stage, and the setting group stays."""
        return self.keeps_the_group(course) and not self.blockers(name, course)

    def keeps_the_group(self, course: Course) -> bool:
        standing = self.standing_inputs.items()
        return all(stretch.moments[0].inputs[key] == value for stretch in course for key, value in standing)

    def is_held_off(self, name: str, course: Course) -> bool:
        """Whether a binary input blocks the stage throughout."""
        sources = self.stages[name].blocked_by
        return any(all(stretch.moments[0].inputs.get(source) for stretch in course) for source in sources)

    def blockers(self, name: str, course: Course) -> list[str]:
        """The inputs and stages that may block it."""
        return [
            source
            for source in self.stages[name].blocked_by
            if any(stretch.moments[0].inputs.get(source) for stretch in course)
            or (self.may_pick_up(source, course) and not self.is_held_off(source, course))
        ]

    def may_pick_up(self, name: str, course: Course) -> bool:
        """Or operate, which also blocks; were nothing to block the stage itself."""
        stage = self.stages.get(name)
        if stage is None or not stage.enabled:
            return False
        if isinstance(stage, LogicSettings):
            forecast = Forecast(self, course)
            return bool(forecast.during(forecast.equation(name).may))
        if stage.function == "68":
            return any(self.may_pick_up(followed, course) for followed in stage.follows())
        if stage.function == "66":
            return self.earliest(name, course) < math.inf
        if isinstance(stage, FollowerSettings):
            return self._first_cause(stage, course) < math.inf
        if stage.function == "51LR":
            course = self._after_a_start(stage, course)
        if stage.function == "48":
            course = self._once_stopped(stage, course)
        return any(self._may_pass(stage, moment) for stretch in course for moment in stretch.moments)

    def _may_pass(self, stage: StageSettings, now: Moment) -> bool:
        """Until the relay has locked on to another frequency, it measures wrongly. Hysteresis may keep that pickup."""
        most, nominal = outlook(stage, now).most, self.ratings.relay.frequency
        error = abs(now.frequency / nominal - 1) * (not stage.function.startswith("81"))
        return most > 1 or (most * (1 + error) > 1 and most > holding_multiple(stage, nominal))

    def _after_a_start(self, stage: Any, course: Course) -> Course:
        """The part in which the motor may be at speed. A start from rest lasts while its current is above pickup."""
        if stage.longest_step < 2 / self.ratings.relay.frequency:
            return course
        least = max(stage.pickup, START_LEVEL * stage.base_current)
        for number, (_, _, moments) in enumerate(course):
            currents = [max(map(abs, moment.currents(stage.winding))) for moment in moments]
            if max(currents) > 0 and (number == 0 or min(currents) < 1.05 * least):
                return course[number:]
        return []

    def _once_stopped(self, stage: Any, course: Course) -> Course:
        """The part in which the motor may be starting. One that runs steadily from the first must stop before that."""
        currents = [[max(map(abs, now.currents(stage.winding))) for now in one.moments] for one in course]
        least = 1.2 * START_LEVEL * stage.base_current
        is_steady = (
            bool(course) and len(currents[0]) == 1 and course[0].duration > 1.05 * stage.settling + _TO_SPARE
        )
        if not (is_steady and least < currents[0][0] < 0.9 * min(stage.running_current, stage.pickup)):
            return course
        return next((course[n:] for n, own in enumerate(currents) if min(own) < least), [])

    def surely_picks_up(self, name: str, stretch: Stretch) -> bool:
        """Unless it is blocked."""
        stage = self.stages[name]
        is_steady = stage.function != "66" and not isinstance(stage, FollowerSettings | LogicSettings)
        return is_steady and all(outlook(stage, moment).least > 1 for moment in stretch.moments)

    def measures_alike(self, name: str, one: Stretch, other: Stretch) -> bool:
        stage = self.stages[name]
        if (meter := self.kept.get(("meter", name))) is None:
            meter = self.kept["meter", name] = Meter(self.ratings)
            stage.build(meter)
        measured = meter.inputs

        def seen(moment: Moment) -> object:
            phasors = {key: x for key, x in moment.phasors.items() if key[0] in measured and x}
            return phasors, moment.frequency, [moment.inputs.get(key) for key in stage.slow_inputs()]

        return all(seen(one.moments[end]) == seen(other.moments[end]) for end in (0, -1))

    def earliest(self, name: str, course: Course) -> float:
        """The time before which the stage cannot operate; infinite if it surely never does."""
        stage = self.stages[name]
        if not stage.enabled or stage.function in ("68", "79"):
            return math.inf
        if isinstance(stage, LogicSettings):
            forecast = Forecast(self, course)
            operating = forecast.during(forecast.equation(name).on_delayed(stage.delay).may)
            return operating[0][0] if operating else math.inf
        if stage.function == "66":
            return self._last_start(stage, course)
        if stage.function == "50BF":
            return self._breaker_fails(stage, course)
        if stage.function == "86":
            return self._first_cause(stage, course)
        progress, remembers = (
            0.0,
            stage.function in ("49", "49HS") or getattr(stage, "reset", "instant") != "instant",
        )
        for start, duration, moments in course:
            time = min(soonest(stage, moment) for moment in moments)
            lasts = duration + _LINGERING_CYCLES / self.ratings.relay.frequency
            if (1 - progress) * time <= lasts:
                return start + min((1 - progress) * time, duration)
            progress = progress + lasts / time if time < math.inf or remembers else 0.0
        return math.inf

    def latest(self, name: str, stretch: Stretch) -> float:
        """The time by which a current stage has surely operated, were this state to last; infinite if in doubt."""
        stage = self.stages[name]
        if not (isinstance(stage, InverseTimeSettings) and stage.enabled and self.is_free(name, [stretch])):
            return math.inf
        least, timing = outlook(stage, stretch.moments[0]).least, stage.timing()
        return 1.02 * timing.time(least * timing.start) + _TO_SPARE if least > 1 else math.inf

    def _first_cause(self, stage: StageSettings, course: Course) -> float:
        causes = (n for n in stage.follows() if stage.function == "86" or self.stages[n].action == "trip")
        return min((self.earliest(name, course) for name in causes), default=math.inf)

    def _breaker_fails(self, stage: Any, course: Course) -> float:
        tripped = until = self._first_cause(stage, course)
        for start, duration, moments in course:
            currents = [
                abs(x) for moment in moments for (name, _), x in moment.phasors.items() if name[0] == "I"
            ]
            if start <= until <= start + duration and max(currents, default=0.0) > 0:
                until = start + duration
        lasts = until - tripped + _LINGERING_CYCLES / self.ratings.relay.frequency
        return float(tripped + stage.delay) if lasts >= stage.delay else math.inf

    def _last_start(self, stage: Any, course: Course) -> float:
        """When 66 may begin to inhibit. A current that flows from the first sample is no start."""
        allowed = (
            1
            if stage.wait
            else min(filter(None, (stage.starts_per_hour, stage.cold_starts, stage.hot_starts)))
        )
        first = max(map(abs, course[0].moments[0].currents(stage.winding))) if course else 0.0
        was_running = first > 1.1 * START_LEVEL * stage.base_current
        for start, _, moments in course:
            for moment in moments:
                is_running = max(map(abs, moment.currents(stage.winding))) > STOP_LEVEL * stage.base_current
                allowed, was_running = allowed - (is_running and not was_running), is_running
                if allowed == 0:
                    return start
        return math.inf
