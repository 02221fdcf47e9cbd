"""relaysim serve"""

import gc
import ipaddress
import math
import signal
import sys
import time
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RelaysimError

if TYPE_CHECKING:
    from relaysim.modbus.framing import Session
    from relaysim.sepam.device import Sepam
    from relaysim.server.loop import Server
    from relaysim.server.ports import Port

_DEFAULT_TCP = "127.0.0.1:5020"
_SAMPLES_PER_CYCLE = 48
_PANEL_PERIOD = 0.25


class Parity(StrEnum):
    even = "E"
    odd = "O"
    none = "N"


class TripLine(StrEnum):
    rts = "rts"
    dtr = "dtr"


def serve(
    settings_files: Annotated[
        list[Path], Argument(metavar="SETTINGS...", help="One file for each relay on the line.")
    ],
    tcp: Annotated[
        str | None, Option(metavar="HOST:PORT", help=f"Modbus TCP; {_DEFAULT_TCP} if nothing else is given.")
    ] = None,
    serial: Annotated[
        str | None, Option(metavar="DEVICE|pty", help="Modbus RTU on a pyserial port or URL.")
    ] = None,
    rtu_tcp: Annotated[str | None, Option(metavar="HOST:PORT", help="Modbus RTU over TCP.")] = None,
    baud: Annotated[int, Option(min=50)] = 19200,
    parity: Annotated[Parity, Option(case_sensitive=False)] = Parity.even,
    unit: Annotated[
        list[int] | None, Option(min=1, max=247, help="Each relay's address, or the first of a run.")
    ] = None,
    profile: options.Profile = options.ProfileName.sepam40,
    play: Annotated[
        Path | None, Option(metavar="RECORD", help="Play this after 2 s of its pre-fault state.")
    ] = None,
    loop: Annotated[bool, Option("--loop", help="Repeat the record.")] = False,
    mapping: options.Map = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
    stream: Annotated[
        str | None, Option(metavar="tcp://HOST:PORT|DEVICE|pty", help="Take raw samples from here.")
    ] = None,
    stream_rate: Annotated[float, Option(help="The stream's samples per second.")] = 4000,
    stream_baud: Annotated[int, Option(min=50)] = 3_000_000,
    contacts: Annotated[
        str | None, Option(metavar="DEVICE", help="Trip contact out; I13 in on CTS, I14 on DSR.")
    ] = None,
    trip_line: Annotated[TripLine, Option(case_sensitive=False)] = TripLine.rts,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep written settings, latches, counters and records here.")
    ] = None,
    read_only: Annotated[bool, Option("--read-only", help="Refuse orders, settings and injection.")] = False,
    strict: Annotated[bool, Option("--strict", help="Send only the events that a real Sepam has.")] = False,
    duration: Annotated[str | None, Option(metavar="TIME", help="Stop by itself after this long.")] = None,
) -> None:
    """Run as a Sepam on Modbus, in real time."""
    from firmware_models.settings.units import Kind, to_si
    from relaysim.modbus.echo import Medium
    from relaysim.modbus.framing import TcpSession
    from relaysim.modbus.requests import Line
    from relaysim.modbus.rtu import RtuSession
    from relaysim.modbus.serial_port import is_pseudo_terminal
    from relaysim.records.reading import read_record
    from relaysim.replays.preparing import prepare
    from relaysim.sepam.profiles import PROFILES
    from relaysim.server.assembly import assemble, warm_up
    from relaysim.server.contacts import Contacts
    from relaysim.server.loop import Server
    from relaysim.server.ports import PTY, SerialPort
    from relaysim.server.stream import StreamInput

    if (loop and not play) or (play and stream) or ((stream or contacts) and len(settings_files) > 1):
        raise RelaysimError(
            "--loop needs --play; --stream excludes --play; --stream and --contacts take one relay"
        )
    seconds, devices = to_si(duration, Kind.TIME) if duration else math.inf, []
    for path, address in zip(settings_files, _addresses(unit or [1], len(settings_files)), strict=True):
        settings, recorded = options.load_settings(path), None
        rate = stream_rate if stream else _SAMPLES_PER_CYCLE * settings.frequency
        if play:
            recorded = prepare(
                settings,
                read_record(play, encoding),
                has_breaker=True,
                **options.replay_options(settings, mapping, values),
            ).waveforms
            settings, rate = recorded.settings, recorded.sample_rate
            for warning in recorded.warnings:
                terminal.warn(f"{play}: {warning}")
        how = {
            "recorded": recorded,
            "loop": loop,
            "streamed": bool(stream),
            "state": state,
            "read_only": read_only,
            "strict": strict,
            "warn": terminal.warn,
        }
        devices.append(assemble(settings, rate, PROFILES[profile], address, **how))  # type: ignore[arg-type]
        if written := devices[-1].unit.saved.written:
            terminal.warn(
                f"unit {address}: settings written over Modbus override {path}: {', '.join(written)}"
            )
        if (group := devices[-1].unit.saved.group) not in (None, settings.ratings.relay.group):
            terminal.warn(
                f"unit {address}: group {group} is in force, as last ordered over Modbus, whatever {path} says"
            )
    warm_up(devices)

    server, line, ready = Server([device.unit for device in devices]), Line(devices), []
    if tcp or not (serial or rtu_tcp):
        ready.append(f"tcp {_listen(server, tcp or _DEFAULT_TCP, partial(TcpSession, line))}")
    if rtu_tcp:
        ready.append(f"rtu-tcp {_listen(server, rtu_tcp, partial(RtuSession, line))}")
    # The trip contact must not pulse on opening. Many RS-485 converters send while RTS is high.
    low = {serial: {"rts"}, stream: set()}
    low[contacts] = low.get(contacts, {"rts", "dtr"}) | {trip_line.value}
    ports: dict[str, Port] = {}
    if serial:
        ports[serial] = port = _open(serial, baud, parity, low[serial])
        medium = Medium.TERMINAL if serial == PTY or is_pseudo_terminal(serial) else Medium.WIRE
        server.attach_line(port, RtuSession(line, medium, baud))
        ready.append(f"serial {port.name}")
    if stream:
        samples = StreamInput(devices[0].unit, time.monotonic)
        server.each_tick += [samples.watch, partial(_keep_clock, devices[0], [time.monotonic(), 0.0])]
        if stream.startswith("tcp://"):
            ready.append(f"stream {_listen(server, stream.removeprefix('tcp://'), lambda: samples, 16384)}")
        else:
            ports[stream] = port = _open(stream, stream_baud, Parity.none, low[stream])
            server.attach(port, samples)
            ready.append(f"stream {port.name}")
    if contacts:
        wired = ports.get(contacts)
        if not isinstance(wired, SerialPort):
            wired = SerialPort(contacts, baud, "N", terminal.warn, low[contacts])
        server.each_tick.append(Contacts(devices[0].unit, wired, trip_line).update)
    _run(server, devices, ready, seconds)


def _addresses(given: Sequence[int], count: int) -> Sequence[int]:
    addresses = range(given[0], given[0] + count) if len(given) == 1 else given
    if len(set(addresses)) != count or len(addresses) != count or max(addresses) > 247:
        raise RelaysimError(f"give one --unit, or {count} different ones, from 1 to 247")
    return addresses


def _listen(server: "Server", endpoint: str, new_session: Callable[[], "Session"], *read_size: int) -> str:
    host, port = server.listen(endpoint, new_session, *read_size)
    if not ipaddress.ip_address(host).is_loopback:
        terminal.warn(
            f"Modbus has no authentication: anyone who can reach {host}:{port} can trip and reset this relay"
        )
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _open(name: str, baud: int, parity: Parity, low: Collection[str]) -> "Port":
    from relaysim.server.ports import PTY, PseudoTerminal, SerialPort

    return PseudoTerminal() if name == PTY else SerialPort(name, baud, parity.value, terminal.warn, low)


def _keep_clock(device: "Sepam", last: list[float]) -> None:
    """While a stream is silent, signal time stands still, but the relay's clock must not."""
    now, unit = time.monotonic(), device.unit
    if unit.flags.get("stream alarm") and unit.time == last[1]:
        unit.clock_origin += timedelta(seconds=now - last[0])
    last[:] = now, unit.time


def _run(server: "Server", devices: Sequence["Sepam"], ready: Sequence[str], seconds: float) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: server.stopping.set())
    gc.set_threshold(1000)
    gc.freeze()  # small, frequent collections that skip what is loaded do not stall the loop
    for device in devices:
        device.unit.clock_origin = datetime.now()
    print("\n".join(f"listening {what}" for what in ready), flush=True)
    if sys.stdout.isatty():
        from rich.live import Live

        from relaysim.cli.panel import FrontPanel

        panel = FrontPanel(devices)

        def snapshot() -> object:
            with server.lock:
                return panel.render()

        with Live(console=terminal.results(), get_renderable=snapshot, refresh_per_second=1 / _PANEL_PERIOD):  # type: ignore[arg-type]
            server.run(seconds)
    else:
        server.run(seconds)
    for device in devices:
        device.unit.save()
        if device.unit.overruns:
            terminal.warn(
                f"unit {device.address} fell behind real time {device.unit.overruns} times, and caught up"
            )
    if lost := [f"{what} of unit {one.address}" for one in devices for what in one.unit.storage.unstored()]:
        raise RelaysimError(f"could not be stored, and is lost: {'; '.join(lost)}")
