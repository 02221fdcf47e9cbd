import numpy as np
import pytest

import relaysim
from tests.envelopes import flowing, run, trips
from tests.machines import STARTS, amps, machine, shared_fault
from tests.waves import make_settings, needs_shared, times

STOP, RUN = (0.2, 0), (1, 0.9)
CYCLE = 0.02


def motor(relay=None, **keys):
    return machine(
        relay,
        long={"function": "48", "pickup": "250 %", "delay": "10 s"} | keys,
        locked={"function": "51LR", "pickup": "250 %", "delay": "1 s"} | keys,
        count={"function": "66", "starts_per_hour": 10} | keys,
    )


def spans(steps):
    return [(seconds, *(amps(100 * size, -70) for size in sizes)) for seconds, *sizes in steps]


def drive(*steps, settings=None, **how):
    relay, events = run(settings or motor(), *spans(steps), **how)
    return events, 10 - relay.stages["count"].details["starts_allowed"]


@pytest.mark.parametrize("name", STARTS)
@pytest.mark.parametrize("nominal", ["50 Hz", "60 Hz"])
def test_each_kind_of_start_is_one_start_and_a_stall_after_it_is_seen(name, nominal):
    steps = [STOP, *STARTS[name], RUN]
    how = {"settings": motor({"frequency": nominal}), "x_over_r": 6, "noise": 0.005}
    events, starts = drive(*steps, (1.2, 6), **how)
    assert (trips(events), starts) == (["locked"], 1)
    stall = sum(step[0] for step in steps)
    assert times(events, "pickup", "locked") == [pytest.approx(stall + CYCLE / 2, abs=CYCLE / 2)]
    assert times(events, "trip", "locked") == [pytest.approx(stall + 1 + CYCLE / 2, abs=CYCLE / 2)]


@pytest.mark.parametrize(
    ("steps", "due"),
    [
        ([(11, 6)], 10),
        ([(4, 1.5, 3.5), (7, 3.5)], 10),
        ([(5, 2), (0.06, 0), (6, 6)], 10),
        ([(5, 2), (6, 6)], 10),
        ([(12, 2), (1, 6)], 12),
        ([(20, 1, 3)], 15),
        ([(3, 6), (0.1, 0)] * 4, 10),
    ],
)
def test_48_times_the_whole_start_of_a_locked_rotor(steps, due):
    events, starts = drive(STOP, *steps)
    assert (trips(events), starts) == (["long"], 1)
    assert times(events, "trip", "long") == [pytest.approx(0.2 + due + 0.012, abs=0.012)]


@pytest.mark.parametrize(
    "before",
    [
        [STOP, (0.5, 0.3)],  # no load, and a start too short to see
        [STOP, (1, 6), (0.4, 0.25)],
        [STOP, (1, 6), (0.4, 1.8)],  # overloaded
        [STOP, (1, 6), (2, 0.3, 1.1)],  # taking up its load
        [STOP, (1, 6), *[(0.07, 0.6, 1.1), (0.07, 1.1, 0.6)] * 6],  # a compressor
        [STOP, (3, 3), (31, 1.5)],
        [(0.5, 1.8)],  # the record opens on an overload
    ],
)
def test_a_stall_is_a_locked_rotor_at_any_load(before):
    events, _ = drive(*before, (1.1, 6))
    assert (trips(events), times(events, "pickup", "long")[-1:] < [sum(s[0] for s in before)]) == (
        ["locked"],
        True,
    )


@pytest.mark.parametrize(
    ("gap", "keys", "count"), [(0.18, {}, 1), (0.22, {}, 2), (0.4, {"transition": "0.5 s"}, 1)]
)
def test_a_longer_gap_is_a_second_start_with_a_new_start_time(gap, keys, count):
    events, starts = drive(STOP, (6, 6), (gap, 0), (6, 6), RUN, settings=motor(**keys))
    assert (starts, trips(events)) == (count, ["long"] * (count == 1))


def test_a_reacceleration_long_after_the_start_is_a_new_start():
    events, starts = drive(STOP, (9, 6), (31, 0.9), (0.1, 0), (3, 5), RUN, rate=1000)
    assert (trips(events), starts) == ([], 2)


def test_the_start_time_leaves_out_the_settling():
    relay, _ = run(motor(), *spans([STOP, (2, 1.5, 3.5), (2, 3.5), RUN]))
    assert relay.stages["long"].details == pytest.approx(
        {"start_time": 4 + CYCLE / 2, "start_current": 350}, abs=0.2, rel=0.003
    )


def test_any_split_into_blocks_gives_the_same_events():
    def events(parts):
        relay = relaysim.Relay(motor(), 2000)
        block = flowing(relay.inputs, *spans([STOP, *STARTS["star-delta, long at speed"], RUN, (1.2, 6)]))
        return [event for part in np.array_split(block, parts) for event in relay.feed(part)]

    assert events(1) == events(701)


@pytest.mark.parametrize("key", ["base_current", "Base-Current"])
@pytest.mark.parametrize("typed", ["0.8 Ib", "80 %", "40 A", "0.4 In"])
@pytest.mark.parametrize(
    "stage",
    [
        {"function": "37", "pickup": "50 %"},
        {"function": "46", "pickup": "50 %", "i2t": 10},
        {"function": "48", "pickup": "50 %", "delay": "1 s"},
        {"function": "51LR", "pickup": "0.5 Ib", "delay": "1 s"},
        {"function": "66", "starts_per_hour": 2},
    ],
)
def test_a_relative_base_current_counts_once(stage, typed, key):
    sections = {"machine": {"base_current": "50 A"}}
    read = make_settings(None, {"ct": "100/1"}, sections, s=stage | {key: typed}).stages["s"]
    assert (read.base_current, getattr(read, "pickup", 20)) == pytest.approx((40, 20))


@needs_shared
def test_the_shared_soft_start():
    result = shared_fault("soft-start")
    assert (result.tripped, result.stages["starts"].details["starts_allowed"]) == (False, 1)


def test_a_load_that_eases_off_does_not_keep_the_start_going():
    events, starts = drive(STOP, (3, 6, 5), (0.3, 5, 1.2), (4, 1.2, 0.8), (1.2, 6))
    assert (trips(events), starts) == (["locked"], 1)
    assert times(events, "trip", "locked") == [pytest.approx(7.5 + 1 + CYCLE / 2, abs=CYCLE / 2)]


@pytest.mark.parametrize("pause", [[(0.4, 5), (1, 1.5)], [(0.4, 5), (0.8, 0.8, 1.5)], [(1, 1.0)]])
def test_a_longer_settling_covers_a_soft_starter_that_pauses(pause):
    steps = [STOP, *pause, (2.5, 1.5, 3.5), (3, 3.5), (0.3, 3.5, 0.9), (3, 0.9)]
    events, starts = drive(*steps, settings=motor(settling="2 s"))
    assert (trips(events), starts) == ([], 1)
