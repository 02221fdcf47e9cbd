"""What every protection function provides: its settings, and the element that they build."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Mask, Status
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Names, Quantity, Table, suggestion
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Bases, Kind
from firmware_models.status import HELD, HELD_SHIFT
from firmware_models.timing.timer import NOTHING_HELD, Timer

_NO_BLOCK = np.empty((0, 0))

OverDropout = Annotated[float, Quantity(Kind.FRACTION, "50 %", "100 %")]
UnderDropout = Annotated[float, Quantity(Kind.FRACTION, "100 %", "150 %")]


@dataclass(slots=True)
class Frame:
    """What the elements share for the settled samples of one block."""

    time: Floats
    step: Floats
    frequency: Floats
    frequency_rate: Floats
    inputs: Mapping[str, float]
    """Binary inputs and temperatures; they do not change within a block."""
    status: dict[str, Status] = field(default_factory=dict)
    """Of the stages that have run so far."""
    earlier: Mapping[str, Status] = field(default_factory=dict)
    """Of the stages at which a loop is cut, each sample holding the status of the one before."""


class Restraint(NamedTuple):
    """Why a stage is held back, and by how much: `value` against `limit`."""

    reason: str
    value: float | None = None
    limit: float | None = None


class Reading(NamedTuple):
    """A quantity that an element works on, over the last block, for plots."""

    name: str
    unit: str
    values: Floats
    labels: Sequence[str] = ("",)
    threshold: float | None = None


class Element(ABC):
    """A running protection function."""

    labels: Sequence[str] = ("",)
    """The name of each pickup bit."""
    per_block: ClassVar[tuple[str, ...]] = ()
    """The attributes that hold arrays over the last block."""

    @abstractmethod
    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        """Step through one block."""

    @property
    @abstractmethod
    def peak_multiple(self) -> float:
        """The closest that it has come to its threshold; 1 is at it."""

    @property
    @abstractmethod
    def progress(self) -> float:
        """The furthest that its timer has got; 1 is operated."""

    @abstractmethod
    def resume(self, earlier: Self) -> None:
        """Take over timers and heat from the same stage under other settings."""

    def readings(self) -> list[Reading]:
        return []

    def forget(self) -> None:
        """Let go of the last block, so that thousands of elements can wait for the next."""
        for name in self.per_block:
            setattr(self, name, _NO_BLOCK)

    def restraint(self, code: int, sample: int) -> Restraint:
        """Explain one of the element's own REASON codes."""
        raise NotImplementedError

    def details(self) -> dict[str, float]:
        """Figures for the verdict that only this function has."""
        return {}

    def indications(self, picked_up: bool, inhibited: bool) -> dict[str, bool]:
        """Flags of the device as a whole, under the names that the Modbus profiles use."""
        return {}

    def memory(self) -> dict[str, float]:
        """What must outlive a restart, such as heat."""
        return {}

    def restore(self, memory: Mapping[str, float]) -> None:  # noqa: B027
        """Load what `memory` returned."""

    @property
    def is_counting(self) -> bool:
        """Whether a timer is running that no pickup shows."""
        return False

    def assumptions(self) -> list[str]:
        """What it had to assume about the time before the first sample, for the verdict's warnings."""
        return []

    def look_again(self, now: Frame) -> None:  # noqa: B027
        """Just before its reset, if it is or follows an equation. `now` is one sample of what it follows, reset."""

    def reset(self) -> int:
        """The operator's reset. Returns the status bits that it releases."""
        return 0

    def back_in_service(self) -> None:  # noqa: B027
        """It was disabled for a time, and has not seen what happened meanwhile."""

    def opened_by_hand(self) -> None:  # noqa: B027
        """The operator has ordered the breaker open."""

    def closed_by_hand(self) -> None:  # noqa: B027
        """The operator has ordered the open breaker to close."""


class StageSettings(Table):
    """[stages.NAME]: the keys that every function has."""

    functions: ClassVar[Mapping[str, str]]
    """ANSI number and title of each function that this class configures."""
    watches_all: ClassVar[bool] = False
    """Whether the element reads the status of every stage that has run before it, and so must run last."""
    reads_outputs: ClassVar[bool] = False
    """Whether the element is an equation, which may read any output of the stages that it follows."""
    needs_voltage: ClassVar[bool] = False
    """Whether a lost VT phase fools the function, so that 60FL blocks it."""

    function: str
    """The ANSI number of the protection function. It decides which other keys the stage has."""
    enabled: bool = True
    """Whether the stage is in service. One that is not neither picks up nor blocks another."""
    action: Literal["trip", "alarm"] = "trip"
    """Whether the stage trips the breaker when it operates, or only gives an alarm."""
    latch: bool | None = None
    """Keeps the output on after the stage has operated, until a reset. Left out, a trip latches and an alarm does not.
    86: The lockout itself holds until a reset either way.
    68, 79: It has no effect on this function.
    """
    blocked_by: Names = ()
    """Stages or binary inputs that hold this stage back while one of them is picked up, operated or on.
    49, 49HS, 38, 49T: The temperature is still followed, and the `alarm` level still works.
    79: Blocking also abandons a cycle that is under way.
    """

    @property
    def latches(self) -> bool:
        return self.action == "trip" if self.latch is None else self.latch

    @property
    def title(self) -> str:
        return self.functions[self.function]

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        """What In, pu and % mean in this stage, given its unchecked `table`."""
        return ratings.bases(winding_of(table))

    @abstractmethod
    def build(self, meter: Meter) -> Element:
        """Order the traces and make the element. Raises BadValueError if the relay lacks an input."""

    def unused_keys(self) -> set[str]:
        """Keys whose defaults have no effect, given the other keys."""
        return set()

    def follows(self) -> Sequence[str]:
        """The stages whose status the element reads."""
        return ()

    def may_read_late(self) -> Sequence[str]:
        """Those that it follows only through a delay or a latch, so that a loop may be cut there."""
        return ()

    @property
    def reads_position(self) -> bool:
        """Whether it must know if the breaker is open."""
        return False

    def check_names(self, names: Sequence[str]) -> None:
        """Refuse to follow a stage that is not among `names`."""
        for followed in self.follows():
            if followed not in names:
                raise BadValueError(f'unknown stage "{followed}"; {suggestion(followed, names)}')

    def check_outputs(self, groups: Sequence[Mapping[str, "StageSettings"]]) -> None:
        """Refuse to read an output that a stage does not have."""

    def among(self, stages: Mapping[str, "StageSettings"]) -> Self:
        """These settings, checked against and completed from the other stages of the group."""
        return self

    def guards(self, name: str, stage: "StageSettings") -> bool:
        """Whether it blocks that stage, even if that does not have it in `blocked_by`."""
        return False

    def slow_inputs(self) -> Sequence[str]:
        """The binary and temperature inputs that the element reads."""
        return ()


def winding_of(table: Mapping[str, Any]) -> int:
    return {"2": 2, "3": 3}.get(str(table.get("winding")), 1)


class Threshold(Element):
    """An element that compares one quantity with a setting, and times it.

    The quantity is `level`, or else a subclass's `measure`. Passing a bound method as `level` would make a
    reference cycle, which keeps megabytes of traces alive until the garbage collector comes by.
    """

    per_block: ClassVar[tuple[str, ...]] = ("level",)

    def __init__(
        self,
        name: str,
        unit: str,
        labels: Sequence[str],
        level: Trace | Callable[[Frame], Floats] | None,
        timer: Timer,
    ) -> None:
        self.name, self.unit, self.labels, self.timer = name, unit, labels, timer
        self._source = level
        self.level: Floats = np.empty((0, len(labels)))

    def measure(self, frame: Frame) -> Floats:
        if self._source is None:
            raise NotImplementedError
        return self._source.values if isinstance(self._source, Trace) else self._source(frame)

    def held(self, frame: Frame) -> Status:
        """The element's own restraints, as HELD and REASON bits."""
        return NOTHING_HELD

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        self.level = self.measure(frame)
        held = self.held(frame)
        if blocked is not None:
            held = self._with_blocking(held, blocked)
        return self.timer.run(self.level, held, frame.step)

    def _with_blocking(self, own: Status, blocked: Mask) -> Status:
        """The signal is the reason only where nothing else would hold the stage, for 68 passes such a block on."""
        if not len(own):
            return blocked * np.uint16(HELD)
        held_phases = own[:, None] >> (HELD_SHIFT + np.arange(self.level.shape[1])) & 1 != 0
        would_pick_up = (self.timer.is_past_dropout(self.level) & ~held_phases).any(axis=1)
        return np.where(blocked, np.where(would_pick_up, HELD, own | HELD), own).astype(np.uint16)

    @property
    def peak_multiple(self) -> float:
        return self.timer.peak_multiple

    @property
    def progress(self) -> float:
        return self.timer.progress

    def resume(self, earlier: Self) -> None:
        self.timer.resume(earlier.timer)

    def readings(self) -> list[Reading]:
        return [Reading(self.name, self.unit, self.level, self.labels, self.timer.pickup)]
