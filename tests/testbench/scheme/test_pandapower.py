"""Fault currents in a meshed network, against pandapower's IEC 60909 calculation at a voltage factor of 1."""

import math

import pytest

from testbench.scheme.cable_faults import fault_in
from testbench.scheme.simulation.network import Fault, solve
from tests.testbench.scheme.building import build, link, ohms, unit
from tests.testbench.scheme.test_verdict import oc

pp = pytest.importorskip("pandapower", reason="it is in the dev extra, which the lowest versions exclude")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

KILOVOLTS = {"north": 110, "south": 110, "a": 20, "b": 20, "c": 20, "d": 20}
SOURCES = {"north": (3000, 12, 1 + 9j), "south": (1200, 8, 6 + 15j), "c": (80, 20, 30 + 4j)}  # MVA, X/R, Z0
UNITS = {  # ends, MVA, impedance, X/R, winding, clock
    "T1": ("north", "a", 40, 0.12, 30, "Dyn", 5),
    "T2": ("north", "a", 25, 0.10, 20, "Dyn", 5),
    "T3": ("south", "d", 31.5, 0.11, 25, "YNd", 5),
}
CABLES = {  # ends, Z1, Z0
    "tie": ("north", "south", 3 + 10j, 8 + 32j),
    "ab": ("a", "b", 0.6 + 0.5j, 2.4 + 1.1j),
    "bc": ("b", "c", 1.1 + 0.7j, 3 + 2.5j),
    "ca": ("c", "a", 0.9 + 1.2j, 2 + 4j),
    "cd": ("c", "d", 0.4 + 0.3j, 1.5 + 0.8j),
}
SPLIT, SHARE = "bc", 0.3


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """Each cable has a breaker at its start, to read its current."""
    return build(
        tmp_path_factory.mktemp("mesh"),
        {f"Q{name}": {"oc": oc(100)} for name in CABLES},
        source=[
            {"bus": bus, "voltage": f"{KILOVOLTS[bus]} kV", "fault_level": f"{level} MVA", "x_over_r": ratio}
            | {"zero_sequence_impedance": ohms(zero)}
            for bus, (level, ratio, zero) in SOURCES.items()
        ],
        transformer=[
            unit(
                name, start, end, f"{group}{clock}", ("110 kV", "20 kV"), power=f"{power} MVA", x_over_r=ratio
            )
            | {"impedance": f"{100 * share} %"}
            for name, (start, end, power, share, ratio, group, clock) in UNITS.items()
        ],
        breaker=[link(f"Q{name}", start, f"{name} head") for name, (start, *_) in CABLES.items()],
        cable=[
            link(name, f"{name} head", end, impedance=ohms(z1), zero_sequence_impedance=ohms(z0))
            for name, (_, end, z1, z0) in CABLES.items()
        ],
    )


def theirs():
    net = pp.create_empty_network()
    buses = {name: pp.create_bus(net, kv, name=name) for name, kv in (KILOVOLTS | {"inside": 20}).items()}
    for bus, (level, ratio, zero) in SOURCES.items():
        reactance = KILOVOLTS[bus] ** 2 / level * math.sin(math.atan(ratio))
        keys = {"s_sc_{}_mva": level, "rx_{}": 1 / ratio, "x0x_{}": zero.imag / reactance}
        keys["r0x0_{}"] = zero.real / zero.imag
        pp.create_ext_grid(
            net, buses[bus], **{k.format(case): v for k, v in keys.items() for case in ("min", "max")}
        )
    for start, end, power, share, ratio, group, clock in UNITS.values():
        real = share * math.cos(math.atan(ratio))
        pp.create_transformer_from_parameters(
            *(net, buses[start], buses[end], power, 110, 20, 100 * real, 100 * share, 0, 0, 30 * clock),
            vector_group=group,
            vk0_percent=100 * share,
            vkr0_percent=100 * real,
            mag0_percent=1e6,
            mag0_rx=0,
            si0_hv_partial=0.5,
        )
    for name, (start, end, z1, z0) in CABLES.items():
        parts = [(start, "inside", SHARE), ("inside", end, 1 - SHARE)] if name == SPLIT else [(start, end, 1)]
        for near, far, length in parts:
            pp.create_line_from_parameters(
                *(net, buses[near], buses[far], length, z1.real, z1.imag, 0, 1),
                r0_ohm_per_km=z0.real,
                x0_ohm_per_km=z0.imag,
                c0_nf_per_km=0,
                name=name if near == start else "rest",
                endtemp_degree=20,
            )
    return net, buses


def solved(scheme, bus, kind):
    cable = next(one for one in scheme.description.cable if one.name == SPLIT)
    place = fault_in(scheme, cable, SHARE, kind) if bus == "inside" else (scheme, Fault(bus, kind))
    return solve(*place, (), motors_feed=False)


@pytest.mark.parametrize(("kind", "their_kind"), [("ABC", "3ph"), ("BC", "2ph"), ("AG", "1ph")])
def test_the_current_at_each_bus_and_inside_a_cable(ours, kind, their_kind):
    """The case "min" has a voltage factor of 1 above 1 kV."""
    from pandapower.shortcircuit import calc_sc

    net, buses = theirs()
    calc_sc(net, fault=their_kind, case="min")
    expected = {bus: 1000 * net.res_bus_sc.ikss_ka[n] for bus, n in buses.items()}
    assert {bus: solved(ours, bus, kind).fault_current for bus in buses} == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize("bus", ["inside", "south"])
def test_how_the_current_divides(ours, bus):
    from pandapower.shortcircuit import calc_sc

    net, buses = theirs()
    calc_sc(net, bus=buses[bus], case="min", branch_results=True)
    expected = dict(zip(net.line.name, 1000 * net.res_line_sc.ikss_ka, strict=True))
    del expected["rest"]
    found = solved(ours, bus, "ABC")
    assert {name: found.through(f"Q{name}") for name in CABLES} == pytest.approx(expected, rel=0.001)
