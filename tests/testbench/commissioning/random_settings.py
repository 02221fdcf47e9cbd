"""Seeded random legal settings. Keys, choices and ranges come from the settings classes, so a new key is drawn too."""

import math
import random
from functools import cache

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Off
from firmware_models.settings.ratings import BINARY_INPUTS
from firmware_models.settings.units import Kind, show, to_si
from relaysim import Settings, SettingsError
from relaysim.settings.keys import keys_of

PLANTS = [
    {
        "inputs": {"ct": "1000/1", "neutral_ct": "1000/1", "vt": "220000/110"},
        "line": {"impedance": ["6 ohm", "40 ohm"], "zero_sequence_impedance": ["25 ohm", "125 ohm"]},
    },
    {"inputs": {"ct": "400/5", "neutral_ct": "50/1", "vt": "11000/110"}},
    {"inputs": {"ct": "600/1", "ct_phases": "AC", "vt": "20000/100", "vt_connection": "phase-to-phase"}},
    {"inputs": {"ct": "100/1", "neutral_ct": "100/1", "vt": "6600/110", "neutral_vt": "11430/110"}},
    {"inputs": {"ct": "1200/5", "ct2": "1200/5", "neutral_ct": "200/5", "vt": "13800/120"}},
    *(
        {
            "inputs": {
                "ct": "150/1",
                "ct2": "1200/5",
                "neutral_ct": "150/1",
                "neutral_ct2": "600/1",
                "vt": "132000/110",
            },
            "transformer": {"power": "25 MVA", "voltages": ["132 kV", "13.2 kV"], "vector_group": group},
        }
        for group in ("YNd11", "Dyn5", "YNyn0", "Yzn11")
    ),
    *(
        {
            "inputs": {
                "ct": "300/1",
                "ct2": "600/1",
                "ct3": "3000/1",
                "neutral_ct": "300/1",
                "vt": "230000/115",
            },
            "transformer": {
                "power": "100 MVA",
                "voltages": ["230 kV", "115 kV", "20 kV"],
                "vector_group": group,
            },
        }
        for group in ("YNyn0d1", "YNa0d11")
    ),
    {
        "inputs": {"ct": "600/1", "ct2": "1000/1", "ct3": "600/1", "neutral_ct": "600/1"},
        "transformer": {"power": "200 MVA", "voltages": ["230 kV", "138 kV"], "vector_group": "YNa0"},
    },
]
_NAMES_A_STAGE = ("blocked_by", "blocks", "stages", "thermal")
_HOW_OFTEN = {"enabled": 0.1, "blocked_by": 0.25, "action": 0.3, "winding": 0.3}
_TRIES = 60


@cache
def stage_keys(function):
    return [key for key in keys_of(FUNCTIONS[function]) if key.name != "function"]


def checked(document):
    try:
        return Settings.from_dict(document)
    except SettingsError:
        return None


def typed(number, kind):
    return show(number, kind) if kind else float(f"{number:.5g}")


def _spread(draw, low, high):
    """Evenly over the decades, where there are several."""
    if low > 0 and high > 20 * low:
        return math.exp(draw.uniform(math.log(low), math.log(high)))
    return draw.uniform(low, high)


def _span(quantity, bases):
    """The whole range; or where that is only a guard against nonsense, as much of it as plant could call for."""
    kind = quantity.kind
    if kind is Kind.FREQUENCY and not quantity.low:
        return bases.frequency - 10, bases.frequency + 10
    low, high = (to_si(text, kind, bases) for text in (quantity.low, quantity.high))
    if kind is Kind.CURRENT and high >= 1e6:
        return 0.03 * bases.ct.primary, 20 * bases.ct.primary
    if kind is Kind.IMPEDANCE:
        return tuple(share * bases.vt.primary / bases.ct.primary for share in (0.005, 2))
    if kind is Kind.POWER:
        return tuple(share * bases.ct.primary * bases.vt.primary for share in (0.02, 2))
    return (max(low, 0.01), high) if kind is Kind.TIME else (low, high)


def _equation(draw, others):
    """One input lets it be true, and another makes it so, whatever the stages in between can be made to do."""
    permit, force, *inputs = draw.sample(BINARY_INPUTS[1:], 4)
    outputs = [name + output for name in others for output in ("", ".pickup")]

    def part(depth):
        if depth == 0 or draw.random() < 0.25:
            return draw.choice([*inputs, "breaker.open", "breaker.closed", *outputs])
        forms = ["({} AND {})", "({} OR {})", "NOT {}", "LATCH({}, {})", "ON_DELAY({}, {time})"]
        forms += ["OFF_DELAY({}, {time})", "OFF_DELAY(RISE({}), {time})", "LATCH(FALL({}), {})"]
        time = typed(_spread(draw, 0.02, 5), Kind.TIME)
        return draw.choice(forms).format(part(depth - 1), part(depth - 1), time=time)

    return f"{permit} AND ({force} OR {part(2)})"


def random_value(draw, name, value, bases, others):
    """`others` are the names of the other stages."""
    if name in _NAMES_A_STAGE:
        names = [*others, *draw.sample(BINARY_INPUTS, 2 * (name == "blocked_by"))] or ["none"]
        return (
            draw.choice(names)
            if name == "thermal"
            else draw.sample(names, min(draw.randint(1, 2), len(names)))
        )
    if name == "equation":
        return _equation(draw, others)
    if name == "points":
        multiples = sorted(draw.sample([1.1, 1.3, 1.5, 2, 3, 5, 8, 12, 20, 40], draw.randint(2, 5)))
        times = sorted((_spread(draw, 0.05, 100) for _ in multiples), reverse=True)
        return [[multiple, typed(time, Kind.TIME)] for multiple, time in zip(multiples, times, strict=True)]
    if value.choices:
        return draw.choice(value.choices)
    if quantity := value.quantity:
        if Off in value.marks and draw.random() < 0.2:
            return "off"
        if quantity.low == "0 ms" and draw.random() < 0.1:
            return quantity.low
        return typed(_spread(draw, *_span(quantity, bases)), quantity.kind)
    if value.items:
        count = draw.randint(value.limit("min_length") or 1, value.limit("max_length") or 2)
        return [random_value(draw, "", value.items[0], bases, others) for _ in range(count)]
    if value.type is bool:
        return draw.random() < 0.5
    low, high = (0.02, 12) if name == "tms" else (value.limit("ge"), value.limit("le"))
    return draw.randint(low, high) if value.type is int else typed(_spread(draw, low, high), None)


def with_stage(draw, settings_document, name, function, ratings):
    """The document with one more stage, or None if the plant cannot have that function."""
    others = list(settings_document.get("stages", {}))
    for attempt in range(_TRIES):
        table, thinning = {"function": function}, 1 - 0.8 * attempt / _TRIES
        try:
            for key in sorted(stage_keys(function), key=lambda key: key.name != "winding"):
                if key.required or draw.random() < _HOW_OFTEN.get(key.name, 0.5) * thinning:
                    bases = FUNCTIONS[function].bases(ratings, table)
                    table[key.name] = random_value(draw, key.name, key.value, bases, others)
        except (AttributeError, ValueError):  # the plant lacks a CT, a VT or a rating
            continue
        document = settings_document | {"stages": settings_document.get("stages", {}) | {name: table}}
        if checked(document):
            return document
    return None


def _with_group_b(draw, document):
    settings = checked(document)
    for name, table in document["stages"].items():
        key = draw.choice([key for key in stage_keys(table["function"]) if key.name in (*table, "enabled")])
        bases = FUNCTIONS[table["function"]].bases(settings.ratings, table)
        value = random_value(draw, key.name, key.value, bases, sorted(set(document["stages"]) - {name}))
        changed = document | {"stages": document["stages"] | {name: table | {"group_b": {key.name: value}}}}
        document = changed if checked(changed) else document
    return document


def _plant(draw):
    plant = draw.choice(PLANTS)
    relay = {"frequency": draw.choice(["50 Hz", "60 Hz"]), "rotation": draw.choice(["ABC", "ABC", "ACB"])}
    if draw.random() < 0.2:
        relay["samples_per_cycle"] = draw.choice([12, 16, 20, 24, 48, 64, 128])
    rating = float(plant["inputs"]["ct"].partition("/")[0])
    machine = {"base_current": typed(draw.uniform(0.4, 1.1) * rating, Kind.CURRENT), "power": "5 MVA"}
    return {"relay": relay, **plant} | ({} if "transformer" in plant else {"machine": machine})


def random_settings(seed, functions=None):
    """One to six stages on a random plant; or else those `functions`, all in service, with no group B."""
    draw = random.Random(seed)
    while True:
        document = _plant(draw)
        ratings = checked(document | {"stages": {"any": {"function": "63", "input": "I11"}}}).ratings
        for number, function in enumerate(functions or draw.choices(list(FUNCTIONS), k=draw.randint(1, 6))):
            document = with_stage(draw, document, f"s{number}", function, ratings) or document
        if functions:
            settings = checked(document)
            if settings and len(dict(settings.enabled_stages())) == len(functions):
                return settings
        elif "stages" in document:
            if draw.random() < 0.25:
                choice = draw.choice([{}, {"group": "B"}, {"group_b_input": draw.choice(BINARY_INPUTS)}])
                document = _with_group_b(draw, document) | {"relay": document["relay"] | choice}
            if settings := checked(document):
                return settings
