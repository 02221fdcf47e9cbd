"""relaysim registers, and relaysim master read, events and download"""

import contextlib
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from relaysim.console import options, terminal

if TYPE_CHECKING:
    from relaysim.modbus.master import Master

master = terminal.new_app("A small Modbus master, for relaysim and for real Sepams.")

Url = Annotated[
    str, Argument(metavar="URL", help="modbus-tcp://HOST:PORT/UNIT or modbus-rtu://PATH?unit=1&baud=19200")
]
_UNITS = {
    "Ea": "Wh",
    "Er": "varh",
    "I": "A",
    "U": "V",
    "V": "V",
    "F": "Hz",
    "P": "W",
    "Q": "var",
    "S": "VA",
    "T": "degC",
}


def registers(
    settings_file: options.SettingsFile,
    profile: options.Profile = options.ProfileName.sepam40,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Print the Modbus point list for these settings."""
    from relaysim.files.table import csv_text
    from relaysim.sepam.point_list import HEADINGS, points
    from relaysim.sepam.profiles import PROFILES

    functions = {name: stage.function for name, stage in options.load_settings(settings_file).stages.items()}
    rows = [point.cells() for point in points(PROFILES[profile], functions)]
    if as_csv:
        sys.stdout.buffer.write(csv_text([HEADINGS, *rows]).encode())
    else:
        terminal.print_table(HEADINGS, rows)


@contextlib.contextmanager
def connect(url: str, profile: str = options.ProfileName.sepam40) -> Iterator["Master"]:
    from relaysim.modbus.master import Master
    from relaysim.sepam.profiles import PROFILES

    with Master(url, PROFILES[profile]) as device:
        device.find_profile()
        yield device


@master.command()
def read(
    url: Url, profile: options.Profile = options.ProfileName.sepam40, as_json: options.Json = False
) -> None:
    """Read the measurements, in primary SI values."""
    with connect(url, profile) as device:
        values = device.measurements()
    if as_json:
        terminal.print_json(values)
        return

    def unit(name: str) -> str:
        last = name.removeprefix("mean ").removeprefix("peak ").removeprefix("trip ")
        return (
            "s"
            if "time" in name
            else next((unit for head, unit in _UNITS.items() if last.startswith(head)), "")
        )

    terminal.print_table(
        ("Measurement", "Value"), ((name, f"{x:,.10g} {unit(name)}") for name, x in values.items())
    )


@master.command()
def events(
    url: Url,
    follow: Annotated[bool, Option("--follow", help="Keep waiting for more.")] = False,
    table: Annotated[
        int, Option(min=1, max=2, help="Reading removes events; leave table 1 to the SCADA.")
    ] = 2,
    duration: Annotated[str | None, Option(metavar="TIME", help="Stop following after this long.")] = None,
    profile: options.Profile = options.ProfileName.sepam40,
    as_json: options.Json = False,
) -> None:
    """Read and acknowledge events."""
    from firmware_models.settings.units import Kind, to_si
    from relaysim.sepam.point_list import bit_names

    deadline = time.monotonic() + (to_si(duration, Kind.TIME) if duration else math.inf if follow else 0)
    with connect(url, profile) as device, contextlib.suppress(KeyboardInterrupt):
        names = bit_names(device.profile, dict.fromkeys(device.stage_names() or (), "")) | {
            bit: name for bit, name in bit_names(device.profile, None).items() if name.startswith("TS")
        }
        while True:
            for date, bit, rising in device.events(table):
                stamp, name = date.isoformat(" ", "milliseconds"), names.get(bit, "unknown bit")
                if as_json:
                    terminal.print_json({"time": stamp, "bit": bit, "name": name, "rising": rising})
                else:
                    terminal.say(f"{stamp}  {bit:04X}  {name} {'on' if rising else 'off'}")
            if time.monotonic() >= deadline:
                break
            time.sleep(0.1)


@master.command()
def download(
    url: Url,
    output: Annotated[Path, Option("-o", "--out", metavar="DIR", help="Where to put the records.")] = Path(
        "records"
    ),
    profile: options.Profile = options.ProfileName.sepam40,
) -> None:
    """Download the disturbance records as COMTRADE, ready for replay."""
    from relaysim.files.output import atomic_file

    with connect(url, profile) as device:
        dates = device.record_dates()
        for words in terminal.with_progress(dates, len(dates), "Downloading"):
            date, cfg, dat = device.download(words)
            path = output / f"{date:%Y%m%d-%H%M%S}-{date.microsecond // 1000:03}.cfg"
            with atomic_file(path) as cfg_file, atomic_file(path.with_suffix(".dat")) as dat_file:
                cfg_file.write(cfg)
                dat_file.write(dat)
            terminal.say(path)
    if not dates:
        terminal.note("The device holds no record.")
