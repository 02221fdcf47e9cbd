"""From a channel's own values to primary amperes and volts."""

import math
from typing import Literal

import numpy as np

from firmware_models.settings.units import Ratio
from relaysim.errors import MappingError
from relaysim.records.recognition import unit_meaning
from relaysim.records.record import Record
from relaysim.wiring.mapping import ChannelMap, Feed

Side = Literal["primary", "secondary"]


def primary_factors(
    channel_map: ChannelMap, record: Record, values: Side | None, warnings: list[str]
) -> dict[str, float]:
    """The factor for each waveform input. An input that no stage needs is left out if it is in doubt."""
    ratios = channel_map.settings.ratings.inputs.analog()
    factors: dict[str, float] = {}
    for name, feed in channel_map.feeds.items():
        try:
            if name in ratios:
                factors[name] = _unit_factor(name, feed, record, warnings) * feed.factor
        except MappingError:
            if name in channel_map.required:
                raise
    channels = {name: record.analog[channel_map.feeds[name].channel] for name in factors}
    if values is None and (unflagged := [name for name in factors if channels[name].side is None]):
        values_seen = {name: _level(channels[name].values, factors[name]) for name in unflagged}
        judged = _side_by_magnitude(values_seen, ratios, record)
        warnings.append(f"the file has no primary/secondary flag; by their size, the values are {judged}")
    else:
        judged = values or "primary"
    disagreeing: dict[tuple[Ratio, Ratio], list[str]] = {}
    for name, channel in channels.items():
        ratio = ratios[name]
        if min(channel.primary, channel.secondary) > 0 and channel.primary != channel.secondary:
            ratio = Ratio(channel.primary, channel.secondary)
            if math.isclose(ratio.turns * 1000, ratios[name].turns, rel_tol=0.01):
                ratio = ratios[name]  # the primary rating is in kV or kA
            elif values != "primary" and not math.isclose(ratio.turns, ratios[name].turns, rel_tol=0.01):
                disagreeing.setdefault((ratio, ratios[name]), []).append(name)
        if (values or channel.side or judged) == "secondary":
            factors[name] *= ratio.turns
    for (recorded, configured), names in disagreeing.items():
        warnings.append(
            f"{', '.join(names)}: the record's ratio is {recorded} but the settings' is {configured}; "
            "primary values follow the record"
        )
    return factors


def _unit_factor(name: str, feed: Feed, record: Record, warnings: list[str]) -> float:
    channel = record.analog[feed.channel]
    unit, expected = feed.unit or channel.unit, "A" if name.startswith("I") else "V"
    if not unit.strip():
        warnings.append(f'channel "{channel.name}" has no unit; it is taken as {expected}')
        return 1.0
    meaning = unit_meaning(unit)
    if meaning is None or meaning[0] != name[0]:
        raise MappingError(
            f'{record.name}: channel "{channel.name}" is in "{unit}", which is not a unit for {name}; map another '
            f'channel, or put {name} = {{ channel = "#{feed.channel + 1}", unit = "{expected}" }} in [channels]'
        )
    return meaning[1]


def _level(values: np.ndarray, factor: float) -> tuple[float, float]:
    """Roughly the RMS value before the fault, and at its highest."""
    size = np.abs(np.nan_to_num(values)) * abs(factor) / math.sqrt(2)
    return float(size[: max(len(size) // 50, 16)].max()), float(size.max())


def _side_by_magnitude(
    levels: dict[str, tuple[float, float]], ratios: dict[str, Ratio], record: Record
) -> Side:
    def highest(names: list[str], side: Side, when: int) -> float:
        return max(levels[name][when] / ratios[name][side == "secondary"] for name in names)

    def plausible(side: Side) -> bool:
        currents = [name for name in levels if name[0] == "I"]
        phases = [name for name in currents if name[1] != "N"]
        voltages = [name for name in levels if name[0] == "V"]
        if currents and highest(currents, side, 1) > 100:
            return False
        if voltages and highest(voltages, side, 1) > 3:
            return False
        if voltages and voltages != ["VN"] and highest(voltages, side, 1) > 0.3:
            return True  # a healthy voltage settles it
        if side == "secondary":
            return not currents or highest(currents, side, 0) < 4 or highest(currents, "primary", 1) < 0.02
        return not phases or highest(phases, side, 1) > 0.02

    sides: list[Side] = [side for side in ("primary", "secondary") if plausible(side)]
    live = [name for name in levels if name[0] == "V" and name != "VN"]
    if len(sides) == 2 and live and highest(live, "secondary", 1) > 0.3 > highest(live, "primary", 1):
        return "secondary"
    if len(sides) == 1 or all(ratios[name].turns == 1 for name in levels):
        return sides[0] if sides else "primary"
    raise MappingError(
        f"{record.name}: the file does not say whether its values are primary or secondary, and their size does "
        "not settle it; add --values primary or --values secondary"
    )
