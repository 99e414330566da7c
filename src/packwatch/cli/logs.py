"""Commands that read users' logs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from packwatch.assessment.process import dedicate_process
from packwatch.cli.console import say

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry or cycle tables.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
PackFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The pack description, YAML.")]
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


def assess(
    files: Files,
    out: Out,
    pack: PackFile = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    skip_bad_rows: SkipBadRows = False,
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
        progress=True,
    )
    for device in summary["devices"]:
        _show_device(device, [e for e in events if e["device_id"] == device["device_id"]])
    say(f"Results are in {out}")
