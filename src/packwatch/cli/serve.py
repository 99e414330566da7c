"""`packwatch serve`, and the opening of a workspace's releases for it and `packwatch release`."""

import logging
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.server.hub import Hub


def open_releases(model: str | None = None) -> "Hub":
    """Of the workspace around the working folder. `model` must be one that it knows."""
    if missing := [n for n in ("fastapi", "filelock", "mlflow", "uvicorn") if not find_spec(n)]:
        cure = 'Install the training extra: pip install ".[train]" in a clone of Packwatch'
        raise InputError("packwatch", f"this command needs {', '.join(missing)}", cure)
    from packwatch.workspace.releases import check_model, open_hub
    from packwatch.workspace.settings import workspace_around

    hub = open_hub(workspace_around(Path()))
    if model is not None:
        check_model(hub, model)
    return hub


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record), stderr=True)  # gateways' words are in it, and stay text


def serve(
    host: Annotated[str, typer.Option(help="The IP address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8470,
    tls_cert: Annotated[Path | None, typer.Option(help="A certificate chain, as PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key, as PEM.")] = None,
    no_tls: Annotated[
        bool, typer.Option("--no-tls", help="Allow plain HTTP beyond loopback, behind a proxy.")
    ] = False,
) -> None:
    """Serve releases to gateways, take their reports, and judge each gray release."""
    hub = open_releases()
    from packwatch.server.listening import Server

    handler = _Lines()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    for name in ("packwatch.server", "uvicorn"):
        logger = logging.getLogger(name)
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False
    public_key = hub.public_key()
    server = Server(hub, host, port, certificate=tls_cert, key=tls_key, no_tls=no_tls)
    say(f"Serving on {server.url}\nPublic key: {public_key}")
    server.run()
