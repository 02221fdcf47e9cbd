"""The rules by which a stage never operates. Each holds for any fault that lasts; where none applies, nothing is claimed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from firmware_models.elements.control.equation import Signal
from firmware_models.elements.control.followers import FollowerSettings
from firmware_models.elements.control.logic import LogicSettings
from firmware_models.ordering import running_order
from firmware_models.settings.ratings import Ratings
from firmware_models.stage import StageSettings
from relaysim.settings.dead_stages.bounds import Bound, enough, input_on, needed
from relaysim.settings.dead_stages.equations import can_be
from relaysim.settings.dead_stages.inequalities import HIGHEST_VOLTAGE, consequences
from relaysim.settings.dead_stages.races import may_outrun, time_to_pick_up, timing_of

_SWITCH_OFF = "set enabled = false for it in this group"


class Dead(NamedTuple):
    """Why a stage never operates."""

    reason: str
    key: str
    """The one to look at."""
    cure: str
    is_idle: bool = False
    """It merely has nothing to do in this group. Otherwise, its settings defeat it."""


def needs_a_trip(follower: StageSettings) -> bool:
    """An alarm does not start it."""
    return follower.function in ("50BF", "79")


def dead_among(
    ratings: Ratings, stages: Mapping[str, StageSettings], standing_inputs: Mapping[str, float]
) -> dict[str, Dead]:
    """`standing_inputs` hold the input that selects the group, if one does."""
    proof = _Proof(ratings, stages, standing_inputs)
    for name in running_order(stages):
        if stages[name].enabled and (dead := proof.why_dead(name)):
            proof.dead[name] = dead
    return {name: proof.dead[name] for name in stages if name in proof.dead}


@dataclass
class _Proof:
    ratings: Ratings
    stages: Mapping[str, Any]
    standing: Mapping[str, float]
    dead: dict[str, Dead] = field(default_factory=dict)
    """Of the stages that run earlier."""

    def why_dead(self, name: str) -> Dead | None:
        stage = self.stages[name]
        for source in stage.blocked_by:
            if self.standing.get(source):
                return Dead(f"{source}, which selects this group, blocks it", "blocked_by", _SWITCH_OFF, True)
        if isinstance(stage, LogicSettings):
            return self._never_true(stage)
        dead = self._never_senses(name)
        if not dead and isinstance(stage, FollowerSettings):
            dead = self._lacks_a_cause(name)
        if dead or self._only_alarms(name):
            return dead
        for source in stage.blocked_by:
            if self._comes_with(source, name, name):
                return self._blocked(name, source)
        return self._causes_are_blocked(name) if isinstance(stage, FollowerSettings) else None

    def _never_true(self, stage: LogicSettings) -> Dead | None:
        def by_the_group(signal: Signal, _: bool) -> bool | None:
            if signal.is_input:
                level = self.standing.get(signal.source)
                return None if level is None else bool(level) != (signal.output == "closed")
            other = self.stages[signal.source]
            return None if other.enabled and (signal.output != "trip" or other.action == "trip") else False

        def while_free(signal: Signal, is_now: bool) -> bool | None:
            is_blocker = signal.source in stage.blocked_by and (signal.is_input or signal.output == "pickup")
            return signal.output == "closed" if is_now and is_blocker else by_the_group(signal, is_now)

        if not can_be(stage.tree, True, by_the_group):
            reason = "its equation needs a stage that is off or only alarms, or an input that selects the other group"
            return Dead(reason, "equation", f"change the equation, or {_SWITCH_OFF}", True)
        if not can_be(stage.tree, True, while_free):
            return Dead(
                "what makes its equation true also blocks it", "blocked_by", "remove that from blocked_by"
            )
        return None

    def _only_alarms(self, name: str) -> bool:
        """A temperature stage with no trip level. Nothing blocks its alarm."""
        return getattr(self.stages[name], "trip", True) is None

    def _blocked(self, name: str, source: str) -> Dead:
        cure = f"remove {source} from blocked_by"
        if source not in self.stages:
            return Dead(f"its own input {source} blocks it", "blocked_by", cure)
        by_power = hasattr(self.stages[name], "axis") and not hasattr(self.stages[source], "axis")
        limit = f" at up to {100 * HIGHEST_VOLTAGE:g} % of the rated voltage" * by_power
        reason = f"{source}, which blocks it, picks up whenever it does{limit}"
        return Dead(reason, "blocked_by", f"{cure}, or make {source} the less sensitive of the two")

    def _never_senses(self, name: str) -> Dead | None:
        """Its own conditions cannot all hold."""
        stage = self.stages[name]
        if self.standing.get(source := getattr(stage, "input", "")) == 0:
            return Dead(f"its input {source} selects the other group", "input", _SWITCH_OFF, True)
        bounds = needed(stage, self.ratings)
        if not any(one.excludes(other) for one in bounds for other in bounds):
            return None
        if stage.function == "37":
            reason = "any current below its pickup is below 1.5 % of Ib, where the motor counts as stopped"
            return Dead(reason, "pickup", "raise pickup, or check base_current")
        reason = "three voltages below its pickup are also below dead_bus, which holds it"
        return Dead(reason, "dead_bus", "set dead_bus below pickup")

    def _causes(self, name: str) -> list[str]:
        """The stages that it follows, and that may start it."""
        stage = self.stages[name]
        starts = self._may_send if stage.function == "68" else self._may_operate
        followed = (
            one for one in stage.stages if self.stages[one].action == "trip" or not needs_a_trip(stage)
        )
        return [one for one in followed if self.stages[one].enabled and starts(one)]

    def _may_operate(self, name: str) -> bool:
        return not (
            name in self.dead or self._only_alarms(name) or self.stages[name].function in ("68", "79")
        )

    def _may_send(self, name: str) -> bool:
        """Whether it has a pickup for 68 to send on. One that a signal blocks still counts."""
        stage = self.stages[name]
        if stage.function in ("66", "86") or (stage.function in ("38", "49T") and not stage.trip):
            return False
        if isinstance(stage, FollowerSettings):
            return name not in self.dead if stage.function == "68" else bool(self._causes(name))
        return not self._never_senses(name)

    def _lacks_a_cause(self, name: str) -> Dead | None:
        stage = self.stages[name]
        if self._causes(name):
            return None
        followed = [
            one for one in stage.stages if self.stages[one].action == "trip" or not needs_a_trip(stage)
        ]
        in_service = [one for one in followed if self.stages[one].enabled]
        if all(one in self.dead and self.dead[one].is_idle for one in in_service):
            reason = f"it follows no stage that {'trips' if needs_a_trip(stage) else 'is in service'}"
            return Dead(reason, "stages", f"name one that does, or {_SWITCH_OFF}", True)
        verb = "picks up" if stage.function == "68" else "operates"
        reason = f"no stage that it follows ever {verb} ({', '.join(in_service)})"
        return Dead(reason, "stages", "name one that does")

    def _causes_are_blocked(self, name: str) -> Dead | None:
        stage, sources = self.stages[name], list[str]()
        for cause in self._causes(name):
            source = next((one for one in stage.blocked_by if self._masks(one, cause, name)), None)
            if source is None and not self._lapses_at_once(name, cause):
                return None
            sources += [source] if source else []
        if not sources:
            reason = "its signal lapses with the trip, and the stages that it follows trip as they pick up"
            return Dead(reason, "hold", "set hold above zero")
        names = list(dict.fromkeys(sources))
        reason = f"{' or '.join(names)} blocks it whenever a stage that it follows would start it"
        return Dead(reason, "blocked_by", f"remove {' and '.join(names)} from blocked_by")

    def _lapses_at_once(self, name: str, cause: str) -> bool:
        stage, other = self.stages[name], self.stages[cause]
        if stage.function != "68" or stage.hold or other.blocked_by:
            return False
        return bool(needed(other, self.ratings)) and timing_of(other).delay == 0

    def _masks(self, source: str, cause: str, name: str) -> bool:
        """Whether `source` is on for as long as `cause` could start the follower `name`."""
        function, other, blocker = self.stages[name].function, self.stages[cause], self.stages.get(source)
        if function == "68":
            return (
                self._is_unblocked(cause, name) if source == cause else self._comes_with(source, cause, name)
            )
        if blocker and blocker.function == "86" and blocker.enabled and cause in blocker.stages:
            # 50BF remembers a trip that came while both were blocked, and the lockout does not.
            is_never_blocked = all(map(self._is_never_on, blocker.blocked_by))
            return is_never_blocked or (function != "50BF" and self._is_unblocked(source, name))
        if source == cause and other.function == "86":
            return True
        # 50BF remembers a trip, and so does a latch, until the block has gone.
        if function == "50BF" or (other.action == "trip" and other.latches):
            return False
        return source == cause or self._comes_with(source, cause, name)

    def _is_unblocked(self, source: str, name: str) -> bool:
        """Whether `source` is in service, and free whenever `name` is."""
        stage = self.stages[source]
        others = (one for one in stage.blocked_by if one not in self.stages[name].blocked_by)
        return stage.enabled and all(self._is_never_on(one) for one in others)

    def _is_never_on(self, source: str) -> bool:
        if source not in self.stages:
            return self.standing.get(source) == 0
        stage = self.stages[source]
        has_no_pickup = stage.function in ("38", "49T") and not stage.trip
        return not stage.enabled or has_no_pickup or bool(self._never_senses(source))

    def _comes_with(self, source: str, sensing: str, name: str) -> bool:
        """Whether `source` blocks `name` in time, whenever `sensing` is picked up."""
        standing = [input_on(one) for one, level in self.standing.items() if level]
        known = consequences([*needed(self.stages[sensing], self.ratings), *standing], self.ratings)
        return any(
            all(any(one.ensures(bound) for one in known) for bound in bounds)
            for bounds in self._turning_on(source, name)
            if not (bounds and self._may_outrun(sensing, source, name))
        )

    def _turning_on(self, source: str, name: str) -> Iterator[list[Bound]]:
        if source not in self.stages:
            yield [input_on(source)]
        elif self._is_unblocked(source, name):
            yield from enough(self.stages[source], self.ratings)

    def _may_outrun(self, sensing: str, source: str, name: str) -> bool:
        blocker, frequency = self.stages.get(source), self.ratings.relay.frequency
        if blocker and self.stages[name].function == "68":  # it sends at once
            return time_to_pick_up(blocker, frequency) > 0
        return blocker is not None and may_outrun(self.stages[sensing], blocker, frequency)
