"""`packwatch edge`: the service on a gateway, and the commands that look after it."""

import getpass
import json
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.cli.logs import Files, PackFile, SkipBadRows
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.edge.site import Gateway

app = typer.Typer(no_args_is_help=True, help="Watch and protect packs from a gateway beside them.")

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file, YAML.")]
Device = Annotated[str, typer.Argument(metavar="DEVICE", help="A pack's device_id.")]


def _gateway(site: Path) -> "Gateway":
    from packwatch.edge.site import Gateway

    return Gateway.load(site)


@contextmanager
def _reading_store(gateway: "Gateway") -> Iterator[Path]:
    try:
        yield gateway.state_folder
    except sqlite3.Error as error:
        cure = "Run this as the service's user, and check the disk"
        raise InputError(gateway.state_folder, f"it cannot be read ({error})", cure) from None


@app.command()
def run(site: SiteFile) -> None:
    """Read the packs, protect them, store and report, until stopped."""
    from packwatch.edge.service import Service

    Service(_gateway(site)).run()


@app.command()
def check(site: SiteFile) -> None:
    """Check a site file and every file and bundle that it names, and print what is in force."""
    from packwatch.core.settings import load_settings
    from packwatch.edge.inputs.register_map import RegisterMap
    from packwatch.edge.updates.check import check_site_bundle, check_updates

    gateway = _gateway(site)
    content = gateway.site.model_dump(mode="json")
    for pack, shown in zip(gateway.site.packs, content["packs"], strict=True):
        gateway.nameplate(pack)
        shown["protection"] = gateway.profile(pack).model_dump()
        if pack.input.type == "modbus":
            registers = load_settings(RegisterMap, gateway.folder / pack.input.register_map)
            shown["input"]["register_map"] = registers.model_dump()
    content["found"] = {"bundle": check_site_bundle(gateway), "updates": check_updates(gateway)}
    say(json.dumps(content, indent=2, ensure_ascii=False))


@app.command()
def install(
    site: SiteFile,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="An exported release.")],
) -> None:
    """Install a signed release from a folder, whether or not the service runs."""
    from packwatch.edge.updates.from_folder import install_from_folder

    install_from_folder(_gateway(site), folder, say)


@app.command()
def replay(
    files: Files,
    pack: PackFile = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Print the events and commands that the service would have given for a log."""
    from packwatch.edge.replay import replay_logs

    if not replay_logs(
        files, pack=pack, capacity_ah=capacity_ah, model=model, skip_bad_rows=skip_bad_rows
    ):
        raise typer.Exit(1)


@app.command()
def status(site: SiteFile) -> None:
    """Print the running service's status as JSON. Exits with 1 unless its health is ok."""
    from packwatch.edge.control import ask_service

    content = ask_service(_gateway(site).state_folder, {"command": "status"})
    say(json.dumps(content, indent=2, ensure_ascii=False))
    raise typer.Exit(content["health"] != "ok")


@app.command()
def reset(
    site: SiteFile,
    device: Device,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who inspected the pack.")] = None,
) -> None:
    """Release a pack's latched stops. Exits with 1 if a reading is still past its limit."""
    from packwatch.edge.control import ask_service

    message = {"command": "reset", "device_id": device, "by": by or getpass.getuser()}
    reply = ask_service(_gateway(site).state_folder, message)
    say(f"Released: {', '.join(reply['released']) or 'nothing'}")
    if not reply["stored"]:
        say("The store cannot be written, so a restart may bring the latches back.", "yellow")
    if reply["remaining"]:
        say(f"Still past the limit: {', '.join(reply['remaining'])}", "red")
        raise typer.Exit(1)


@app.command()
def events(
    site: SiteFile,
    after: Annotated[int, typer.Option(min=0, max=2**62, help="Begin after this sequence.")] = 0,
) -> None:
    """Print the stored events and commands as JSON Lines."""
    from packwatch.edge.store.database import Database

    with _reading_store(_gateway(site)) as folder, closing(Database(folder)) as database:
        sys.stdout.writelines(json.dumps(record) + "\n" for record in database.records(after))


@app.command()
def export(
    site: SiteFile,
    device: Device,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
) -> None:
    """Write a pack's stored samples as the table of T/JES 013 Annex A."""
    from packwatch.edge.store.export import export_annex_a

    gateway = _gateway(site)
    zones = {pack.device_id: pack.timezone for pack in gateway.site.packs}
    with _reading_store(gateway) as folder:
        rows = export_annex_a(folder, device, zones.get(device, "UTC"), out)
    say(f"{rows} rows are in {out}")
