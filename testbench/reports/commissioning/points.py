"""One test's table: at each point, what was injected, and the deviation against its tolerance."""

import re

from relaysim.report.page import Block, Cell
from testbench.results import Limit, Measurement, TestResult

_JOINT = re.compile(r"(?<=\d) (?=[A-Za-z%])|(?<=[@IVABCN23]) (?=[-\d])")
STYLES = {"pass": "good", "fail": "bad", "error": "bad", "skipped": ""}
_NUMBERS = ("Point", "Injected", "Expected", "Measured", "Deviation", "Tolerance", "Verdict")
_OUTCOMES = ("Point", "Injected", "Expected", "Found", "Verdict")


def points_block(number: int, result: TestResult) -> Block:
    has_numbers = any(isinstance(one.expected, Limit) for one in result.measurements)
    rows = [_row(one, has_numbers) for one in result.measurements]
    throughout = result.throughout and f"Throughout: {result.throughout}"
    notes = [
        throughout,
        result.message,
        result.timeline and Cell(f"What the relay did:\n{result.timeline}", "timeline"),
    ]
    headings: tuple[str, ...] = _NUMBERS if has_numbers else _OUTCOMES
    layout = "numbers" if has_numbers else "outcomes"
    if result.kind == "settings":
        headings, rows = ("Setting", "As issued", "In the relay", "Verdict"), [(r[0], *r[2:]) for r in rows]
        layout = ""
    return Block(
        f"{number}. {result.name}: {result.verdict}",
        list(filter(None, notes)),
        headings if rows else (),
        rows,
        style=f"whole points {layout} {STYLES[result.verdict]}",
        anchor=f"test-{number}",
    )


def _row(measurement: Measurement, has_numbers: bool) -> tuple[object, ...]:
    (expected, tolerance, measured), limit = measurement.cells(), measurement.expected
    verdict = Cell("pass", "good") if measurement.passed else Cell("fail", "bad")
    if isinstance(limit, Limit) and limit.turns:
        expected += f"\n{limit.show_secondary(limit.expected)}"
        if isinstance(measurement.measured, float):
            measured += f"\n{limit.show_secondary(measurement.measured)}"
    against = (deviation_of(measurement), tolerance and f"±{tolerance}") if has_numbers else ()
    return *map(unbroken, (measurement.name, measurement.injected, expected, measured, *against)), verdict


def unbroken(text: str) -> str:
    """No line ends between a number and its unit, or between an input and its value."""
    return _JOINT.sub("\N{NO-BREAK SPACE}", text)


def deviation_of(measurement: Measurement, separator: str = "\n") -> str:
    """In its own unit, and in % of the expected value."""
    deviation, limit = measurement.deviation, measurement.expected
    if deviation is None or isinstance(limit, str):
        return ""
    # What lies below the digits of the measured value is the noise of arithmetic.
    deviation = (
        float(f"{deviation:.3g}") if abs(deviation) > 1e-6 * (abs(limit.expected) + limit.tolerance) else 0.0
    )
    size = "+" * (deviation > 0) + limit.show(deviation)
    return size + (
        f"{separator}({100 * deviation / abs(limit.expected):+.2f} %)" if limit.expected and deviation else ""
    )
