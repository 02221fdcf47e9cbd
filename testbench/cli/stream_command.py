"""testbench stream"""

import contextlib
import itertools
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RelaysimError

_FRAME_TIME = 0.004


def stream(
    settings_file: options.SettingsFile,
    record: Annotated[Path, Argument(metavar="RECORD", help="The record to play.")],
    target: Annotated[
        str, Option("--to", metavar="tcp://HOST:PORT|DEVICE", help="Where `relaysim serve --stream` listens.")
    ],
    rate: Annotated[
        float, Option(min=480, max=1e6, help="Samples per second; as the relay's --stream-rate.")
    ] = 4000,
    baud: Annotated[int, Option(min=50)] = 3_000_000,
    loop: Annotated[bool, Option("--loop", help="Repeat the record.")] = False,
    mapping: options.Map = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
) -> None:
    """Send a record as raw samples, in real time, after 2 s of its pre-fault state."""
    import serial

    from relaysim.records.reading import read_record
    from relaysim.replays.preparing import prepare
    from relaysim.server.stream import stream_frame
    from testbench.sources.streaming import record_at_rate

    settings = options.load_settings(settings_file)
    recorded = prepare(
        settings,
        read_record(record, encoding),
        has_breaker=True,
        **options.replay_options(settings, mapping, values),
    ).waveforms
    if recorded.inputs != tuple(settings.ratings.inputs.analog()):
        raise RelaysimError(f"{record} feeds {', '.join(recorded.inputs)}; state that connection in [inputs]")
    for warning in recorded.warnings:
        terminal.warn(f"{record}: {warning}")
    samples, size = record_at_rate(recorded, rate), min(max(round(_FRAME_TIME * rate), 1), 255)
    blocks = [samples[start : start + size] for start in range(0, len(samples), size)]
    try:
        with (
            serial.serial_for_url(target.replace("tcp://", "socket://"), baud) as port,
            contextlib.suppress(KeyboardInterrupt),
        ):
            due = time.monotonic()
            for counter, block in enumerate(itertools.cycle(blocks) if loop else blocks):
                due += len(block) / rate
                time.sleep(max(due - time.monotonic(), 0))
                port.write(stream_frame(counter, block))
    except (OSError, ValueError) as error:
        raise RelaysimError(f"cannot send to {target}: {error}") from None
    terminal.say(f"Sent {len(samples) / rate:.3f} s of signal.")
