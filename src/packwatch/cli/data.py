"""Commands that bring data in."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.cli.logs import Logs, Out, PackUrl, Scheduler, SkipBadRows, fail_on
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.telemetry.ingest import DeviceReport

app = typer.Typer(no_args_is_help=True, help="The public measured data.")

_DEVICES_SHOWN = 20


def _show_device(device: "DeviceReport") -> None:
    from packwatch.telemetry.logs import DOUBT

    quality = device.quality
    say(
        f"{device.device_id}: {quality.rows:,} rows; {quality.rejected_rows:,} rejected, "
        f"{quality.repeated_rows:,} repeated; {sum(quality.invalid_values.values()):,} invalid "
        "values",
        "bold",
    )
    for assumption in device.assumptions:
        say(f"  {assumption}", "yellow" if assumption.startswith(DOUBT) else None)


def ingest(
    files: Logs,
    out: Out,
    pack: PackUrl = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    annex_a: Annotated[
        bool, typer.Option("--annex-a", help="Also write the table of T/JES 013 Annex A.")
    ] = False,
    skip_bad_rows: SkipBadRows = False,
    scheduler: Scheduler = None,
) -> None:
    """Convert logs to Packwatch's format, and report on their quality."""
    from packwatch.assessment.description import describe_pack
    from packwatch.core.locations import Location
    from packwatch.telemetry import ingest as ingesting

    description, _ = describe_pack(pack, capacity_ah)
    report = ingesting.ingest(
        files, description, out, skip_bad_rows=skip_bad_rows, annex_a=annex_a, scheduler=scheduler
    )
    for device in report.devices[:_DEVICES_SHOWN]:
        _show_device(device)
    if len(report.devices) > _DEVICES_SHOWN:
        say(f"{ingesting.QUALITY_FILE} has all {len(report.devices)} devices.")
    say(f"Results are in {Location.of(out)}")
    fail_on([failure.model_dump() for failure in report.failed])


@app.command("list")
def list_sets() -> None:
    """Show each set with its size, credit and licence."""
    from packwatch.datasets.public.catalogue import PUBLIC_SETS
    from packwatch.datasets.public.fetch import files_of

    for name, public in PUBLIC_SETS.items():
        say(f"{name} ({sum(file.size_bytes for file in files_of(name)) / 1e6:.1f} MB)", "bold")
        say(f"  {public.credit_line}")


@app.command()
def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="As `data list` shows.")],
    base_url: Annotated[
        str, typer.Option(metavar="URL", help="A mirror that serves OWNER/REPOSITORY/COMMIT/PATH.")
    ] = "https://raw.githubusercontent.com",
) -> None:
    """Download public sets into the folder that PACKWATCH_DATA names, and check their hashes."""
    from packwatch.core.progress import with_progress
    from packwatch.datasets.public.catalogue import PUBLIC_SETS
    from packwatch.datasets.public.fetch import download, files_of, write_cell_index

    wanted = {name: files_of(name) for name in names}
    if not os.environ.get("PACKWATCH_DATA"):
        raise InputError("PACKWATCH_DATA", "it is not set", "Set it to a folder for the data")
    root = Path(os.environ["PACKWATCH_DATA"]).expanduser()
    for name, files in wanted.items():
        public = PUBLIC_SETS[name]
        say(f"Credit:  {public.credit}\nLicence: {public.licence}")
        new = sum(download(file, base_url, root) for file in with_progress(files, name, len(files)))
        write_cell_index(name, root)
        say(f"{root / public.folder}: {len(files)} files match their hashes, {new} downloaded")
