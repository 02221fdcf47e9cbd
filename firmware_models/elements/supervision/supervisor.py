"""What 60FL and 60 share: the stages that they block, and an element that times a failure once it is found."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self, TypeVar

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Mask, Status
from firmware_models.settings.fields import Delay, Names, Quantity, default, suggestion
from firmware_models.settings.units import Kind
from firmware_models.stage import Frame, StageSettings, Threshold
from firmware_models.status import DECIDING, HELD, PICKUP
from firmware_models.timing.timer import Timer, Timing

Load = Annotated[float, Quantity(Kind.CURRENT, "0.02 In", "1 In")]
Change = Annotated[float, Quantity(Kind.FRACTION, "3 %", "30 %")]

Guard = TypeVar("Guard", bound=StageSettings)


class SupervisorSettings(StageSettings):
    action: Literal["trip", "alarm"] = "alarm"
    """Whether the stage trips the breaker when it operates, or only gives an alarm."""
    blocks: Names | None = None
    """The stages that it blocks while it is picked up, as if they had it in `blocked_by`.
    60FL: Left out, all that a lost voltage would fool; [] is none.
    60: Left out, none.
    """
    delay: Delay = default("0 ms")
    """The time from pickup to the alarm. Blocking does not wait for it."""

    def guards_by_default(self, stage: StageSettings) -> bool:
        return False

    def guards(self, name: str, stage: StageSettings) -> bool:
        return self.guards_by_default(stage) if self.blocks is None else name in self.blocks

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        return with_guarded_stages(self, self.blocks, stages)


def with_guarded_stages(
    guard: Guard, named: Sequence[str] | None, stages: Mapping[str, StageSettings]
) -> Guard:
    """`guard`, with every stage that it blocks in its `blocks`."""
    for name in named or ():
        if name not in stages:
            raise BadValueError(f'unknown stage "{name}"; {suggestion(name, stages)}', "blocks")
    blocks = tuple(name for name, stage in stages.items() if guard.guards(name, stage))
    return guard.model_copy(update={"blocks": blocks})


class Supervisor(Threshold):
    """A subclass's `measure` gives 1 for each failed circuit, and sets `deciding`."""

    per_block = ("level", "deciding")

    def __init__(self, name: str, labels: Sequence[str], delay: float) -> None:
        super().__init__(name, "", labels, None, Timer(0.5, 1.0, Timing(delay)))
        self.deciding: Mask = np.empty(0, np.bool_)

    def cleared(self, frame: Frame) -> Floats:
        """A level at rest, with no sample undecided, for a kernel to fill."""
        self.deciding = np.zeros(len(frame.time), np.bool_)
        return np.zeros((len(frame.time), len(self.labels)))

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = super().run(frame, blocked)
        if self.deciding.any():
            waits = self.deciding & (status & (PICKUP | HELD) == 0)
            status[waits if blocked is None else waits & ~blocked] |= DECIDING
        return status

    @property
    def peak_multiple(self) -> float:
        return min(self.timer.peak_multiple, 1.0)
