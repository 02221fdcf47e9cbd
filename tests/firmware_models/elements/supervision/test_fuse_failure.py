import numpy as np
import pytest

import relaysim
from relaysim.templates import template_kinds, template_text
from tests.waves import HEALTHY, PHASE_VOLTS, balanced, inject, make_settings, polar, times, wave

FUSE = {"function": "60FL"}
LOAD = balanced("I", 300, -25)
UNDELAYED = {
    "under": {"function": "27", "pickup": "95 %"},
    "positive": {"function": "27D", "pickup": "90 %"},
    "residual": {"function": "59N", "pickup": "2 %"},
    "restrained": {"function": "51V", "pickup": "350 A"},
    "shift": {"function": "78", "pickup": "2 deg", "inhibit_voltage": "30 %"},
    "frequency": {"function": "81U", "pickup": "47.5 Hz", "delay": "0 ms"},
    "rate": {"function": "81R", "pickup": "0.5 Hz/s", "delay": "0 ms"},
}
GUARDED = make_settings(s=FUSE, **UNDELAYED)
LOSSES = ["A", "B", "C", "AB", "BC", "CA", "ABC"]
INSTANTS = 0.2 + np.arange(8) * 0.00125


def without(lost, voltages=HEALTHY, left=0.0):
    return {name: value * (left if name[1] in lost else 1) for name, value in voltages.items()}


def tripped(relay):
    return [name for name, stage in relay.stages.items() if stage.tripped]


@pytest.mark.parametrize("lost", LOSSES)
@pytest.mark.parametrize("frequency", [50.0, 48.0])
def test_it_blocks_within_0_6_cycle_and_no_undelayed_stage_trips(lost, frequency):
    for start in 0.2 + INSTANTS:
        states = (start, HEALTHY | LOAD), (0.2, without(lost) | LOAD), (0.2, HEALTHY | LOAD)
        relay, events = inject(GUARDED, *states, frequency=frequency)
        ((picked_up,), (dropped_out,)) = times(events, "pickup"), times(events, "dropout")
        assert 0 < (picked_up - start) * frequency <= 0.6
        assert times(events, "alarm") == [picked_up]
        assert 0.2 < dropped_out - start < 0.26
        assert tripped(relay) == []


@pytest.mark.parametrize("kind", [kind for kind in template_kinds() if "60FL" in template_text(kind)])
@pytest.mark.parametrize("lost", ["A", "BC", "ABC"])
def test_lost_phases_on_load_trip_no_template(kind, lost):
    settings = relaysim.Settings.parse(template_text(kind))
    inputs = settings.ratings.inputs
    current = 0.9 * (settings.ratings.machine.base_current or inputs.ct.primary)
    load = balanced("I", current, -25) | balanced("I", -current, -25, "2")
    healthy = balanced("V", inputs.vt.primary / np.sqrt(3))
    states = (0.303, healthy | load), (6, without(lost, healthy) | load), (0.3, healthy | load)
    relay, events = inject(settings, *states, rate=1600)
    assert tripped(relay) == []
    assert [settings.stages[one.stage].function for one in events if one.event == "alarm"] == ["60FL"]


@pytest.mark.parametrize(
    "states",
    [
        [(0.1, without("A", left=0.5) | LOAD)],
        [(0.1, without("ABC", left=0.1) | LOAD)],
        [(0.004, without("A") | LOAD), (0.004, without("AB") | LOAD), (0.1, LOAD)],
        [(0.1, without("A") | LOAD), (0.1, without("A") | balanced("I", 3000, -80)), (0.1, {})],
    ],
    ids=["fed back", "induced", "poles apart", "then a fault, and a dead bus"],
)
def test_untidy_losses_block_too(states):
    for start in INSTANTS:
        relay, events = inject(GUARDED, (start, HEALTHY | LOAD), *states)
        assert (len(times(events, "pickup")), times(events, "dropout"), tripped(relay)) == (1, [], [])


@pytest.mark.parametrize("lost", ["B", "ABC"])
@pytest.mark.parametrize(
    "relay", [{"rotation": "ACB"}, {"samples_per_cycle": 12}, {"samples_per_cycle": 128}]
)
def test_with_noise_harmonics_and_an_uneven_load(lost, relay):
    step = 120 if relay.get("rotation") else -120
    healthy, load = balanced("V", PHASE_VOLTS, step=step), balanced("I", 300, -25, step=step)
    load |= {"IA": 0.6 * load["IA"], ("IB", 5): 60, ("IC", 2): 20}
    under = {"function": "27", "pickup": "80 %"}
    device = relaysim.Relay(make_settings(relay, s=FUSE, under=under), 4000)
    block = wave(device.inputs, (0.207, healthy | load), (0.2, without(lost, healthy) | load))
    sizes = [60 if name[0] == "V" else 4 for name in device.inputs]
    device.feed(block + np.random.default_rng(1).normal(size=block.shape) * sizes)
    assert 0.207 < device.stages["s"].pickup_time < 0.222
    assert not device.tripped


def test_a_record_that_opens_with_a_lost_phase_trips_nothing():
    relay, events = inject(GUARDED, (0.2, without("C") | LOAD))
    assert times(events, "alarm")
    assert tripped(relay) == []


def passive(voltages, amperes):
    return voltages | {f"I{name[1]}": v / PHASE_VOLTS * polar(amperes, -25) for name, v in voltages.items()}


BETWEEN_B_AND_C = HEALTHY | {"VB": polar(0.7 * PHASE_VOLTS, -135), "VC": polar(0.7 * PHASE_VOLTS, 135)}


@pytest.mark.parametrize(
    ("before", "fault"),
    [
        (LOAD, without("A") | LOAD | {"IA": polar(4000, -80)}),
        (LOAD, balanced("I", 4000, -80)),
        (LOAD, balanced("I", 300, -80)),
        (LOAD, {}),
        (balanced("I", 30, -25), passive(BETWEEN_B_AND_C, 30)),
        ({}, without("A")),
        (LOAD, {name: v - HEALTHY["VA"] for name, v in HEALTHY.items()} | LOAD),
        (LOAD, without("ABC", left=0.2) | LOAD),
        (LOAD, without("A") | {name: i + 30 for name, i in LOAD.items()}),
    ],
    ids=[
        "earth fault",
        "three-phase fault",
        "weak infeed of the load's size",
        "supply lost",
        "fault upstream of a light load",
        "fault upstream of no load",
        "isolated network",
        "dip at constant current",
        "zero-sequence infeed",
    ],
)
def test_it_blocks_on_no_fault_nor_as_that_is_cleared(before, fault):
    for start in INSTANTS:
        relay, events = inject(GUARDED, (start, HEALTHY | before), (0.1, fault), (0.1, {}))
        assert [event for event in events if event.stage == "s" or event.reason == "s"] == []
        assert relay.tripped


def test_a_fault_that_changes_the_current_is_tripped_no_later():
    states = (0.2, HEALTHY | LOAD), (0.1, without("A") | LOAD | {"IA": polar(4000, -80)})
    assert inject(GUARDED, *states)[1] == inject(make_settings(**UNDELAYED), *states)[1]


def test_any_split_into_blocks_gives_the_same_events():
    dip = without("ABC", left=0.5) | LOAD
    states = (0.1, HEALTHY | LOAD), (0.05, dip), (0.1, without("A", dip) | LOAD), (0.1, HEALTHY | LOAD)
    whole, events = inject(GUARDED, *states)
    relay = relaysim.Relay(GUARDED, 4000)
    blocks = np.array_split(wave(whole.inputs, *states), 200)
    assert [event for block in blocks for event in relay.feed(block)] == events


def test_the_input_needs_no_load_and_holds_until_the_voltages_return():
    relay = relaysim.Relay(make_settings(s=FUSE | {"input": "I13"}, under=UNDELAYED["under"]), 4000)
    events = []
    for is_open, state in ((0, HEALTHY), (1, {}), (0, {}), (0, HEALTHY)):
        relay.set_input("I13", is_open)
        events += relay.feed(wave(relay.inputs, (0.1, state)))
    assert times(events, "pickup") == [pytest.approx(0.1, abs=0.003)]
    assert times(events, "dropout")[0] > 0.3
    assert not relay.tripped


def test_blocks_chooses_the_stages():
    def blocked(**keys):
        stages = make_settings(s=FUSE | keys, oc={"function": "50", "pickup": "1 kA"}, **UNDELAYED).stages
        return {name for name, stage in stages.items() if "s" in stage.blocked_by}

    assert blocked() == set(UNDELAYED) - {"shift", "frequency", "rate"}
    assert blocked(blocks="oc") == {"oc"}
    assert blocked(blocks=[]) == blocked(enabled=False) == set()
    with pytest.raises(relaysim.SettingsError, match=r'blocks.*did you mean "under"'):
        blocked(blocks=["undr"])
