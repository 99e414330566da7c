"""`packwatch release token` and `packwatch release key`."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.cli.serve import open_releases
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.server.hub import Hub

Why = Annotated[str, typer.Option(help="The reason, for the audit log.")]
Names = Annotated[list[str], typer.Argument(metavar="NAME...")]

token_app = typer.Typer(no_args_is_help=True, help="Tokens of gateways and operators.")
key_app = typer.Typer(help="Show the public key for site files, or change the signing key.")


def operator() -> str:
    from packwatch.release.audit import current_user

    return current_user()


def log_in_registry(hub: "Hub", model: str | None) -> None:
    """The change stands either way."""
    from packwatch.server.settling import settle

    try:
        settle(hub, model)
    except InputError as error:
        later = "The server, or a later command, will write it"
        say(f"Done, but not yet in the audit log. {later}. {error}", "yellow", stderr=True)


@token_app.command()
def add(
    names: Names,
    pipeline: Annotated[
        str | None, typer.Option(help="For gateways: the pipeline whose releases they get.")
    ] = None,
    as_operator: Annotated[bool, typer.Option("--operator", help="For operators.")] = False,
) -> None:
    """Print a new token for each name, one a line. It cannot be shown again."""
    if (pipeline is None) != as_operator:
        cure = "Give either --pipeline NAME, for gateways, or --operator"
        raise InputError("packwatch release token add", "a token has one role", cure)
    hub = open_releases(pipeline)
    typer.echo("\n".join(hub.enrol(names, pipeline, operator()).values()))
    log_in_registry(hub, None)


@token_app.command()
def revoke(names: Names, why: Why) -> None:
    """End tokens at once. A revoked gateway's reports no longer count in any release."""
    hub = open_releases()
    from packwatch.server import tokens

    with hub.database.writing() as sql:
        tokens.revoke(sql, names, operator(), why)
    say(f"Revoked: {', '.join(names)}")
    log_in_registry(hub, None)


@token_app.command("list")
def list_tokens() -> None:
    """Show who has a token."""
    hub = open_releases()
    from packwatch.cli.release_status import show_table
    from packwatch.server import tokens

    def day(seconds: float | None) -> str:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d}" if seconds else ""

    with hub.database.reading() as sql:
        rows = [
            [each.name, each.role, each.model or "", day(each.created_s), day(each.revoked_s)]
            for each in tokens.holders(sql)
        ]
    show_table(["Name", "Role", "Pipeline", "Added", "Revoked"], rows)


@key_app.callback(invoke_without_command=True)
def key(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        typer.echo(open_releases().public_key())


@key_app.command()
def rotate(why: Why) -> None:
    """Make a new key. The old one signs too, and hands each gateway over at its next poll."""
    hub = open_releases()
    typer.echo(hub.keyring.rotate(operator(), why).public_key)
    log_in_registry(hub, None)


@key_app.command()
def retire(
    why: Why,
    force: Annotated[
        bool, typer.Option("--force", help="Even if some gateways know only an old key.")
    ] = False,
) -> None:
    """Delete every key but the newest."""
    hub = open_releases()
    say(f"Retired: {', '.join(hub.keyring.retire(operator(), why, force=force))}")
    log_in_registry(hub, None)
