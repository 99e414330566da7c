"""Commands that build and judge pipelines. They need the training extra."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from packwatch.cli.console import console, say
from packwatch.cli.logs import Scheduler
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.evaluation.verdict import Verdict
    from packwatch.workspace.pipeline import Pipeline

Name = Annotated[
    str, typer.Argument(metavar="PIPELINE", help="A name in pipelines/, such as demo.")
]

_DEMO_FOLDER = Path("packwatch-demo")
_OUTCOME_STYLES = {"fail": "bold red", "waived": "yellow"}


def require_training_extra() -> None:
    if missing := [name for name in ("dvc", "mlflow", "sklearn", "torch") if not find_spec(name)]:
        cause = f"this command needs {', '.join(missing)}"
        cure = 'Install the training extra: pip install ".[train]" in a clone of Packwatch'
        raise InputError("packwatch", cause, cure)


def open_pipeline(name: str, start: Path = Path()) -> "Pipeline":
    require_training_extra()
    from packwatch.workspace.pipeline import Pipeline

    return Pipeline.open(name, start)


def _show_verdict(verdict: "Verdict") -> None:
    from packwatch.report.verdict import HEADINGS, check_cells, headline, remarks

    table = Table(*HEADINGS, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.columns[0].overflow = "fold"
    for check in verdict.checks:
        table.add_row(*check_cells(check), style=_OUTCOME_STYLES.get(check.outcome))
    console().print(table)
    for remark in remarks(verdict):
        say(remark)
    say(headline(verdict), "bold green" if verdict.passed else "bold red")


def _run(pipeline: "Pipeline", *, register: bool = True) -> "Verdict":
    from packwatch.core.settings import load_record
    from packwatch.release.registration import REGISTRATION_NAME, Registration
    from packwatch.workspace.run import run_pipeline
    from packwatch.workspace.settings import open_registry
    from packwatch.workspace.stages import gate

    run_pipeline(pipeline, register=register)
    verdict = gate(pipeline)
    _show_verdict(verdict)
    say(f"Bundle:   {pipeline.bundle}\nResults:  {pipeline.results}")
    if register:
        entry = load_record(Registration, pipeline.results / REGISTRATION_NAME, "Run it again")
        say(f"Registry: {open_registry(pipeline.root).place}")
        version = f"{entry.name} version {entry.version}"
        say(f"Registered {entry.bundle_number} as {version}, {entry.stage}")
    return verdict


def _rehearse_releases(pipeline: "Pipeline", verdict: "Verdict") -> bool:
    from packwatch.conformance.checks import TrialError
    from packwatch.conformance.drill.run import run_drill

    folder = pipeline.build / "drill"
    say("\nRelease drill: a server and two gateways on loopback, with simulated packs", "bold")
    try:
        drill = run_drill(pipeline.bundle, folder, verdict=verdict, tell=say)
    except TrialError as error:
        say(f"Drill: FAIL. {error} The logs are in {folder}", "bold red")
        return False
    if drill.succeeded:
        say("Drill: PASS. Version 1 is on all gateways; version 2 was rolled back", "bold green")
    else:
        say("Drill: FAIL. The releases did not end as they should", "bold red")
    say(f"To see more, go to {folder} and run: packwatch release status {drill.good.model}")
    return drill.succeeded


def demo(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help=f"By default this workspace, or else {_DEMO_FOLDER}."),
    ] = None,
) -> None:
    """Simulate, train, gate, release, and roll back a bad model, with no data of your own."""
    require_training_extra()
    from packwatch.workspace.create import create_workspace
    from packwatch.workspace.settings import find_workspace

    root = folder or find_workspace(Path()) or _DEMO_FOLDER
    create_workspace(root)
    pipeline = open_pipeline("demo", root)
    verdict = _run(pipeline)
    raise typer.Exit(0 if verdict.passed and _rehearse_releases(pipeline, verdict) else 1)


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Make a workspace, in or outside git. Existing files are kept."""
    require_training_extra()
    from packwatch.workspace.create import create_workspace

    added = create_workspace(folder)
    say(f"{folder.resolve()} is a workspace; files added: {len(added)}")
    say("Next, in that folder: packwatch run demo")


def run(
    name: Name,
    no_register: Annotated[
        bool, typer.Option("--no-register", help="Stop after the gate, as for a pull request.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Build the dataset, train, evaluate, gate and register, repeating only what changed."""
    if scheduler:
        from packwatch.core.parallel import SCHEDULER_VARIABLE

        # Stages inherit it. In their commands, it would make DVC take them for changed.
        os.environ[SCHEDULER_VARIABLE] = scheduler
    verdict = _run(open_pipeline(name), register=not no_register)
    raise typer.Exit(0 if verdict.passed else 1)


def gate(name: Name) -> None:
    """Judge the stored evaluation against the policy. Builds nothing; exit status 1 if it fails."""
    pipeline = open_pipeline(name)
    from packwatch.workspace import stages

    verdict = stages.gate(pipeline)
    _show_verdict(verdict)
    raise typer.Exit(0 if verdict.passed else 1)


def stage(name: Name, stage_name: str) -> None:
    """Run one stage of dvc.yaml."""
    pipeline = open_pipeline(name)
    from packwatch.workspace.stages import run_stage

    run_stage(pipeline, stage_name)
