"""Where a replay left the range in which its measurements hold. Every way to a verdict asks here for its warnings."""

from firmware_models.firmware import Firmware
from relaysim.relay import range_warnings
from relaysim.wiring.waveforms import Waveforms


def all_warnings(waveforms: Waveforms, played: Firmware) -> list[str]:
    """Those of the record and its wiring, then those that only the firmware can give once it has `played` it."""
    read = [name for name in waveforms.inputs if name in played.meter.inputs]
    spoilt = [
        text for name in read for text in (waveforms.clipping(name), *waveforms.corruption(name)) if text
    ]
    names = {name: waveforms.title(name) for name in waveforms.inputs}
    idle = [] if played.has_run else ["no stage has run: the record ends before its first cycle is measured"]
    elements = {name: stage.element for name, stage in played.stages.items() if stage.element}
    assumed = [f'stage "{name}": {text}' for name, one in elements.items() for text in one.assumptions()]
    warnings = [*waveforms.warnings, *spoilt, *range_warnings(played, names), *idle, *assumed]
    return list(dict.fromkeys(warnings))
