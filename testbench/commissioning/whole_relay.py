"""Tests of the relay as a whole: its ratios, its silence on healthy load, and that it has no other stage."""

import math
from collections.abc import Iterator

from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS, Ratings, suffix
from firmware_models.stage import StageSettings
from testbench import equations
from testbench.commissioning.prediction.course import Prediction
from testbench.commissioning.values import (
    Draft,
    Timed,
    amps,
    celsius,
    hertz,
    phase_voltages,
    ramped,
    sequences,
    timed_tables,
    turned,
    volts,
)
from testbench.kinds.differential import balanced, on_winding
from testbench.sources.spelling import currents_table

_LOAD_TIME = 2.0
_LOADS = (0.8, 0.6, 0.4, 0.2, 0.1, 0.05, 0.0)
_LOAD_ANGLE = -25.0
_SUPERVISED = 3.3  # above any least load, on the third winding too
_HEAVY = 60.0  # times a CT's rating


def metering(ratings: Ratings) -> Iterator[Draft]:
    """Each input gets a value of its own, so that two cannot be swapped unseen."""
    inject, inputs = {}, ratings.inputs
    shares = dict(zip("ABC", (1.0, 0.9, 0.8), strict=True))
    turns = dict(zip("ABC", sequences(ratings, 1), strict=True))
    for name, ratio in inputs.analog().items():
        if name[0] == "I":
            inject[name] = amps(ratio.primary * shares.get(name[1], 0.5) * turns.get(name[1], 1))
    if inputs.vt:
        inject |= phase_voltages(
            [inputs.vt.primary / math.sqrt(3) * shares[phase] * turns[phase] for phase in "ABC"]
        )
    elif inputs.neutral_vt and inputs.measures_vn:
        inject["VN"] = volts(inputs.neutral_vt.primary / 2)
    if inject:
        yield {"name": "CT and VT ratios", "kind": "metering", "inject": inject, "tolerance": "0.5 %"}


def _load(ratings: Ratings, share: float) -> Draft:
    """Rated voltage, and a load that enters by winding 1 and leaves by winding 2."""
    inputs, bases = ratings.inputs, ratings.bases()
    state = {"V": volts(inputs.vt.primary)} if inputs.vt else {}
    if inputs.ct:
        current = share * min(inputs.ct.primary, bases.base_current or math.inf) * turned(_LOAD_ANGLE)
        state["I"] = amps(current)
        if inputs.ct2 and bases.rated_current:
            state |= currents_table(
                ratings, on_winding(ratings, 2, balanced(ratings, -current / bases.rated_current))
            )
        elif inputs.ct2:
            state["I2"] = amps(-current)
    return state


def _alarms_from_cold(stage: StageSettings, ratings: Ratings, load: float) -> bool:
    level = getattr(stage, "alarm", None) or math.inf
    if isinstance(stage, HotSpotSettings):
        model = equations.HotSpotModel.of(stage, ratings)
        return max(model.temperature(0.0, 0.0), model.temperature(1.1 * load, math.inf)) >= level - 1
    if isinstance(stage, ThermalSettings):
        heat = (load * (ratings.inputs.ct.primary if ratings.inputs.ct else 0) / stage.base_current) ** 2
        return stage.initial + heat * _LOAD_TIME / stage.heating >= 0.98 * level
    return False


def healthy_load(prediction: Prediction) -> Draft:
    """The largest load at which the fewest stages would stir. As a rule that is none; the others are named."""
    ratings, choices = prediction.ratings, []
    for share in _LOADS:
        states = [(_LOAD_TIME, _load(ratings, share))]
        course = prediction.course(states)
        stirred = [
            name
            for name, stage in prediction.stages.items()
            if prediction.may_pick_up(name, course)
            or (stage.enabled and _alarms_from_cold(stage, ratings, share))
        ]
        choices.append((stirred, states))
    stirred, states = min(choices, key=lambda choice: len(choice[0]))
    return {
        "name": "quiet on healthy load",
        "kind": "quiet",
        "states": timed_tables(states),
        "allowed": stirred,
    }


def no_other_stage(prediction: Prediction) -> Draft:
    """Every kind of trouble in turn, so that any further stage, or one that should be off, picks up."""
    ratings = prediction.ratings
    inputs = [name for name in BINARY_INPUTS if name not in prediction.standing_inputs]
    states = [(0.2, {}), *_voltage_troubles(ratings), *_current_troubles(ratings)]
    states += [(0.1, dict.fromkeys(TEMPERATURE_INPUTS, celsius(260)))]
    # One at a time, as an input may block the stage that another starts.
    states += [(0.05, dict.fromkeys(inputs[:n][-1:], False) | {name: True}) for n, name in enumerate(inputs)]
    allowed = [name for name, stage in prediction.stages.items() if stage.enabled]
    return {"name": "no other stage", "kind": "quiet", "states": timed_tables(states), "allowed": allowed}


def _voltage_troubles(ratings: Ratings) -> Timed:
    if ratings.inputs.vt is None:
        return []
    rated, nominal = ratings.inputs.vt.primary, ratings.relay.frequency
    high, jumped = {"V": volts(1.1 * rated)}, {"V": volts(1.1 * rated * turned(40))}
    slow, fast = (jumped | {"frequency": hertz(nominal + change)} for change in (-10.5, 10.5))
    return [
        (0.6, ramped({"V": volts(0)}, {"V": volts(2.8 * rated)})),
        (0.3, high),
        (0.3, jumped),
        (0.9, ramped(jumped, slow)),
        (0.2, slow),
        (1.8, ramped(slow, fast)),
        (0.2, fast),
        (0.9, ramped(fast, jumped | {"frequency": hertz(nominal)})),
        (0.3, phase_voltages(sequences(ratings, negative=1.1 * rated / math.sqrt(3)))),
    ]


def _current_troubles(ratings: Ratings) -> Timed:
    inputs, analog = ratings.inputs, ratings.inputs.analog()
    rest = {"V": volts(inputs.vt.primary)} if inputs.vt else {}
    sets = {suffix(n): ct.primary / n for n in (1, 2, 3) if (ct := inputs.phase_ct(n))}

    def three_phase(share: complex) -> Draft:
        return rest | {f"I{end}": amps(share * rating) for end, rating in sets.items()}

    def earth_fault(share: complex) -> Draft:
        """With phase A at earth, and so a residual voltage."""
        state = {f"IA{end}": amps(share * rating) for end, rating in sets.items()}
        state |= {
            name: amps(share * ratio.primary) for name, ratio in analog.items() if name.startswith("IN")
        }
        if inputs.vt:
            phase = inputs.vt.primary / math.sqrt(3)
            return state | phase_voltages(sequences(ratings, phase, zero=-phase))
        return state | ({"VN": volts(-analog["VN"].primary)} if "VN" in analog else {})

    quadrants = [_HEAVY * 1j**n for n in range(4)] if inputs.vt or "VN" in analog else [_HEAVY]
    states = [
        (0.1, earth_fault(share))
        for share in (*quadrants, *([_HEAVY * turned(45)] if len(quadrants) > 1 else []))
    ]
    if sets:
        starts = [(0.25, rest), (0.05, three_phase(0.3))] * 8
        states += [*starts, (1.0, ramped(three_phase(0.3), three_phase(0.002))), (0.4, three_phase(0.2))]
        states += [(0.2, three_phase(share)) for share in quadrants]
        # Supervision looks for one lost input on a steady load.
        for lost in [{f"IA{end}": amps(0)} for end in sets] + [{"VA": volts(0)}] * bool(inputs.vt):
            states += [(0.1, three_phase(_SUPERVISED)), (0.05, three_phase(_SUPERVISED) | lost)]
    return states
