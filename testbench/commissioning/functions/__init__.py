"""The tests of each function. A new function is a `Writer` in a file here, an entry below, and one in `steady_state`."""

from testbench.commissioning.drafting import Writer
from testbench.commissioning.functions.control import breaker_failure, followers, logic, recloser
from testbench.commissioning.functions.current import directional, overcurrent, restriking
from testbench.commissioning.functions.differential import biased, earth_fault, transformer
from testbench.commissioning.functions.distance import swings, zones
from testbench.commissioning.functions.machine import power, start_limit, starts
from testbench.commissioning.functions.supervision import ct_failure, fuse_failure
from testbench.commissioning.functions.thermal import hot_spot, replica, sensors
from testbench.commissioning.functions.voltage import frequency, levels

WRITERS: dict[str, Writer] = {
    **dict.fromkeys(("50", "51", "50N", "51N", "50G", "51G"), overcurrent.OVERCURRENT),
    "51V": overcurrent.VOLTAGE_RESTRAINED,
    "46": overcurrent.UNBALANCE,
    **dict.fromkeys(("67", "67N"), directional.DIRECTIONAL),
    "67NI": restriking.RESTRIKING,
    **dict.fromkeys(("27", "59"), levels.PHASE_VOLTAGE),
    "59N": levels.RESIDUAL_VOLTAGE,
    **dict.fromkeys(("27D", "27R"), levels.SUPPLY),
    "47": levels.ROTATION,
    "24": levels.OVERFLUXING,
    **dict.fromkeys(("81U", "81O"), frequency.FREQUENCY),
    "81R": frequency.FREQUENCY_RATE,
    "78": frequency.VECTOR_SHIFT,
    "49": replica.REPLICA,
    "49HS": hot_spot.HOT_SPOT,
    **dict.fromkeys(("38", "49T"), sensors.SENSOR),
    **dict.fromkeys(("63", "26", "71"), sensors.CONTACT),
    "60": ct_failure.CT_FAILURE,
    "60FL": fuse_failure.FUSE_FAILURE,
    "87T": transformer.TRANSFORMER,
    **dict.fromkeys(("87M", "87G"), biased.MACHINE),
    "64REF": earth_fault.RESTRICTED_EARTH_FAULT,
    "87B": earth_fault.HIGH_IMPEDANCE,
    **dict.fromkeys(("32P", "32Q"), power.POWER),
    "40": zones.FIELD_LOSS,
    "21": zones.DISTANCE,
    "21B": zones.UNDER_IMPEDANCE,
    "21PSB": swings.SWING_BLOCK,
    "78PS": swings.POLE_SLIP,
    "37": power.UNDERCURRENT,
    **dict.fromkeys(("48", "51LR"), starts.START_SUPERVISION),
    "66": start_limit.START_LIMIT,
    "50BF": breaker_failure.BREAKER_FAILURE,
    "86": followers.LOCKOUT,
    "68": followers.LOGIC_SELECTIVITY,
    "79": recloser.RECLOSER,
    "logic": logic.LOGIC,
}
