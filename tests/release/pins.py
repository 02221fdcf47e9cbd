"""Pins, and the rule that compares them with the present: additions pass, and every other change fails."""

import json
import math
from pathlib import Path

RELEASES = sorted(pins.parent for pins in Path(__file__).parent.glob("*/pins"))
REQUIRED = "(required)"
"""The one kind of list that may shrink and must not grow: what a caller has to give."""


def load(release, name):
    return json.loads((release / "pins" / f"{name}.json").read_text("utf-8"))


def save(release, name, facts):
    """One line for each key, so that a search for a name shows all that is pinned of it."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in facts.items())
    (release / "pins").mkdir(exist_ok=True)
    (release / "pins" / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")


def growing(names):
    """Names in a form to which more may be added. A plain list must stay as it is."""
    return dict.fromkeys(names, 1)


def breaks(pinned, now, tolerance=1e-9, place=""):
    """Each way in which `now` lacks or contradicts `pinned`, in words."""
    if isinstance(pinned, dict) and isinstance(now, dict):
        found = []
        for key, value in pinned.items():
            if key not in now:
                found.append(f"{place}/{key} is gone")
            elif key == REQUIRED:
                found += [f"{place} now requires {name}" for name in now[key] if name not in value]
            else:
                found += breaks(value, now[key], tolerance, f"{place}/{key}")
        return found
    if isinstance(pinned, list) and isinstance(now, list) and len(pinned) == len(now):
        pairs = enumerate(zip(pinned, now, strict=True))
        return [one for n, pair in pairs for one in breaks(*pair, tolerance, f"{place}/{n}")]
    if isinstance(pinned, float) and type(now) in (int, float):
        same = math.isclose(pinned, now, rel_tol=tolerance)
    else:
        same = pinned == now and isinstance(pinned, bool) == isinstance(now, bool)
    return [] if same else [f"{place} was {pinned!r}, and is {now!r}"]
