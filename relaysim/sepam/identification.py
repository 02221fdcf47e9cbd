"""The words by which a driver recognises a series 20."""

from collections.abc import Callable, Sequence

from relaysim.sepam.profiles import IDENTIFICATION
from relaysim.sepam.words import Zone, to_words, zone_at

CONFIGURATION = {"type and hardware": 0x1000, "coupler type and version": 0x0100}
"""The two words after the unit's address. Their places are confirmed, and their values assumed."""
WORDS = (
    ("maker", "0100"),
    ("equipment", "0"),
    *((name, f"as FC0{n}") for n, name in enumerate(CONFIGURATION, 1)),
    *[("application version", "0")] * 2,
    ("check word", "as 0100"),
    ("summary", "0"),
    ("command", "reads back; starts at 0"),
    ("address of the configuration zone", "FC00"),
)
COMMAND = 0x000E
_MAKER = 0x0100


def zones(
    configuration: int, address: int, label: str, version: str, check_word: Callable[[], int]
) -> list[Zone]:
    text = b"".join(
        one.encode("ascii", "replace")[:size].ljust(size) for one, size in ((label, 12), (version, 6))
    )
    command = [0]

    def set_command(_: int, words: Sequence[int]) -> None:
        command[:] = words

    return [
        Zone(
            range(IDENTIFICATION.start, COMMAND),
            lambda: [_MAKER, 0, *CONFIGURATION.values(), 0, 0, check_word(), 0],
        ),
        Zone(zone_at(COMMAND, 1), lambda: command, set_command, changes_the_relay=False),
        Zone(zone_at(COMMAND + 1, 1), lambda: [configuration]),
        Zone(zone_at(configuration, 3), lambda: [address, *CONFIGURATION.values()]),
        Zone(zone_at(configuration + 0x10, 9), lambda: to_words(text)),
    ]
