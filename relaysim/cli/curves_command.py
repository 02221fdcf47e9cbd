"""relaysim curves"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RelaysimError


def curves(
    settings_files: Annotated[list[Path], Argument(metavar="SETTINGS...", help="One file for each relay.")],
    output: Annotated[
        Path, Option("-o", "--out", "--report", metavar="FILE.html", help="The chart to write.")
    ] = Path("curves.html"),
    voltage: Annotated[
        str | None, Option(help="Refer currents to this voltage; by default the lowest.")
    ] = None,
) -> None:
    """Draw the time-current curves of one or several relays."""
    from firmware_models.settings.fields import Quantity
    from firmware_models.settings.units import Kind
    from relaysim.files.output import protect_inputs
    from relaysim.report.curves import relay_curves, time_current_chart, voltage_of
    from relaysim.report.page import Block, Cell, settings_block, write_page

    protect_inputs([output], settings_files)
    relays = [options.load_settings(path) for path in settings_files]
    voltages = [voltage_of(settings.ratings) for settings in relays]
    reference = (
        Quantity(Kind.VOLTAGE, "50 V", "1500 kV").convert(voltage, None)
        if voltage
        else min(filter(None, voltages), default=None)
    )
    if reference and None in voltages:
        raise RelaysimError(
            f'{settings_files[voltages.index(None)]}: its voltage is unknown; add voltage = "11 kV" to [relay]'
        )
    if not reference and len(relays) > 1:
        terminal.warn("no relay states its voltage, so all are taken to be at the same one")
    drawn = [
        curve
        for n, settings in enumerate(relays)
        for curve in relay_curves(settings, settings.name, reference, n)
    ]
    if not drawn:
        raise RelaysimError("these settings have no overcurrent or thermal stage to draw")
    if len(relays) == 1:
        drawn = [curve._replace(family=n) for n, curve in enumerate(drawn)]
    blocks = [Block("", figure=time_current_chart(drawn, reference)), *map(settings_block, relays)]
    note = "Dashed: earth-fault stages. Dotted: thermal stages, from cold."
    write_page(output, "Time-current curves", Cell("Time-current curves"), note, blocks)
    terminal.say(f"Wrote {output}")
