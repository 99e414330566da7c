"""The command for cron or CI that says whether a model is due for retraining."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.cli.pipelines import Name, open_pipeline
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.release.retraining.decision import Decision, Retrained

_STYLES = {"due": "bold yellow", "not_checked": "dim"}


def _show(decision: "Decision") -> None:
    judged = f" version {decision.version} ({decision.stage})" if decision.version else ""
    say(
        f"{decision.pipeline}{judged}: retraining is {'due' if decision.due else 'not due'}", "bold"
    )
    for trigger in decision.triggers:
        outcome, reason = trigger.outcome.replace("_", " "), " ".join(trigger.reason.split())
        say(f"  {trigger.name:<13} {outcome:<12} {reason}", _STYLES.get(trigger.outcome))


def _result(retrained: "Retrained", judged: int | None) -> str:
    version = f"version {retrained.version}"
    if retrained.stage == "development":
        return f"Retrained as {version}, which failed the gate. Retraining stays due."
    if not retrained.usable:
        stage = retrained.stage.replace("_", " ")
        return f"The result is {version} again, which is {stage}. Change the data or the settings."
    if retrained.version == judged:
        return f"The pipeline's data and settings are unchanged, so {version} stands."
    return f"Retrained as {version}, {retrained.stage}."


def retrain(
    name: Name,
    run: Annotated[bool, typer.Option("--run", help="If it is due, run the pipeline.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
    logs: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Recent logs that the pipeline does not name."),
    ] = None,
    pack: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The pack description of --logs.")
    ] = None,
) -> None:
    """Say whether retraining is due, and why. Exit status 1 if it is, unless --run settles it."""
    if pack and not logs:
        raise InputError("--pack", "it describes the logs of --logs", "Give both, or neither")
    pipeline = open_pipeline(name)
    from packwatch.datasets.own.source import LogGroup, OwnLogs
    from packwatch.workspace import retraining

    groups = [LogGroup(path=path, pack=pack) for path in logs or []]
    more = [OwnLogs(type="logs", logs=groups).within(Path.cwd())] if groups else []
    decision = retraining.decide(pipeline, more)
    if not as_json:
        _show(decision)
    if run and decision.due:
        decision = retraining.retrain(pipeline, decision)
    if as_json:
        typer.echo(json.dumps(decision.model_dump(mode="json"), indent=2))
    elif decision.retrained:
        say(_result(decision.retrained, decision.version), "bold")
    settled = decision.retrained.usable if decision.retrained else not decision.due
    raise typer.Exit(0 if settled else 1)
