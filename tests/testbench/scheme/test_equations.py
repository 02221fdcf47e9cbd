"""Logic stages in a scheme."""

import pytest

from firmware_models.errors import RelaysimError
from testbench.scheme.loading import load_scheme
from testbench.scheme.simulation.closed_loop import run_event
from testbench.scheme.simulation.network import Fault
from tests.testbench.scheme.test_verdict import SEND, oc, study  # noqa: F401

OPENED = {"function": "logic", "equation": "breaker.open"}


def test_a_relay_reads_the_position_of_its_own_breaker(study, tmp_path):  # noqa: F811
    study(("grid", "a", {"oc": oc(100), "opened": OPENED}))
    scheme = load_scheme(tmp_path / "scheme.toml")
    first, opened = run_event(scheme, Fault("a", "ABC"), 2).stage_trips
    assert (opened.stage, opened.time) == ("opened", pytest.approx(first.time + 0.05, abs=0.006))
    assert [trip.stage for trip in run_event(scheme, Fault("a", "ABC"), 2, ["Q1"]).stage_trips] == ["oc"]


def test_a_study_waits_for_a_timer_that_no_pickup_shows(study):  # noqa: F811
    late = {"function": "logic", "equation": "ON_DELAY(breaker.closed, 1500 ms)"}
    assert study(("grid", "a", {"late": late})).clearances[-1].cleared_by.stage == "late"


def test_a_blocking_signal_on_the_breakers_contact_is_refused(study):  # noqa: F811
    with pytest.raises(RelaysimError, match=r"blocking_input.*position from I11"):
        study(
            ("grid", "a", {"opened": OPENED}), ("a", "b", {"oc": oc(100), "send": SEND}), blocking_input="I11"
        )
