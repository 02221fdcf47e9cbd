"""The word in which an element reports each sample."""

from typing import Final

PICKUP: Final = 0b111
"""One bit for each phase."""
OPERATE: Final = 1 << 3
ALARM: Final = 1 << 4
"""An alarm level. For the stages that follow this one, the trip logic adds the output of a stage that only alarms."""
HELD_SHIFT: Final = 5
HELD: Final = PICKUP << HELD_SHIFT
"""The phases that are past their threshold but held back."""
REASON_SHIFT: Final = 8
REASON: Final = 0b1111 << REASON_SHIFT
"""Why they are held back: 0 for a blocking signal, else the element's own code."""
CLOSE: Final = 1 << 12
"""An order to close the breaker."""
INHIBIT_CLOSING: Final = 1 << 13
TRIP: Final = 1 << 14
"""The trip output, with its latch. The trip logic adds it, for the stages that follow this one."""
LOCKOUT: Final = 1 << 15
"""The breaker must not be reclosed: 50BF or 86 has operated, or a trip has latched."""
DECIDING: Final = REASON
"""All of these bits, with no phase held: supervision may be about to block, so the stages that it blocks must wait."""
