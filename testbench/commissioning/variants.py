"""What may be added to every state of a stage's tests, to keep a stage that blocks it quiet."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from firmware_models.elements.machine.starts import StartingSettings
from firmware_models.settings.ratings import BINARY_INPUTS, suffix
from testbench.commissioning.prediction.course import Prediction
from testbench.commissioning.values import Draft, amps

_LIGHT_LOAD = 0.08  # of Ib: a running motor, and far below any overcurrent stage that 48 would block
_RUN_ON = 0.4  # seconds, after a start has surely ended
_DIFFERENTIALS = {"87T", "87M", "87G"}


class Variant(NamedTuple):
    """The fields of `Subject` of the same names."""

    voltage_share: float = 1.0
    is_through: bool = False
    run_up: tuple[float, Draft] | None = None
    inputs_on: tuple[str, ...] = ()


def variants_of(name: str, prediction: Prediction) -> Iterator[Variant]:
    """The plain one first. Then with other voltages, through current, a running motor, or the blockers blocked."""
    stages, inputs = prediction.stages, prediction.ratings.inputs
    stage = stages[name]
    blockers = [stages[source] for source in stage.blocked_by if source in stages]
    shares = (1.0, 0.0, 0.6, 1.3) if blockers and inputs.vt else (1.0,)
    needed = {stages[one].function for one in (name, *stage.follows())}
    may_pass = {one.function for one in blockers} & _DIFFERENTIALS and not needed & {*_DIFFERENTIALS, "64REF"}
    for is_through, share in product((False, True) if may_pass and inputs.ct2 else (False,), shares):
        yield Variant(share, is_through)
    for blocker in blockers if stage.function in ("50", "51") else ():
        if isinstance(blocker, StartingSettings) and blocker.function == "48":
            load = {"I" + suffix(blocker.winding): amps(_LIGHT_LOAD * blocker.base_current)}
            yield Variant(run_up=(1.1 * blocker.settling + _RUN_ON, load))
    if names := silencing_inputs(name, prediction):
        yield from (Variant(share, inputs_on=names) for share in shares)


def silencing_inputs(name: str, prediction: Prediction) -> tuple[str, ...]:
    """For each stage that blocks this one, an input that blocks that stage and does nothing else that matters."""
    stages = prediction.stages
    needed = [name]
    for one in needed:
        needed += [cause for cause in stages[one].follows() if cause not in needed]
    heeded = {*prediction.standing_inputs, *(source for one in needed for source in stages[one].blocked_by)}
    others = (stage for one, stage in stages.items() if one in needed or one not in stages[name].blocked_by)
    heeded |= {one for stage in others if stage.enabled for one in stage.slow_inputs()}
    spare = (
        [one for one in stages[source].blocked_by if one in BINARY_INPUTS and one not in heeded]
        for source in stages[name].blocked_by
        if source in stages and stages[source].enabled
    )
    return tuple(dict.fromkeys(names[0] for names in spare if names))
