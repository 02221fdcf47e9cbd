"""Each function as an engineer might set it, with its optional keys in use. Every key of the stage `s` is then changed."""

from relaysim import Settings

_FEEDER = {"inputs": {"ct": "400/5", "neutral_ct": "50/1", "vt": "11000/110"}}
_MACHINE = {
    "inputs": {"ct": "200/1", "ct2": "200/1", "neutral_ct": "50/1", "vt": "6600/110"},
    "machine": {"base_current": "150 A", "power": "1.7 MVA"},
}
_TRANSFORMER = {
    "inputs": {
        "ct": "150/1",
        "ct2": "600/1",
        "neutral_ct": "150/1",
        "neutral_ct2": "600/1",
        "vt": "132000/110",
    },
    "transformer": {"power": "25 MVA", "voltages": ["132 kV", "33 kV"], "vector_group": "YNyn0"},
}
_AUTO_TRANSFORMER = {
    "inputs": {"ct": "600/1", "ct2": "1000/1", "ct3": "600/1", "neutral_ct": "600/1"},
    "transformer": {"power": "200 MVA", "voltages": ["230 kV", "138 kV"], "vector_group": "YNa0"},
}
_LINE = {
    "inputs": {"ct": "1000/1", "ct2": "500/1", "vt": "220000/110"},
    "line": {"impedance": ["6 ohm", "40 ohm"], "zero_sequence_impedance": ["25 ohm", "125 ohm"]},
}
_WEDGE = {"load_impedance": "30 ohm", "least_earth_current": "150 A"}
_CURVE = {"curve": "IEEE-VI", "tms": 0.5, "reset": "inverse"}
_TIMED = {"delay": "400 ms", "reset": "definite", "reset_time": "1 s"}
_POINTS = {"curve": "table", "points": [[1.5, "8 s"], [4, "1 s"], [12, "400 ms"]]}
_INRUSH = {"second_harmonic": "20 %", "inrush_limit": "2 kA"}
_HIGH_SET = {"high": {"function": "50", "pickup": "3 kA", "delay": "50 ms"}}
_FOLLOWED = {
    "phase": {"function": "51", "pickup": "500 A", "delay": "300 ms", "latch": False},
    "earth": {"function": "51G", "pickup": "20 A", "delay": "200 ms", "latch": False},
    "over": {"function": "59", "pickup": "120 %", "delay": "200 ms", "latch": False},
}
_REPLICA = {"function": "49", "heating": "1 min", "alarm": "60 %"}
_OIL = {"top_oil_rise": "55 K", "hot_spot_rise": "25 K", "loss_ratio": 6, "oil_time_constant": "90 min"}


def _case(plant, function, others=None, **keys):
    stages = (others or {}) | {"s": {"function": function, **keys}}
    return Settings.from_dict(plant | {"relay": {"frequency": "50 Hz"}, "stages": stages})


ORDINARY = [
    _case(_FEEDER, "50", pickup="1 kA", measurement="peak", **_TIMED, blocked_by=["I11"]),
    _case(_FEEDER, "51", _HIGH_SET, pickup="400 A", **_CURVE, **_INRUSH, blocked_by=["high"]),
    _case(_FEEDER, "51", pickup="400 A", **_POINTS, group_b={"pickup": "300 A"}),
    _case(_FEEDER, "50N", pickup="80 A", **_TIMED, second_harmonic="15 %"),
    _case(_TRANSFORMER, "51N", pickup="80 A", curve="IEC-SI", delay="500 ms", winding=2),
    _case(_FEEDER, "50G", pickup="10 A", delay="100 ms", measurement="rms", action="alarm"),
    _case(_FEEDER, "51G", pickup="10 A", curve="IEC-EI", tms=0.3, latch=False),
    _case(_MACHINE, "51V", pickup="300 A", **_CURVE),
    _case(_FEEDER, "67", pickup="400 A", **_TIMED, angle="30 deg", sector="80 deg"),
    _case(_FEEDER, "67N", pickup="10 A", **_CURVE, angle="45 deg", current="neutral"),
    _case(
        _FEEDER, "67N", pickup="20 A", **_TIMED, angle="90 deg", measurement="projection", direction="reverse"
    ),
    _case(_FEEDER, "67N", pickup="40 A", **_TIMED, angle="-70 deg", polarising="negative-sequence"),
    _case(_FEEDER, "67N", pickup="9 A", angle="-70 deg", polarising="negative-sequence", current="neutral"),
    _case(_FEEDER, "67NI", pickup="20 A", current="neutral", pulses=4, delay="400 ms"),
    _case(_MACHINE, "46", pickup="20 %", **_TIMED),
    _case(_MACHINE, "46", pickup="10 %", i2t=10),
    _case(_FEEDER, "27", pickup="80 %", delay="1 s", dead_bus="10 %"),
    _case(_FEEDER, "59", pickup="65 %", delay="1 s", measurement="phase-to-neutral", phases="all"),
    _case(_FEEDER, "59N", pickup="20 %", delay="500 ms"),
    _case(_FEEDER, "27D", pickup="50 %", delay="500 ms"),
    _case(_FEEDER, "27R", pickup="25 %", delay="200 ms"),
    _case(_FEEDER, "47"),
    _case(_FEEDER, "78", pickup="8 deg"),
    _case(_FEEDER, "81U", pickup="48 Hz", delay="300 ms"),
    _case(_FEEDER, "81O", pickup="52 Hz", delay="300 ms"),
    _case(_FEEDER, "81R", pickup="1 Hz/s", delay="300 ms", direction="falling"),
    _case(_LINE, "21", reach="150 %", delay="300 ms", **_WEDGE),
    _case(
        _LINE, "21", reach="20 ohm", shape="quadrilateral", resistance="40 ohm", tilt="8 deg", loops="phase"
    ),
    _case(_MACHINE, "21B", reach="8 ohm"),
    _case(_MACHINE, "40", principle="impedance", diameter="40 ohm", offset="4 ohm"),
    _case(
        _LINE,
        "21PSB",
        {"zone": {"function": "21", "reach": "80 %"}},
        reach="130 %",
        inner="35 ohm",
        outer="55 ohm",
        crossing_time="60 ms",
    ),
    _case(
        _LINE,
        "78PS",
        reach="40 ohm",
        reverse_reach="20 ohm",
        resistance="25 ohm",
        slips=2,
        crossing_time="60 ms",
    ),
    *(_case(_MACHINE, function, pickup="10 %") for function in ("32P", "32Q", "40")),
    _case(
        _MACHINE, **_REPLICA, cooling="3 min", restart="50 %", negative_sequence_factor=4.5, initial="20 %"
    ),
    _case(_TRANSFORMER, "87T", pickup="0.3 pu", delay="50 ms"),
    _case(
        _TRANSFORMER,
        "87T",
        pickup="0.3 pu",
        style="abb",
        second_harmonic_mode="restraint",
        keep_zero_sequence=[2],
    ),
    _case(_TRANSFORMER, "64REF", pickup="0.15 pu", delay="50 ms"),
    _case(_TRANSFORMER, "64REF", principle="high-impedance", voltage="100 V", resistor="1000 ohm", winding=2),
    _case(_AUTO_TRANSFORMER, "64REF", pickup="0.2 pu", principle="three-end"),
    _case(_TRANSFORMER, "24", pickup="110 %", k=6),
    _case(_TRANSFORMER, "24", pickup="120 %", delay="2 s", rated_voltage="125 kV"),
    _case(_TRANSFORMER, "49HS", **_OIL, alarm="110 degC", trip="140 degC", initial_load="70 %"),
    _case(_TRANSFORMER, "49HS", **_OIL, trip="140 degC", ambient_input="T1", top_oil_input="T2"),
    *(_case(_MACHINE, function, pickup="30 A", delay="50 ms") for function in ("87M", "87G")),
    _case(_FEEDER, "87B", voltage="100 V", resistor="1000 ohm", delay="50 ms"),
    _case(_MACHINE, "37", pickup="40 %"),
    _case(_MACHINE, "48", pickup="3 Ib", delay="8 s"),
    _case(_MACHINE, "51LR", pickup="3 Ib", delay="1 s"),
    _case(_MACHINE, "66", {"heat": _REPLICA}, starts_per_hour=5, cold_starts=3, hot_starts=2, thermal="heat"),
    _case(_MACHINE, "66", starts_per_hour=4, wait="1 min"),
    *(_case(_MACHINE, function, input="T3", alarm="90 degC", trip="110 degC") for function in ("38", "49T")),
    *(_case(_FEEDER, function, input="I21", delay="500 ms") for function in ("63", "26", "71")),
    _case(
        _FEEDER, "50BF", _FOLLOWED, stages=["phase", "earth"], earth_current="neutral", earth_pickup="40 A"
    ),
    _case(_FEEDER, "60FL", {"low": {"function": "27", "pickup": "80 %"}}, input="I21", delay="200 ms"),
    _case(
        _MACHINE, "60", {"earth": {"function": "50N", "pickup": "40 A"}}, blocks="earth", reference="voltage"
    ),
    _case(_TRANSFORMER, "60", winding=2, delay="200 ms"),
    _case(_FEEDER, "86", _FOLLOWED, stages=["phase", "over"]),
    _case(_FEEDER, "68", _FOLLOWED),
    _case(_FEEDER, "79", _FOLLOWED, dead_times=["300 ms", "5 s"], manual_close_input="I22"),
    _case(_FEEDER, "logic", _FOLLOWED, equation="phase.pickup AND I13 AND NOT over", delay="100 ms"),
    _case(_FEEDER, "logic", equation="LATCH(OFF_DELAY(breaker.open, 300 ms) AND RISE(I13), I14)"),
]
