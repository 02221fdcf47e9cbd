"""testbench plan, run, case and remake"""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RelaysimError
from relaysim.files.text import counted

if TYPE_CHECKING:
    from relaysim.settings import Settings
    from testbench.devices.driver import Device
    from testbench.plans.coverage import Coverage
    from testbench.results import TestResult

_STYLES = {"pass": "green", "fail": "bold red", "error": "bold red", "skipped": "yellow"}


def plan(
    settings_file: options.SettingsFile,
    output: Annotated[Path, Option("-o", "--out", metavar="PLAN.toml", help="The plan to write.")] = Path(
        "plan.toml"
    ),
    force: Annotated[bool, Option("--force", help="Replace an existing plan.")] = False,
) -> None:
    """Write the commissioning tests that these settings call for."""
    from relaysim.files.output import protect_inputs, write_text
    from testbench.commissioning import write_plan
    from testbench.plans import Plan
    from testbench.plans.coverage import gaps_of_plan
    from testbench.plans.heading import heading_in

    protect_inputs([output], [settings_file])
    try:
        reference = Path(os.path.relpath(settings_file.resolve(), output.resolve().parent))
    except ValueError:  # on another drive
        reference = settings_file.resolve()
    settings = options.load_settings(settings_file)
    text = write_plan(settings, reference.as_posix(), heading_in(output))
    if output.is_file() and not force and output.read_bytes() != text.encode():
        raise RelaysimError(f"{output} exists and may hold your edits; add --force to replace it")
    write_text(output, text)
    written = Plan.load(output, settings)
    for gap in gaps_of_plan(written):
        terminal.warn(gap)
    terminal.say(
        f"Wrote {counted(len(written.entries), 'test')} to {output}. Run them with: testbench run {output}"
    )


def run(
    paths: Annotated[
        list[Path], Argument(metavar="PLAN_OR_DIR...", help="Plans, cases, or folders of them.")
    ],
    settings_file: Annotated[
        Path | None, Option("--settings", metavar="FILE", help="Test these settings instead.")
    ] = None,
    names: Annotated[
        list[str] | None, Option("-k", "--name", help="Only tests whose name has this text.")
    ] = None,
    tags: Annotated[list[str] | None, Option("--tag", help="Only tests with this tag.")] = None,
    url: Annotated[
        str | None, Option("--device", metavar="URL", help="modbus-tcp://HOST:PORT/UNIT or modbus-rtu://PATH")
    ] = None,
    longest: Annotated[str, Option(metavar="TIME", help="With --device, skip longer injections.")] = "30 s",
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Run test plans and cases."""
    from relaysim.files.output import protect_inputs
    from testbench.plans.coverage import coverage_of
    from testbench.plans.running import run_selected, select
    from testbench.results import all_passed, summary

    files = _ResultFiles(junit, report, f"over {url}" if url else "in simulated time")
    with files.outdated_by_an_error(paths[0]):
        settings = options.load_settings(settings_file) if settings_file else None
        selection = select(paths, settings, names or (), tags or ())
        for option in selection.unmatched(names or (), tags or ()):
            terminal.warn(f"{option} selects no test")
        plans, results = selection.plans, []
        protect_inputs(
            [junit, report], [*(plan.path for plan in plans), *(plan.settings.path for plan in plans)]
        )
        with _device(url, longest) as device:
            if device and settings:
                _warn_if_not_in(device, settings)
            for result in terminal.with_progress(
                run_selected(selection, device), len(selection.tests), "Testing"
            ):
                results.append(result)
                if as_json:
                    terminal.print_json(result.as_dict())
            coverage = coverage_of(selection, results, device)
    files.write(results, coverage)
    passed = all_passed(results)
    if as_json:
        for note in coverage.notes():
            terminal.note(note)
    else:
        if coverage.partial:
            terminal.say(f"{coverage.partial}\n", "bold yellow")
        _show(results)
        terminal.say("\n".join(["", *coverage.gaps()]), "yellow")
        terminal.say(
            summary(results) + " (partial run)" * bool(coverage.partial),
            "bold green" if passed else "bold red",
        )
    if not passed:
        raise typer.Exit(terminal.SOME_FAILED)


class _ResultFiles(NamedTuple):
    junit: Path | None
    report: Path | None
    how_run: str

    def write(self, results: Sequence["TestResult"], coverage: "Coverage") -> None:
        from relaysim.files.output import write_text
        from testbench.reports.junit import junit_xml

        if self.junit:
            write_text(self.junit, junit_xml(results, coverage.notes()))
        if self.report:
            from testbench.reports.commissioning import write_commissioning_report

            write_commissioning_report(self.report, results, coverage, self.how_run)

    @contextmanager
    def outdated_by_an_error(self, plan: Path) -> Iterator[None]:
        """Or else CI would publish the files of an earlier run, which passed."""
        from testbench.plans.coverage import Coverage
        from testbench.results import TestResult

        def if_earlier(path: Path | None) -> Path | None:
            return (
                path if path and path.is_file() and path.suffix.lower() in (".xml", ".html", ".htm") else None
            )

        try:
            yield
        except RelaysimError as error:
            earlier = self._replace(junit=if_earlier(self.junit), report=if_earlier(self.report))
            earlier.write(
                [TestResult(str(plan), plan.name, "", "error", message=str(error))], Coverage([], 0, 0, 1)
            )
            raise


def _warn_if_not_in(device: "Device", settings: "Settings") -> None:
    from testbench.devices.driver import CannotRunError
    from testbench.kinds.issued import differences

    with suppress(CannotRunError):
        if not any(differences(settings, device.settings)):
            return
    terminal.warn(f"{settings.path} is not sent to the device, which is tested with its own settings")


@contextmanager
def _device(url: str | None, longest: str) -> Iterator["Device | None"]:
    if url is None:
        yield None
        return
    from firmware_models.settings.units import Kind, to_si
    from relaysim.modbus.master import Master
    from testbench.devices.modbus import ModbusDevice

    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # so that the injection ends, and the breaker is freed
    with Master(url) as master:
        yield ModbusDevice(master, to_si(longest, Kind.TIME))


def _show(results: Sequence["TestResult"]) -> None:
    rows: list[tuple[object, ...]] = []
    for result in results:
        for n, measurement in enumerate(result.measurements):
            verdict = "pass" if measurement.passed else "fail"
            name = result.name if n == 0 else ""
            rows.append(
                (name, measurement.name, *measurement.cells(), terminal.cell(verdict, _STYLES[verdict]))
            )
        if result.message:
            rows.append((result.name, "", "", "", "", terminal.cell(result.verdict, _STYLES[result.verdict])))
    terminal.print_table(("Test", "Measurement", "Expected", "Tolerance", "Measured", "Verdict"), rows)
    for result in results:
        if result.verdict != "pass":
            terminal.say(f"\n{result.verdict}: {result.name}", _STYLES[result.verdict])
            terminal.say(result.explanation())


def case(
    settings_file: options.SettingsFile,
    record: Annotated[Path, Argument(metavar="RECORD", help="A .cfg or .cff file.")],
    output: Annotated[Path, Option("-o", "--out", metavar="DIR", help="The new case's folder.")],
    origin: Annotated[str, Option(help="Why the outcome is right.")] = "",
    mapping: options.Map = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
    extend: options.Extend = None,
    extend_at: options.ExtendAt = None,
) -> None:
    """Turn a record and its settings into a case that expects today's outcome."""
    from testbench.cases import make_case

    how = options.replay_options(options.load_settings(settings_file), mapping, values, extend, extend_at)
    make_case(settings_file, record, output, how, encoding, origin)
    terminal.say(f"Wrote {output}. Check the outcome in {output / 'case.toml'}, then: testbench run {output}")


def remake(folder: Annotated[Path, Argument(metavar="DIR", help="A folder of cases.")]) -> None:
    """Make the records of cases afresh from their scenarios."""
    from testbench.cases import remake_records

    terminal.say(f"Remade {counted(len(list(remake_records(folder))), 'record')}.")
