"""Turns the elements' status into events and outputs: blocking, latching, alarm-only stages."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmware_models import status as bits
from firmware_models.kernels.arrays import Mask, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.stage import Element, Frame, Restraint, StageSettings


@dataclass(frozen=True)
class Event:
    """Something that a stage did, `time` seconds after the first sample."""

    time: float
    stage: str
    event: str
    """pickup, dropout, trip, alarm, blocked, or close (a recloser's order)."""
    phases: str = ""
    reason: str | None = None
    """Why the stage is blocked, or a recloser gave up; `value` against `limit` says by how much."""
    value: float | None = None
    limit: float | None = None

    def as_dict(self) -> dict[str, object]:
        fields = vars(self) | {"time": round(self.time, 6)}
        return {key: value for key, value in fields.items() if value is not None}


class Outputs(NamedTuple):
    """A stage's contacts. `trip` and `alarm` include the latch."""

    pickup: bool = False
    trip: bool = False
    alarm: bool = False
    blocked: bool = False
    close: bool = False
    inhibit_closing: bool = False


class Change(NamedTuple):
    time: float
    stage: str
    outputs: Outputs


class Stage:
    """One element, with what it has done so far."""

    def __init__(self, name: str, settings: StageSettings, element: Element | None) -> None:
        self.name, self.settings, self.element = name, settings, element
        self.outputs = Outputs()
        self.latched = False
        self.inhibited = False
        """By a remote order."""
        self.first: dict[str, float] = {}
        """The time of the first event of each kind."""
        self.read_late: tuple[str, ...] = ()
        """The stages that it reads as they were one sample before."""
        self._status = 0
        self._has_operated = False
        self._phases_seen = 0
        self._reported_restraints: set[int] = set()
        self._twin: Element | None = None

    @property
    def phases(self) -> str:
        """Every phase that has picked up."""
        return self._letters(self._phases_seen)

    def _status_of(self, element: Element | None, frame: Frame) -> Status:
        if element is None or not self.settings.enabled:
            return np.zeros(len(frame.time), np.uint16)
        may_be_blocked, seen = self.settings.blocked_by or self.inhibited, frame
        if self.read_late:
            seen = replace(
                frame, status=frame.status | {name: frame.earlier[name] for name in self.read_late}
            )
        status = element.run(seen, blocking(self.settings, frame, self.inhibited) if may_be_blocked else None)
        return (
            self._after_supervision(status, frame)
            if may_be_blocked or self.settings.reads_outputs
            else status
        )

    def _is_undecided(self, frame: Frame) -> Mask:
        """Where supervision may be about to block it; or, if it is an equation, a stage that it reads."""
        read = set(self.settings.follows()) - set(self.read_late) if self.settings.reads_outputs else ()
        undecided = np.zeros(len(frame.time), np.bool_)
        for source in (*self.settings.blocked_by, *read):
            if source in frame.status:
                undecided |= frame.status[source] & (bits.DECIDING | bits.HELD) == bits.DECIDING
        return undecided

    def _shown(self, status: Status, latched: bool, frame: Frame) -> Status:
        """As other stages see it. A pickup that supervision may yet block says so, for the equations that read it."""
        if self.settings.blocked_by or self.settings.reads_outputs:
            in_doubt = (status & bits.PICKUP != 0) & (status & (bits.HELD | bits.OPERATE) == 0)
            status = status | (in_doubt & self._is_undecided(frame)) * np.uint16(bits.DECIDING)
        return with_trip_output(status, self.settings, latched)

    def _after_supervision(self, status: Status, frame: Frame) -> Status:
        """It does not begin to operate while a stage that may block it is still deciding. Its timer runs on."""
        operates = status & bits.OPERATE != 0
        if not operates.any():
            self._has_operated = False
            return status
        free = operates & ~self._is_undecided(frame)
        samples = np.arange(len(status))
        last_free = np.maximum.accumulate(np.where(free, samples, -1 if self._has_operated else -2))
        goes = last_free > np.maximum.accumulate(np.where(operates, -2, samples))
        self._has_operated = bool(goes[-1])
        return np.where(operates & ~goes, status ^ bits.OPERATE, status).astype(np.uint16)

    def seen_now(self) -> Status:
        """Its present status as other stages see it, as one sample."""
        return with_trip_output(np.full(1, self._status, np.uint16), self.settings, self.latched)

    def rehearse(self, frame: Frame, is_preview: bool) -> None:
        """Give `frame` the status that a preview or a run would, and change nothing else."""
        element = (self._twin if is_preview else None) or self.element
        status = copy(self)._status_of(deepcopy(element, {id(self.settings): self.settings}), frame)
        latched = self.latched or (bool(self._status & bits.OPERATE) and self.settings.latches)
        frame.status[self.name] = status if is_preview else self._shown(status, latched, frame)

    def previewer(self) -> Callable[[Frame, list[Event], list[Change]], None]:
        """Runs a copy of the element, which gives other stages a status and reports nothing."""
        self._twin = None

        def preview(frame: Frame, _events: list[Event], _changes: list[Change]) -> None:
            self._twin = self._twin or deepcopy(self.element)
            frame.status[self.name] = self._status_of(self._twin, frame)

        return preview

    def run(self, frame: Frame, events: list[Event], changes: list[Change]) -> None:
        status = self._status_of(self.element, frame)
        sample = _next_change(status, 0, self._status)
        operated = bool(self._status & bits.OPERATE)
        self.latched |= operated and self.settings.latches  # the setting may have changed since it operated
        at_rest = sample == len(status) and not (operated or self.latched or self._status & bits.PICKUP)
        frame.status[self.name] = status if at_rest else self._shown(status, self.latched, frame)
        while sample < len(status):
            self._change(int(status[sample]), sample, frame, events)
            self.refresh(float(frame.time[sample]), changes)
            sample = _next_change(status, sample + 1, self._status)

    def reset(self, time: float, changes: list[Change]) -> None:
        """Release the latch, unless the element still operates."""
        if self.element:
            self._status &= ~self.element.reset()
        self._twin = None
        self.latched = self.latched and bool(self._status & bits.OPERATE)
        self.refresh(time, changes)

    def operated_by_hand(self, close: bool) -> None:
        if self.element:
            (self.element.closed_by_hand if close else self.element.opened_by_hand)()
        self._twin = None

    def refresh(self, time: float, changes: list[Change]) -> None:
        status, trips = self._status, self.settings.action == "trip"
        operated = bool(status & bits.OPERATE) or self.latched
        outputs = Outputs(
            pickup=bool(status & bits.PICKUP),
            trip=operated and trips,
            alarm=bool(status & bits.ALARM) or (operated and not trips),
            blocked=_is_blocked(status),
            close=bool(status & bits.CLOSE),
            inhibit_closing=bool(status & bits.INHIBIT_CLOSING),
        )
        if outputs != self.outputs:
            self.outputs = outputs
            changes.append(Change(time, self.name, outputs))

    def _change(self, status: int, sample: int, frame: Frame, events: list[Event]) -> None:
        before, self._status = self._status, status
        risen = status & ~before
        self._phases_seen |= status & bits.PICKUP

        def report(kind: str, phases: int, restraint: Restraint | tuple[()] = ()) -> None:
            time = float(frame.time[sample])
            self.first.setdefault(kind, time)
            events.append(Event(time, self.name, kind, self._letters(phases), *restraint))

        if status & bits.PICKUP and not before & bits.PICKUP:
            report("pickup", status)
        if before & bits.PICKUP and not status & bits.PICKUP:
            report("dropout", before)
        code = (status & bits.REASON) >> bits.REASON_SHIFT
        if not _is_blocked(status):
            self._reported_restraints.clear()
        elif code not in self._reported_restraints:
            self._reported_restraints.add(code)
            report("blocked", status >> bits.HELD_SHIFT, self._restraint(code, sample, frame))
        if risen & bits.ALARM:
            report("alarm", status, self._restraint(code, sample, frame) if code else ())
        if risen & bits.OPERATE:
            self.latched |= self.settings.latches
            report(self.settings.action, status)
        if risen & bits.CLOSE:
            report("close", 0)

    def _restraint(self, code: int, sample: int, frame: Frame) -> Restraint:
        if code and self.element:
            reason, value, limit = self.element.restraint(code, sample)
            return Restraint(reason, *(None if x is None else round(float(x), 4) for x in (value, limit)))
        active = [source for source in self.settings.blocked_by if _asserted(source, frame)[sample]]
        return Restraint(" and ".join(active) or "inhibited")

    def _letters(self, phase_bits: int) -> str:
        labels = self.element.labels if self.element else ()
        picked = [label for index, label in enumerate(labels) if phase_bits >> index & 1]
        return "".join(picked) if len(picked) < 2 else "".join(sorted(set("".join(picked))))


def with_trip_output(status: Status, stage: StageSettings, latched: bool) -> Status:
    """An element's status as other stages see it. `latched` is the state of its latch before this block."""
    operates = status & bits.OPERATE != 0
    holds = (np.logical_or.accumulate(operates) & stage.latches) | latched
    if stage.action != "trip":
        return np.asarray(status | (operates | holds) * np.uint16(bits.ALARM))
    return np.asarray(status | operates * np.uint16(bits.TRIP) | holds * np.uint16(bits.TRIP | bits.LOCKOUT))


def _is_blocked(status: int) -> bool:
    return bool(status & bits.HELD) and not status & bits.PICKUP


def blocking(stage: StageSettings, frame: Frame, inhibited: bool = False) -> Mask:
    blocked = np.full(len(frame.time), inhibited)
    for source in stage.blocked_by:
        blocked |= _asserted(source, frame)
    return blocked


def _asserted(source: str, frame: Frame) -> Mask:
    """Where a blocking stage is picked up, or a binary input is on."""
    if source in frame.status:
        return (frame.status[source] & (bits.PICKUP | bits.OPERATE)).astype(np.bool_)
    return np.full(len(frame.time), frame.inputs[source] > 0)


@kernel
def _next_change(status: Status, start: int, last: int) -> int:
    for first in range(start, len(status), 256):
        end, differences = min(first + 256, len(status)), 0
        for n in range(first, end):  # with no exit from it, this loop takes many samples at a time
            differences |= status[np.uint64(n)] ^ last
        for n in range(first, end if differences else first):
            if status[n] != last:
                return n
    return len(status)
