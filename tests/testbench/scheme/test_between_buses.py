"""Faults that a scheme's file does not ask for: between two phases, and along a cable."""

import math

import pytest

import testbench
from tests.testbench.scheme.test_verdict import inline, oc, study  # noqa: F401

SOURCE_OHMS = 11**2 / 250 * complex(1, 15) / math.hypot(1, 15)


def cable(ohms):
    return [{"name": "line", "start": "b", "end": "c", "impedance": ["0 ohm", f"{ohms} ohm"]}]


def current(ohms):
    return 11000 / math.sqrt(3) / abs(SOURCE_OHMS + 1j * ohms)


def inverse(tms):
    return {"function": "51", "pickup": "400 A", "curve": "IEC-SI", "tms": tms}


@pytest.mark.parametrize(("share", "cleared"), [(0.93, False), (0.8, True)])
def test_a_fault_between_two_phases_is_tried_unless_the_kinds_are_listed(study, tmp_path, share, cleared):  # noqa: F811
    """It draws √3/2 of the three-phase current."""
    stages = {"oc": oc(100, f"{share * current(1):.0f} A"), "earth": oc(100, function="50N")}
    assert study(("grid", "b", stages), cable=cable(1)).flags == []
    path = tmp_path / "scheme.toml"
    path.write_text(path.read_text().replace(f"faults = {inline(['ABC'])}", ""))
    flags = testbench.run_scheme(path).flags
    assert flags == ([] if cleared else ["BC fault at c: no relay clears it within 2 s"])


@pytest.mark.parametrize(("tms", "selective"), [(0.2, False), (0.23, True)])
def test_the_margin_just_beyond_the_high_set_counts(study, tms, selective):  # noqa: F811
    below = {"slow": inverse(0.1), "high": oc(0, "6000 A")}
    found = study(("grid", "a", {"slow": inverse(tms)}), ("a", "b", below), cable=cable(2.2))
    margins = [(tms - 0.1) * 0.14 / ((amps / 400) ** 0.02 - 1) for amps in (6000, current(2.2))]
    assert (margins[0] > 0.29, margins[1] > 0.3) == (selective, True)
    assert len(found.flags) == (not selective)
    if not selective:
        assert "% of line: the margin from Q2 to Q1 is only" in found.flags[0]
        assert found.clearances[-1].current == pytest.approx(6000, rel=0.03)
        assert found.clearances[-1].margin == pytest.approx(margins[0], abs=0.01)
