"""Scenarios: short TOML files that describe a waveform to make."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Quantity, Table, choose, default, suggestion
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS, Ratings
from firmware_models.settings.units import Kind
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.files.toml import Problem, Source
from relaysim.injection.generator import State
from relaysim.injection.typed import parse_state
from relaysim.records.record import AnalogChannel, DigitalChannel, Record
from relaysim.settings import Settings
from relaysim.settings.checking import check_ratings
from relaysim.templates import template_text
from testbench.plant import instruments
from testbench.plant.current_transformer import CtPlate, Ohms
from testbench.plant.feeder import FeederFault
from testbench.plant.high_impedance import resistor_current
from testbench.plant.motor import MotorEvent
from testbench.plant.transformer import TransformerCase
from testbench.plant.two_source import TwoSourceLine
from testbench.sources.states import stream

BUILT_IN = Path(__file__).parent / "scenarios"
MOST_STEPS = 20_000_000
_RATINGS = ("relay", "inputs", "transformer", "machine", "line")
_MODELS: dict[str, Any] = {"feeder": FeederFault, "motor": MotorEvent, "two_source": TwoSourceLine}
_TRANSFORMER_KEYS = ("plant", "event", "angle")


class Parallel(Table):
    """[high_impedance]: these CTs are in parallel, and `input` carries their resistor's current."""

    cts: Annotated[tuple[str, ...], Field(min_length=2)]
    """The inputs whose CTs are in parallel, such as ["IA", "IB", "IC", "IN"]. Each needs a plate in [cts]."""
    input: str
    """The input that carries the resistor's current in the record."""
    resistor: Ohms
    """The stabilising resistor."""


class Scenario(Table):
    description: str = ""
    """A note for the reader. It has no effect on the record."""
    settings: str | None = None
    """A settings file, relative to the scenario, to take the ratings from."""
    template: str | None = None
    """A kind of `relaysim init` to take the ratings from, if there is no `settings`."""
    duration: Annotated[float, Quantity(Kind.TIME, "40 ms", "1 h")] = default("500 ms")
    """The length of the record. With `states`, their own durations count instead."""
    sample_rate: Annotated[float, Quantity(Kind.FREQUENCY, "480 Hz", "1000 kHz")] | None = None
    """The sample rate of the record. Left out, 80 samples in each cycle."""
    cts: dict[str, CtPlate] = Field(default_factory=dict)
    """The CTs that can saturate, each under the name of a set (ct2) or of one input (IA2). The others are ideal."""
    high_impedance: Parallel | None = None
    """Puts some CTs in parallel across a stabilising resistor."""


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def scenario_file(name: str | PathLike[str]) -> Path:
    path = Path(name)
    if path.is_file() or path.suffix:
        return path
    if path.name.lower() not in built_in_names():
        raise SettingsError(
            f'"{name}" is neither a file nor a built-in scenario; {suggestion(name, built_in_names())}'
        )
    return BUILT_IN / f"{path.name.lower()}.toml"


def synthesise(scenario: str | PathLike[str]) -> Record:
    """Make the record that a scenario file, or a built-in scenario's name, describes."""
    path = scenario_file(scenario)
    document, source = toml.load(path)
    problems: list[Problem] = []
    known = [*Scenario.model_fields, *_RATINGS, *_MODELS, *_TRANSFORMER_KEYS, "states"]
    found = toml.sections(document, known, problems)
    general = toml.validate(
        Scenario, {k: v for k, v in found.items() if k in Scenario.model_fields}, (), problems
    )
    if general is None or problems:
        raise source.error(problems)
    try:
        ratings = _ratings(general, found, path, source)
        record = _record(general, found, ratings, source)
    except BadValueError as error:
        raise source.error([toml.problem_from(error, ())]) from None
    name = path.resolve().parent.name if path.stem == "scenario" else path.stem
    return replace(record, name=name, station=name, files=(path,))


def _ratings(general: Scenario, found: Mapping[str, Any], path: Path, source: Source) -> Ratings:
    inherited: Mapping[str, Any] = {}
    if general.settings:
        inherited = Settings.load(path.parent / general.settings.replace("\\", "/")).document
    elif general.template:
        inherited = Settings.parse(template_text(general.template)).document
    problems: list[Problem] = []
    ratings, _ = check_ratings({**inherited, **found}, problems)
    if not problems and not ratings.inputs.analog():
        problems.append(Problem(("inputs",), "give a CT or a VT, or name a settings file"))
    if problems:
        raise source.error(problems)
    return ratings


def parse_states(tables: object, ratings: Ratings, place: toml.Place, problems: list[Problem]) -> list[State]:
    if not isinstance(tables, list) or not 0 < len(tables) <= 1000:
        problems.append(Problem(place, "must be a list of 1 to 1000 states"))
        return []
    states = []
    for n, table in enumerate(tables):
        try:
            states.append(parse_state(table, ratings))
        except BadValueError as error:
            problems.append(toml.problem_from(error, (*place, n)))
    return states


def _record(general: Scenario, found: Mapping[str, Any], ratings: Ratings, source: Source) -> Record:
    problems: list[Problem] = []
    kinds = [key for key in (*_MODELS, "states") if key in found] + ["event"] * any(
        k in found for k in _TRANSFORMER_KEYS
    )
    if len(kinds) != 1:
        raise BadValueError(
            f"give exactly one of: states, [[event]] on a transformer, [{'], ['.join(_MODELS)}]"
        )
    model, states = None, []
    if kinds == ["states"]:
        states = parse_states(found["states"], ratings, ("states",), problems)
    elif kinds == ["event"]:
        model = toml.validate(
            TransformerCase, {k: found[k] for k in _TRANSFORMER_KEYS if k in found}, (), problems
        )
    else:
        model = toml.validate(_MODELS[kinds[0]], found[kinds[0]], (kinds[0],), problems, ratings.bases())
    if problems:
        raise source.error(problems)
    frequency = ratings.relay.frequency
    rate = general.sample_rate or 80 * frequency
    every = instruments.oversampling(rate, frequency) if model or general.cts else 1
    count = round((sum(state.duration for state in states) or general.duration) * rate) * every
    if count > MOST_STEPS:
        raise BadValueError(f"that is more than {MOST_STEPS:,} time steps; shorten it, or lower sample_rate")
    names = list(ratings.inputs.analog())
    if model:
        values = model.simulate(ratings, 1 / (rate * every), count)
    else:
        values = dict(
            zip(names, np.concatenate([b for _, b in stream(states, names, rate * every)]).T, strict=True)
        )
    cts = plate_models(general.cts, ratings)
    if parallel := general.high_impedance:
        members = [choose(name, cts, "input with a CT in [cts]") for name in parallel.cts]
        primaries = np.column_stack([values.get(name, np.zeros(count)) for name in members])
        target = choose(parallel.input, names, "input")
        in_parallel = [cts[name] for name in members]
        values[target] = resistor_current(
            in_parallel, primaries, parallel.resistor, 1 / (rate * every), frequency
        )
        cts = {name: ct for name, ct in cts.items() if name not in (*members, target)}
    return _with_slow_inputs(instruments.record_of(values, ratings, cts, rate, every), states)


def plate_models(plates: Mapping[str, CtPlate], ratings: Ratings) -> dict[str, Any]:
    """The CT model of each input. A plate's key is a set's (ct2) or one input's (IA2)."""
    ratios = ratings.inputs.analog()
    return {name: plate.model(ratios[name]) for name, plate in plates_by_input(plates, ratings).items()}


def plates_by_input(plates: Mapping[str, CtPlate], ratings: Ratings) -> dict[str, CtPlate]:
    currents = [name for name in ratings.inputs.analog() if name.startswith("I")]
    known = [*dict.fromkeys(map(instruments.ct_key, currents)), *currents]
    by_key = {choose(key, known, "CT"): plate for key, plate in plates.items()}
    chosen = {name: by_key.get(name) or by_key.get(instruments.ct_key(name)) for name in currents}
    return {name: plate for name, plate in chosen.items() if plate}


def _with_slow_inputs(record: Record, states: list[State]) -> Record:
    starts = np.cumsum([0.0, *(state.duration for state in states)])
    series: dict[str, Floats] = {}
    for start, state in zip(starts, states, strict=False):
        for name, value in state.inputs.items():
            series.setdefault(name, np.zeros(record.samples))[round(start * (record.sample_rate or 0)) :] = (
                value
            )
    analog = [AnalogChannel(name, "degC", series[name]) for name in TEMPERATURE_INPUTS if name in series]
    digital = [DigitalChannel(name, series[name] > 0) for name in BINARY_INPUTS if name in series]
    return replace(record, analog=record.analog + analog, digital=digital)
