"""A numerical protection relay in software.

    settings = relaysim.Settings.load("feeder.toml")
    result = relaysim.replay(settings, relaysim.read_record("fault.cfg"))

The names in `__all__` are the public interface. They are imported on first use, to keep commands quick.
"""

from typing import TYPE_CHECKING

from relaysim.lazy import lazy_names
from relaysim.version import VERSION

if TYPE_CHECKING:
    from firmware_models.trip_logic import Event
    from relaysim.diagnosis.fault import Fault
    from relaysim.errors import MappingError, RecordError, RelaysimError, SettingsError
    from relaysim.playback import replay
    from relaysim.records.reading import read_record
    from relaysim.records.record import AnalogChannel, DigitalChannel, Record
    from relaysim.records.writing import write_record
    from relaysim.relay import Relay, StageResult
    from relaysim.result import Result, Verdict
    from relaysim.settings import Settings
    from relaysim.thermal_study import replay_profile

__version__ = VERSION

__all__ = [
    "AnalogChannel",
    "DigitalChannel",
    "Event",
    "Fault",
    "MappingError",
    "Record",
    "RecordError",
    "Relay",
    "RelaysimError",
    "Result",
    "Settings",
    "SettingsError",
    "StageResult",
    "Verdict",
    "read_record",
    "replay",
    "replay_profile",
    "write_record",
]

_HOMES = (
    "errors",
    "records.record",
    "records.reading",
    "records.writing",
    "settings",
    "relay",
    "diagnosis.fault",
    "result",
    "playback",
    "thermal_study",
)
__getattr__ = lazy_names(__name__, __all__, _HOMES)
