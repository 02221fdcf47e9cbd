"""The transformer that the differential tests share."""

import math

from tests.waves import make_settings

HV, LV = 25e6 / math.sqrt(3) / 132e3, 25e6 / math.sqrt(3) / 13.2e3
DIFF = {"function": "87T", "pickup": "0.2 pu"}
REF = {"function": "64REF", "pickup": "0.1 pu"}


def transformer(
    group="YNyn0", relay=None, inputs=None, power="25 MVA", voltages=("132 kV", "13.2 kV"), **stages
):
    plate = {"power": power, "voltages": list(voltages), "vector_group": group}
    inputs = inputs or {"ct": "150/1", "ct2": "1000/5", "neutral_ct": "150/1", "vt": "132000/110"}
    return make_settings(relay, inputs, {"transformer": plate}, **stages)
