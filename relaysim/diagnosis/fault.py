"""The fault that a replay names."""

from dataclasses import dataclass
from typing import Any

_DIGITS = {"inception": 4, "cleared": 4, "line_fraction": 4}


@dataclass(frozen=True)
class Fault:
    """In seconds from the first sample, primary RMS amperes, and metres. What is unknown is None."""

    type: str | None = None
    """AG, BG, CG, AB, BC, CA, ABG, BCG, CAG or ABC."""
    inception: float | None = None
    cleared: float | None = None
    current: float | None = None
    """In the highest faulted phase, with its load and without its DC offset."""
    distance: float | None = None
    spread: float | None = None
    """By how much the distance may be out either way, if the line's data are right."""
    line_fraction: float | None = None
    """The distance as a share of the line, which needs no length."""
    earth_current: float | None = None
    winding: int = 1
    """Whose CTs give the type and the currents."""
    remarks: tuple[str, ...] = ()
    """Why something is unknown, and what else the record has."""

    def as_dict(self) -> dict[str, Any]:
        rounded = {
            key: round(value, _DIGITS.get(key, 1)) if isinstance(value, float) else value
            for key, value in vars(self).items()
        }
        return rounded | {"remarks": list(self.remarks)}
