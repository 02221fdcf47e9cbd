"""Writes the reference pages from the code: python docs/reference/generate.py"""

from pathlib import Path
from typing import Literal, get_args, get_origin

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Quantity
from firmware_models.settings.ratings import General, Inputs, Machine, Transformer
from firmware_models.stage import StageSettings
from relaysim.sepam.point_list import OURS, points
from relaysim.sepam.profiles import PROFILES, SEPAM_40
from relaysim.settings.sections import BreakerSettings, ModbusSettings
from testbench import scenario
from testbench.campaign.events import Site
from testbench.kinds import KINDS
from testbench.kinds.base import Test
from testbench.plant import transformer
from testbench.scheme import description

_NOTE = "Made from the code by `python docs/reference/generate.py`."


def _allowed(annotations):
    for annotation in annotations:
        if isinstance(annotation, Quantity) and annotation.low:
            yield f"{annotation.low} to {annotation.high}"
        elif get_origin(annotation) is Literal:
            yield from map(str, get_args(annotation))
        else:
            yield from _allowed(get_args(annotation))


def _keys(model, skip=()):
    for key, field in model.model_fields.items():
        if key not in skip:
            usual = None if field.is_required() or field.default_factory else field.default
            text = f"**`{key}`**" if field.is_required() else f"`{key}`"
            if usual not in (None, "", ()) and (key, usual) != ("slope", 0.0):  # 87T's depends on its style
                text += f" = {str(usual).lower() if isinstance(usual, bool) else usual}"
            allowed = ", ".join(dict.fromkeys(_allowed([*field.metadata, field.annotation])))
            yield text + (f" ({allowed})" if allowed else "")


def _table(headings, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (headings, ["---"] * len(headings), *rows))


def _section(title, models, skip=()):
    return f"## {title}\n\n" + _table(
        ("", "Keys"), ((name, "; ".join(_keys(model, skip))) for name, model in models.items())
    )


def keys_page():
    sections = {"relay": General, "inputs": Inputs, "transformer": Transformer, "machine": Machine}
    sections |= {"breaker": BreakerSettings, "modbus": ModbusSettings}
    plant = {"top level": scenario.Scenario, "feeder": scenario.FeederFault, "motor": scenario.MotorEvent}
    plant |= {"plant": transformer.TransformerPlant, "event": transformer.Event, "cts.NAME": scenario.CtPlate}
    plant |= {"high_impedance": scenario.Parallel, "a campaign's --plant file": Site}
    network = {"top level": description.Description, "source": description.Source, "cable": description.Cable}
    network |= {
        "transformer": description.TransformerLink,
        "breaker": description.BreakerLink,
        "load": description.Load,
    }
    network |= {"motor": description.Motor, "relay": description.RelayAt}
    parts = [
        f"# All keys\n\nRequired keys are bold; defaults follow `=`, and ranges are in brackets. {_NOTE}",
        _section("Sections of a settings file", sections),
        _section(
            "Stages",
            {", ".join(family.functions): family for family in FUNCTIONS.values()},
            StageSettings.model_fields,
        ),
        _section("Tests", {"every kind": Test}),
        _section("Each kind of test", KINDS, Test.model_fields),
        _section("Scenarios", plant),
        _section("Schemes", network),
    ]
    return "\n\n".join(parts) + "\n"


def registers_page():
    def table(title, chosen):
        rows = [point.cells() for point in chosen]
        return f"## {title}\n\n" + _table(
            ("Word", "Bit", "Access", "Point", "Format", "Source"), ((r[0], r[2], *r[4:]) for r in rows)
        )

    parts = [
        f"# Register map\n\nWords are hexadecimal. `relaysim registers SETTINGS` gives it for your stages. {_NOTE}"
    ]
    parts += [
        table(name, (point for point in points(profile) if point.source != OURS))
        for name, profile in PROFILES.items()
    ]
    parts.append(
        table(
            "Our extension, in both profiles", (point for point in points(SEPAM_40) if point.source == OURS)
        )
    )
    return "\n\n".join(parts) + "\n"


PAGES = {"keys.md": keys_page, "registers.md": registers_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), "utf-8", newline="\n")
