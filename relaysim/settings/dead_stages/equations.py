"""Whether a logic equation can ever be true, given the signals that never change."""

from collections.abc import Callable

from firmware_models.elements.control.equation import Node, Signal

Fixed = Callable[[Signal, bool], bool | None]
"""The level at which a signal stands, if it does. It is told whether only the present moment counts."""


def can_be(node: Node, level: bool, fixed: Fixed, is_now: bool = True) -> bool:
    """True wherever it cannot be ruled out."""
    if isinstance(node, Signal):
        return fixed(node, is_now) in (None, level)
    first = node.operands[0]
    if node.kind == "NOT":
        return can_be(first, not level, fixed, is_now)
    if node.kind in ("AND", "OR"):
        needs = all if (node.kind == "AND") == level else any
        return needs(can_be(one, level, fixed, is_now) for one in node.operands)
    if not level:
        return True
    if node.kind in ("RISE", "FALL"):
        now = node.kind == "RISE"
        return can_be(first, now, fixed, is_now) and can_be(first, not now, fixed, False)
    is_free = node.kind != "LATCH" or can_be(node.operands[1], False, fixed, is_now)
    return is_free and can_be(first, True, fixed, is_now and node.kind == "ON_DELAY")
