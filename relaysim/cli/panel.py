"""The front panel that `relaysim serve` shows on a terminal."""

from collections import deque
from collections.abc import Sequence
from functools import partial

from rich.columns import Columns
from rich.console import Group
from rich.panel import Panel
from rich.text import Text

from relaysim.console.terminal import cell
from relaysim.files.text import counted
from relaysim.sepam.device import Sepam
from relaysim.sepam.point_list import bit_names

_LEDS = (
    ("trip", "bold white on red"),
    ("alarm", "black on yellow"),
    ("pickup", "black on cyan"),
    ("blocked", "blue"),
)
_MOST_PANELS = 3


class FrontPanel:
    def __init__(self, devices: Sequence[Sepam]) -> None:
        self._devices = devices
        self._events: deque[str] = deque(maxlen=8)
        for device in devices:
            functions = {name: stage.function for name, stage in device.unit.settings.stages.items()}
            device.on_event = partial(self._note, device, bit_names(device.profile, functions))

    def _note(self, device: Sepam, names: dict[int, str], bit: int, rising: bool, time: float) -> None:
        stamp = device.unit.date_of(time).time().isoformat("milliseconds")
        self._events.append(
            f"{stamp}  unit {device.address}  {names.get(bit, f'{bit:04X}')} {'on' if rising else 'off'}"
        )

    def render(self) -> Group:
        shown = sorted(self._devices, key=lambda device: not device.unit.tripped)[:_MOST_PANELS]
        more = len(self._devices) - len(shown)
        events = Panel(Group(*map(cell, self._events)), title="Last events", title_align="left")
        return Group(*map(_panel, shown), *([cell(f"and {more} more units")] if more else []), events)


def _panel(device: Sepam) -> Panel:
    unit, readings = device.unit, device.unit.readings()
    meters = [
        f"{name} {abs(phasor):,.1f} {'A' if name[0] == 'I' else 'V'}" for name, phasor in unit.phasors.items()
    ]
    meters += [f"{readings['F']:.2f} Hz", f"{readings['P'] / 1e3:,.0f} kW"] if readings["F"] else []
    leds = []
    for name, outputs in unit.outputs.items():
        state, style = next(
            ((output, style) for output, style in _LEDS if getattr(outputs, output)), ("-", "dim")
        )
        leds.append(cell(f" {name}: {state} ", style))
    breaker = (
        cell("Breaker CLOSED", "bold green") if unit.breaker.closed else cell("Breaker OPEN", "bold red")
    )
    notes = [
        f"group {unit.relay.group}",
        counted(len(unit.recorder.records), "record"),
        f"{unit.overruns} overruns",
    ]
    status = Text.assemble(
        breaker, "   " + ", ".join(notes + [name for name, on in unit.flags.items() if on])
    )
    title = cell(f"{unit.settings.name}, unit {device.address}, {device.profile.name}")
    return Panel(
        Group(Columns(map(cell, meters), padding=(0, 3)), Columns(leds), status),
        title=title,
        title_align="left",
    )
