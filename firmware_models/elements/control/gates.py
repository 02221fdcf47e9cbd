"""Runs the tree of an equation over a block. Every gate starts off, and the first sample is no edge."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from firmware_models import status as bits
from firmware_models.elements.control.equation import EDGES, TIMERS, Gate, Node, Signal
from firmware_models.kernels.arrays import Floats, Mask
from firmware_models.stage import Frame
from firmware_models.timing.timer import NOTHING_HELD, Timer, Timing

_BITS = {
    "pickup": bits.PICKUP,
    "trip": bits.TRIP,
    "alarm": bits.ALARM,
    "close": bits.CLOSE,
    "inhibit_closing": bits.INHIBIT_CLOSING,
}


def read(signal: Signal, frame: Frame) -> Mask:
    if signal.is_input:
        return np.full(len(frame.time), (frame.inputs[signal.source] > 0) != (signal.output == "closed"))
    status = frame.status[signal.source]
    if signal.output == "blocked":
        return np.asarray((status & bits.HELD != 0) & (status & bits.PICKUP == 0))
    return np.asarray(status & _BITS[signal.output] != 0)


class Circuit:
    """One node, with its state and those of its operands."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._operands = [Circuit(one) for one in node.operands] if isinstance(node, Gate) else []
        self._kind = node.kind if isinstance(node, Gate) else ""
        self._timer = Timer(0.5, 1.0, Timing(node.time)) if isinstance(node, Gate) and node.time else None
        self._is_counting = False
        self._first: bool | None = None
        """Its operand at the first sample."""
        self._held = False
        """Of an edge, its operand at the last sample. Of a latch, its output. Of an off delay, that it has been on."""

    def run(self, frame: Frame) -> Mask:
        if isinstance(self.node, Signal):
            return read(self.node, frame)
        values, kind = [one.run(frame) for one in self._operands], self._kind
        if kind in ("AND", "OR"):
            return np.asarray((np.logical_and if kind == "AND" else np.logical_or).reduce(values))
        if kind == "NOT":
            return ~values[0]
        if kind == "LATCH":
            return self._latch(*values)
        if self._first is None:
            self._first = self._held = bool(values[0][0])
        if kind in EDGES:
            return self._edge(values[0])
        output = self._delay(values[0], frame.step)
        self._is_counting = bool(output[-1] != values[0][-1])
        return output

    @property
    def is_counting(self) -> bool:
        return any(gate._is_counting for gate in self._all())

    def _edge(self, now: Mask) -> Mask:
        before, self._held = np.append(self._held, now[:-1]), bool(now[-1])
        return np.asarray(now & ~before if self._kind == "RISE" else before & ~now)

    def _latch(self, sets: Mask, resets: Mask) -> Mask:
        samples = np.arange(len(sets))
        last_set = np.maximum.accumulate(np.where(sets, samples, -1 if self._held else -2))
        output = np.asarray(last_set > np.maximum.accumulate(np.where(resets, samples, -2)))
        self._held = bool(output[-1])
        return output

    def _delay(self, value: Mask, step: Floats) -> Mask:
        if self._kind == "ON_DELAY":
            return self._has_lasted(value, step)
        has_been_on = np.logical_or.accumulate(value) | self._held
        self._held = bool(has_been_on[-1])
        return np.asarray(has_been_on & ~self._has_lasted(~value, step))

    def _has_lasted(self, value: Mask, step: Floats) -> Mask:
        assert self._timer
        return np.asarray(self._timer.run(as_level(value), NOTHING_HELD, step) & bits.OPERATE != 0)

    def resume(self, earlier: Self) -> None:
        """A gate that differs only in its times carries on. Any other starts afresh."""
        theirs = earlier._by_outline()
        for outline, gate in self._by_outline().items():
            other = theirs.get(outline) or Circuit(gate.node)
            gate._first, gate._held = other._first, other._held
            if gate._timer and other._timer:
                gate._timer.resume(other._timer)

    def latches(self) -> dict[str, float]:
        return {key: float(gate._held) for key, gate in self._by_outline().items() if gate._kind == "LATCH"}

    def restore(self, latches: Mapping[str, float]) -> None:
        for key, gate in self._by_outline().items():
            gate._held |= bool(latches.get(key))

    def begun_before_the_start(self) -> list[Node]:
        """The on delays that were already timing at the first sample, for nobody knows how long."""
        return [gate.node for gate in self._all() if gate._kind == "ON_DELAY" and gate._first]

    def _all(self) -> Iterator["Circuit"]:
        yield self
        for operand in self._operands:
            yield from operand._all()

    def _by_outline(self) -> dict[str, "Circuit"]:
        gates, counts = {}, Counter[str]()
        for gate in self._all():
            if gate._kind in (*EDGES, *TIMERS, "LATCH"):
                outline = str(_without_times(gate.node))
                counts[outline] += 1
                gates[f"{outline} #{counts[outline]}"] = gate
        return gates


def as_level(value: Mask) -> Floats:
    return value.astype(np.float64).reshape(-1, 1)


def _without_times(node: Node) -> Node:
    return Gate(node.kind, tuple(map(_without_times, node.operands))) if isinstance(node, Gate) else node
