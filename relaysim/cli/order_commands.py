"""relaysim master open, close, reset, group, set and inject. Each reads back what the relay then did."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from relaysim.cli.modbus_commands import Url, connect
from relaysim.console import terminal
from relaysim.errors import RelaysimError

if TYPE_CHECKING:
    from relaysim.modbus.master import Master
    from relaysim.settings import Settings

_PATIENCE = 2.0  # seconds for a relay and its breaker to follow an order
_STAYS_CLOSED = 1.0
_TRIPPED = "tripped by protection"


class Group(StrEnum):
    a = "A"
    b = "B"


@contextmanager
def _device(url: str) -> Iterator["Master"]:
    with connect(url) as device:
        if _status(device, "breaker held"):
            terminal.warn("a test set holds the breaker, so no trip opens it; `inject --stop` frees it")
        yield device


def _comes_true(condition: Callable[[], bool], seconds: float = _PATIENCE) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def _conclude(succeeded: bool, success: str, failure: str) -> None:
    terminal.say(success if succeeded else failure, "" if succeeded else "bold red")
    if not succeeded:
        raise typer.Exit(terminal.SOME_FAILED)


def _status(device: "Master", flag: str) -> bool:
    """A bit of our extension's status word."""
    from relaysim.sepam.extension import STATUS, STATUS_BITS

    return device.has(STATUS) and bool(device.read(STATUS, 1)[0] >> STATUS_BITS.index(flag) & 1)


def _assignments(words: list[str], command: str, example: str) -> dict[str, Any]:
    pairs = terminal.assignments(words, command, example)
    if len({key.casefold() for key in pairs}) < len(words):
        raise RelaysimError("a key is given twice; give each one value")
    return pairs


def _operate(url: str, order: str, position: str) -> None:
    with _device(url) as device:
        device.order(order)
        has_moved = _comes_true(lambda: device.breaker_position() == position)
        if (
            has_moved
            and order == "close"
            and _comes_true(lambda: device.breaker_position() != position, _STAYS_CLOSED)
        ):
            _conclude(
                False, "", "The breaker closed, and opened again at once: it may have closed onto a fault."
            )
        cause = (
            "A trip stands; send reset first."
            if device.is_on(_TRIPPED)
            else "See the relay's events for the cause."
        )
        _conclude(has_moved, f"The breaker is {position}.", f"The breaker is not {position}. {cause}")


def open_breaker(url: Url) -> None:
    """Open the breaker (TC1)."""
    _operate(url, "open", "open")


def close_breaker(url: Url) -> None:
    """Close the breaker (TC2)."""
    _operate(url, "close", "closed")


def reset(url: Url) -> None:
    """Release the latches (TC5)."""
    with _device(url) as device:
        device.order("reset")
        is_reset = _comes_true(lambda: not device.is_on(_TRIPPED))
        _conclude(is_reset, "The relay is reset.", "The trip stands, as a stage still operates.")


def group(url: Url, name: Annotated[Group, Argument(metavar="A|B", case_sensitive=False)]) -> None:
    """Put a setting group in force (TC3, TC4)."""
    with _device(url) as device:
        device.order(f"group {name}")
        is_in_force = _comes_true(lambda: device.group_in_force() == name)
        _conclude(is_in_force, f"Group {name} is in force.", f"Group {name} is not in force.")


def _settings_of(device: "Master", needs: int) -> "Settings":
    if device.has(needs) and (settings := device.settings()):
        return settings
    raise RelaysimError(
        f"{device.url}: this needs registers that only `relaysim serve` has, from this version on"
    )


def set_values(
    url: Url,
    values: Annotated[list[str], Argument(metavar="KEY=VALUE...", help='Such as oc.pickup="500 A".')],
) -> None:
    """Change keys of a served relay's stages, all or none."""
    from relaysim.sepam import extension
    from relaysim.sepam.handshakes.remote_settings import in_the_file

    changes = _assignments(values, "set", 'oc.pickup="500 A"')
    with _device(url) as device:
        settings = _settings_of(device, extension.SETTINGS_CHANGES)
        # Checked here first, as the device can only say "bad data".
        changed = in_the_file(settings, device.group_in_force(), changes)
        device.change_settings(changes)
    for key, value in changed.items():
        terminal.say(f"{key.removeprefix('stages.')} = {'not set' if value in (None, '') else value}")
    if not changed:
        terminal.say("The relay had those values already.")


def _state_table(words: list[str]) -> dict[str, Any]:
    """KEY=VALUE words as a plan's state; to.KEY is in its table `to`."""
    import tomllib

    table: dict[str, Any] = {}
    for key, text in _assignments(words, "inject", 'I="900 A"').items():
        try:
            value = tomllib.loads(f"value = {text.lower() if text.isalpha() else text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if key.lower().startswith("to.") and isinstance(table.setdefault("to", {}), dict):
            table["to"][key[3:]] = value
        else:
            table[key] = value
    return table


def inject(
    url: Url,
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="KEY=VALUE...", help='A state, such as I="900 A @ -80 deg" V="1 Un" duration="500 ms".'
        ),
    ] = None,
    stop: Annotated[bool, Option("--stop", help="Go back to the load, and free the breaker.")] = False,
) -> None:
    """Apply a state to a served relay: for its duration, or else until --stop. What it does not name is zero."""
    from relaysim.injection.typed import LONGEST_STATE, parse_state
    from relaysim.sepam import extension
    from relaysim.sepam.extension import Command

    if stop == bool(words):
        raise RelaysimError('give a state, such as I="900 A" V="1 Un" duration="500 ms", or else --stop')
    table = _state_table(words or [])
    is_timed = any(key.lower() == "duration" for key in table)
    with _device(url) as device:
        ratings = _settings_of(device, extension.INJECTION).ratings
        state = parse_state(
            table, ratings, None if any(key.lower() == "to" for key in table) else LONGEST_STATE
        )
        staged = extension.staged_words(state, Command.APPEND if is_timed else Command.APPLY)
        if state.noise or staged is None:
            raise RelaysimError("the relay's test set takes no noise, and at most 64 harmonics and ramps")
        for command in (Command.STOP, Command.FREE_BREAKER) if stop else (Command.CLEAR,):
            device.write(extension.INJECTION, [command])
        if is_timed:
            device.append_state(staged, 1)
            device.write(extension.INJECTION, [Command.RUN], once=True)
            _comes_true(lambda: not _status(device, "sequence"), state.duration + _PATIENCE)
        elif not stop:
            device.write(extension.INJECTION, staged)
            terminal.say("Injecting, until you give --stop.")
            return
        trip = "A trip stands" if device.is_on(_TRIPPED) else "No trip stands"
        terminal.say(f"The injection is over. {trip}, and the breaker is {device.breaker_position()}.")


COMMANDS: dict[str, Callable[..., None]] = {
    "open": open_breaker,
    "close": close_breaker,
    "reset": reset,
    "group": group,
    "set": set_values,
    "inject": inject,
}
