"""The latest values of a series, kept in order for their median."""

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import inlined


@inlined
def rank(ring: Floats, ranked: Floats, seen: int, value: float) -> int:
    """Put `value`, which follows `seen` others, in the oldest one's place in both. Returns how many there are."""
    count = min(seen + 1, len(ring))
    place = count - 1
    if seen >= len(ring):
        oldest = ring[seen % len(ring)]
        place = 0
        while place < count - 1 and ranked[place] != oldest:
            place += 1
    ring[seen % len(ring)] = value
    while place > 0 and ranked[place - 1] > value:
        ranked[place] = ranked[place - 1]
        place -= 1
    while place < count - 1 and ranked[place + 1] < value:
        ranked[place] = ranked[place + 1]
        place += 1
    ranked[place] = value
    return int(count)
