"""What `relaysim info` says about a record."""

from typing import Any

import numpy as np

from relaysim.records.recognition import sets_in
from relaysim.records.record import Record


def summarise(record: Record) -> dict[str, Any]:
    analog, warnings = [], list(record.warnings)
    for position, channel in enumerate(record.analog, 1):
        values = channel.values
        known = values[np.isfinite(values)]
        if len(known) < len(values):
            warnings.append(
                f'channel #{position} "{channel.name}" has {len(values) - len(known):,} missing samples'
            )
        low, high = (float(known.min()), float(known.max())) if len(known) else (None, None)
        analog.append(
            {"name": channel.name, "unit": channel.unit, "min": low, "max": high, "values": channel.side}
        )
    return {
        "record": record.name,
        "station": record.station,
        "device": record.device,
        "revision": record.revision,
        "frequency": record.frequency,
        "sample_rate": record.sample_rate,
        "samples": record.samples,
        "duration": record.duration,
        "start": record.start.isoformat(timespec="microseconds") if record.start else None,
        "trigger_time": record.trigger_time,
        "analog": analog,
        "digital": [{"name": channel.name, "changes": len(channel.edges)} for channel in record.digital],
        "sets": [
            {found.quantity + member: index + 1 for member, index in found.members.items()}
            for found in sets_in(record)
            if found.has_unit or not record.analog[min(found.members.values())].unit
        ],
        "warnings": warnings,
    }
