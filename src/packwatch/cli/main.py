"""The `packwatch` command. Exit status: 0 done, 1 a gate or check failed, 2 bad input or usage."""

import sys
from typing import Annotated

import typer

from packwatch.cli import (
    benchmark,
    cells,
    compare,
    conformance,
    data,
    edge,
    logs,
    pipelines,
    release,
    retrain,
    serve,
)
from packwatch.cli.console import say
from packwatch.core.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (logs.assess, pipelines.demo, pipelines.init, pipelines.run, pipelines.gate):
    app.command()(command)
app.command()(retrain.retrain)
app.command()(compare.compare)
app.command()(conformance.conformance)
app.command()(data.ingest)
app.command()(cells.calibrate)
app.command()(cells.procedures)
app.command()(benchmark.benchmark)
app.command()(serve.serve)
app.add_typer(release.app, name="release")
app.add_typer(data.app, name="data")
app.add_typer(edge.app, name="edge")
app.command(hidden=True)(pipelines.stage)


def _show_version(wanted: bool) -> None:
    if wanted:
        from packwatch.core.version import release_version

        say(f"packwatch {release_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Predictive maintenance for LiFePO4 battery packs."""


def main() -> None:
    try:
        app(prog_name="packwatch")
    except InputError as error:
        say(f"Error: {error}", "red", stderr=True)
        sys.exit(2)
    except OSError as error:
        cure = "Check the path, its permissions and the free space"
        problem = InputError(error.filename or "packwatch", error.strerror or str(error), cure)
        say(f"Error: {problem}", "red", stderr=True)
        sys.exit(2)
