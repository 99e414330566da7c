"""Commands that read users' logs."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

import typer

from packwatch.assessment.process import dedicate_process
from packwatch.cli.console import say

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry or cycle tables.")]
PackFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The pack description, YAML.")]
# A URL would not survive as a Path.
Logs = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Telemetry or cycle tables: files, folders or URLs."),
]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder for the results.")]
PackUrl = Annotated[str | None, typer.Option(metavar="FILE", help="The pack description, YAML.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")
]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Set unreadable rows aside and go on.")
]


def _show_device(device: dict[str, Any], events: list[dict[str, Any]]) -> None:
    from packwatch.telemetry.logs import DOUBT

    def shown(value: float | None, unit: str) -> str:
        return "not yet known" if value is None else f"{value:.0f} {unit}"

    latest = device["latest"]
    parts = [f"SOC {shown(latest['soc_pct'], '%')}"] if "soc_pct" in latest else []
    parts.append(f"SOH {shown(latest['soh_pct'], '%')}")
    parts.append(f"remaining life {shown(device['remaining_life']['rul_cycles'], 'cycles')}")
    incidents = {event["incident"] for event in events if event["source"] != "system"}
    say(f"{device['device_id']}: {', '.join(parts)}; incidents: {len(incidents)}", "bold")
    for advice in device["advice"]:
        say(f"  {advice['degree']}: {advice['finding']} {advice['action']}", "yellow")
    for doubt in (note for note in device["assumptions"] if note.startswith(DOUBT)):
        say(f"  {doubt}", "yellow")
    notices = (event["evidence"] for event in events if event["source"] == "system")
    for notice in dict.fromkeys(notices):
        say(f"  {notice}")


def conclude(out: str, failed: list[dict[str, Any]]) -> None:
    """Bad input gives exit status 2, also when the other devices have their results."""
    from packwatch.core.locations import Location
    from packwatch.telemetry.intake import Failure, lacking

    say(f"Results are in {Location.of(out)}")
    if failed:
        say(f"Error: {lacking([Failure(**each) for each in failed])}", "red", stderr=True)
        raise typer.Exit(2)


def assess(
    files: Logs,
    out: Out,
    pack: PackUrl = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    model: Annotated[str | None, typer.Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    skip_bad_rows: SkipBadRows = False,
    state: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Keep state there, and next time read only what is new."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate SOC, SOH and remaining life from logs, and warn of faults."""
    dedicate_process()
    from packwatch.assessment.run import write_assessment

    summary, events = write_assessment(
        files,
        out,
        pack=pack,
        capacity_ah=capacity_ah,
        model=model,
        report=not no_report,
        skip_bad_rows=skip_bad_rows,
        state=state,
        scheduler=scheduler,
        progress=True,
    )
    events_of = defaultdict(list)
    for event in events:
        events_of[event["device_id"]].append(event)
    for device in summary["devices"]:
        _show_device(device, events_of[device["device_id"]])
    conclude(out, summary["failed"])
