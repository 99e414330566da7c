"""`packwatch release`. The commands work on the workspace, whether or not the server runs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli import release_access
from packwatch.cli.console import say
from packwatch.cli.pipelines import Name
from packwatch.cli.release_access import Why, log_in_registry, operator
from packwatch.cli.serve import open_releases

if TYPE_CHECKING:
    from packwatch.server.hub import Hub

app = typer.Typer(no_args_is_help=True, help="Release a model to gateways, in waves.")
app.add_typer(release_access.token_app, name="token")
app.add_typer(release_access.key_app, name="key")


def _show(hub: "Hub", model: str, version: int) -> None:
    from packwatch.cli.release_status import show_release
    from packwatch.server.fleet_view import fleet_view

    show_release(next(r for r in fleet_view(hub, model).releases if r.version == version))


@app.command()
def start(
    name: Name,
    why: Why,
    version: Annotated[int | None, typer.Option(help="By default the newest.")] = None,
) -> None:
    """Begin the gray release of a version that has passed the gate, in shadow."""
    hub = open_releases(name)
    from packwatch.server import operations

    release = operations.start(hub, name, version, operator(), why)
    log_in_registry(hub, name)
    _show(hub, name, release.version)


@app.command()
def advance(
    name: Name,
    why: Why,
    waive: Annotated[
        str | None,
        typer.Option(metavar="STEP", help="Accept that this, the present step, lacks evidence."),
    ] = None,
) -> None:
    """Judge the present step now, and take the next. Exit status 1 if it holds or rolls back."""
    hub = open_releases(name)
    from packwatch.server import operations

    outcome = operations.advance(hub, name, operator(), why, waive)
    log_in_registry(hub, name)
    _show(hub, name, outcome.release.version)
    if outcome.release.stage == "rolled_back":
        say(f"Rolled back: {outcome.judgement.reason}", "bold red")
    elif not outcome.advanced:
        waiver = f"--waive {outcome.release.step_name}"
        say(f"Held. Wait for the evidence, or accept its lack on the record: {waiver}", "yellow")
    raise typer.Exit(0 if outcome.advanced else 1)


@app.command()
def rollback(
    name: Name,
    why: Why,
    version: Annotated[int | None, typer.Option(help="By default the last one started.")] = None,
) -> None:
    """Withdraw a version for good. Gateways go back to the one before at their next poll."""
    hub = open_releases(name)
    from packwatch.server import operations

    release = operations.roll_back(hub, name, version, operator(), why)
    say(f"{release} is rolled back. Export again for any offline site that has it.")
    log_in_registry(hub, name)


@app.command()
def status(
    name: Annotated[str | None, typer.Argument(metavar="[PIPELINE]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="With every gateway and pack.")] = False,
) -> None:
    """Show the releases, the evidence on the present step, the gateways and the history."""
    hub = open_releases(name)
    from packwatch.cli.release_status import show_fleet
    from packwatch.server.fleet_view import fleet_view

    view = fleet_view(hub, name)
    if as_json:
        typer.echo(json.dumps(view.model_dump(mode="json"), indent=2))
    else:
        show_fleet(view)


@app.command()
def export(name: Name, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the full release, signed, to a folder for `packwatch edge install`."""
    hub = open_releases(name)
    from packwatch.server import manifests

    manifest = manifests.export(hub, name, folder)
    what = f"version {manifest.active.version}" if manifest.active else "withdrawals only"
    say(f"Exported {name}, {what}, to {folder}. Install it by {manifest.expires:%Y-%m-%d}.")
