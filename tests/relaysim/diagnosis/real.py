"""Settings for the real records, from their headers and from what is published with them."""

import relaysim
from tests.relaysim.diagnosis.network import IDLE
from tests.waves import SHARED, field_record, make_settings, polar


def _line(positive, zero, length):
    def ohms(value):
        return [f"{value.real:.5f} ohm sec", f"{value.imag:.5f} ohm sec"]

    return {"line": {"impedance": ohms(positive), "zero_sequence_impedance": ohms(zero), "length": length}}


_KIT = (
    50,
    {"ct": "500/5", "ct2": "1500/5"},
    {"transformer": {"power": "16 MVA", "voltages": ["115 kV", "11 kV"], "vector_group": "Yd11"}},
    {},
)
_SEL = {"IA": "IAW", "VA": "VAY"}
_FILTERED = {
    name: f"1.4142*{name}" + "(kV)" * (name[0] == "V") for name in ("IA", "IB", "IC", "VA", "VB", "VC")
}
RECORDS = {
    "sel421-lab-ag": (50, {"ct": "300/1", "vt": "500000/250"}, {}, _SEL),
    "abb-87l-strathmore-cg": (50, {"ct": "1200/1", "vt": "275000/110"}, {}, {"IA": "LINE SUM ILA"}),
    "ge-c60-bg": (50, {"ct": "1000/1", "vt": "330000/100"}, {}, {}),
    "sel311l-cg": (
        60,
        {"ct": "1200/5", "vt": "69000/115"},
        _line(polar(1.78, 75.1), polar(5.71, 72.1), "1 km"),
        _FILTERED,
    ),
    "sel421-500kv": (
        60,
        {"ct": "2200/1", "vt": "517500/115"},
        _line(polar(47.83, 86.28), polar(234.4, 74.28), "367.9 km"),
        _SEL,
    ),
    "kit-87t-external": _KIT,
    "kit-87t-inrush": _KIT,
    "bmrz-motor-start": (
        50,
        {"ct": "100/5", "ct2": "100/5", "vt": "6000/100"},
        {},
        {"IA": "Iва", "IA2": "Iна"},
    ),
    "ret670-deenergise": (
        60,
        {"ct": "600/1", "ct2": "2000/1", "neutral_ct": "600/1", "vt": "220000/110"},
        {},
        {},
    ),
}


def real_case(name, without=()):
    """The settings, the record and its channels."""
    frequency, inputs, sections, channels = RECORDS[name]
    inputs = {key: ratio for key, ratio in inputs.items() if key not in without}
    settings = make_settings(
        {"frequency": f"{frequency} Hz"}, inputs, None if without else sections, s=IDLE | {"pickup": "20 In"}
    )
    path = SHARED / "records/native/sel421-500kv/HR_13360.CFG" if "500kv" in name else field_record(name)
    channels = {key: channel for key, channel in channels.items() if key[0] == "I" or "vt" in inputs}
    return settings, relaysim.read_record(path), channels
