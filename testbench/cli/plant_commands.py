"""testbench synth, testbench campaign"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from relaysim.console import options, sharing, terminal

_BUILT_IN = ", ".join(sorted(path.stem for path in (Path(__file__).parents[1] / "scenarios").glob("*.toml")))
_MOST_WRONG_SHOWN = 10


def synth(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help=f"A TOML file, or one of: {_BUILT_IN}.")],
    output: Annotated[Path, Option("-o", "--out", metavar="FILE.cfg", help="The record to write.")],
    file_type: Annotated[str, Option("--format", help="ASCII, BINARY, BINARY32 or FLOAT32.")] = "BINARY",
) -> None:
    """Make a waveform from a scenario."""
    from relaysim.records.writing import record_files, write_record
    from testbench.scenario import synthesise

    record_files(output)
    record = synthesise(scenario)
    write_record(record, output, file_type)
    terminal.say(f"Wrote {output}: {record.duration:.3f} s of {', '.join(c.name for c in record.analog)}")


def campaign(
    settings_file: options.SettingsFile,
    events: Annotated[int, Option("-n", "--events", min=1, max=10_000_000, help="How many events.")] = 500,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 1,
    plant: Annotated[
        Path | None, Option(metavar="FILE", help="The transformer's impedance and its CTs.")
    ] = None,
    with_textbook: Annotated[bool, Option("--textbook", help="Also run with the detectors off.")] = False,
    save: Annotated[Path, Option(metavar="DIR", help="Where wrong cases are saved.")] = Path("wrong-cases"),
    changes: options.Set = None,
    report: options.Report = None,
    as_json: options.Json = False,
    jobs: sharing.Jobs = None,
    cluster: sharing.Cluster = None,
    resume: sharing.Resume = None,
) -> None:
    """Count false and missed trips of 87T and 64REF over seeded random events."""
    from relaysim.files.output import protect_inputs
    from testbench.campaign.judging import Campaign, judged_stages, textbook
    from testbench.campaign.site import load_site
    from testbench.campaign.tally import HEADINGS, KIND_HEADINGS, table_rows, tally

    settings = options.load_settings(settings_file, changes)
    protect_inputs([report], [settings_file, plant])
    judged_stages(settings)
    configurations = {"as set": settings} | ({"textbook": textbook(settings)} if with_textbook else {})
    run = Campaign(configurations, load_site(plant), seed, save)
    identity = ("campaign", settings.document, run.site, seed, with_textbook, save)
    tallies = tally(
        sharing.Sharing(jobs, cluster, resume).run("Simulating", run, range(events), identity, int)
    )
    rows = [{"configuration": key[0], "stage": key[1], **counts.as_dict()} for key, counts in tallies.items()]
    wrong = [
        f"{row['stage']}: {text}" for row in rows if row["configuration"] == "as set" for text in row["wrong"]
    ]
    title = f"{events:,} events on {settings.name}, seed {seed}"
    if report:
        from testbench.reports.campaign import write_campaign_report

        write_campaign_report(report, settings, title, tallies)
    if as_json:
        terminal.print_json({"events": events, "seed": seed, "stages": rows})
    else:
        terminal.say(title + "\n", "bold")
        terminal.print_table(HEADINGS, table_rows(tallies))
        for stage in judged_stages(settings):
            terminal.say(f"\n{stage}, as set\n", "bold")
            terminal.print_table(KIND_HEADINGS, tallies["as set", stage].kind_rows())
        if wrong:
            terminal.say(
                "\n" + "\n".join(wrong[:_MOST_WRONG_SHOWN]) + f"\nEvery wrong case is saved in {save}.", "red"
            )
    if wrong:
        raise typer.Exit(terminal.SOME_FAILED)
