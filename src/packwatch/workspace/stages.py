"""What each stage of a pipeline does. Each runs in a process of its own, and imports its own."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_folder, read_json, write_json
from packwatch.core.locations import Location
from packwatch.core.parallel import spread
from packwatch.core.settings import load_record, load_settings
from packwatch.datasets.store import Dataset
from packwatch.evaluation.verdict import VERDICT_NAME, Verdict
from packwatch.prediction.manifest import TASKS, Task
from packwatch.release.registration import REGISTRATION_NAME
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.production import evaluate_production, in_production
from packwatch.workspace.settings import open_registry

if TYPE_CHECKING:
    from packwatch.training.settings import ModelSettings


def model_settings(pipeline: Pipeline) -> "ModelSettings":
    from packwatch.training.settings import ModelSettings

    return load_settings(ModelSettings, pipeline.models_file)


def make_dataset(pipeline: Pipeline, folder: Path | None = None) -> None:
    from packwatch.datasets.build import build_dataset

    settings = pipeline.settings
    build_dataset(
        folder or pipeline.dataset,
        [job for source in settings.sources for job in source.jobs(settings.seed)],
        settings.split,
        credit_lines=sorted({source.credit for source in settings.sources}),
        place=pipeline.file,
    )


def _features(pipeline: Pipeline) -> None:
    from packwatch.training.features import build_features

    build_features(Dataset.open(pipeline.dataset), pipeline.features, pipeline.settings.seed)


def _train(task: Task, pipeline: Pipeline) -> None:
    from packwatch.training.tasks import train_task

    with atomic_folder(pipeline.build / task) as scratch:
        metrics = train_task(
            task,
            Dataset.open(pipeline.dataset),
            pipeline.features,
            model_settings(pipeline),
            pipeline.settings.seed,
            scratch,
            pipeline.root,
        )
    write_json(pipeline.training_metrics(task), metrics)


def _bundle(pipeline: Pipeline) -> None:
    from packwatch.training.bundling import build_bundle

    dataset, settings = Dataset.open(pipeline.dataset), model_settings(pipeline)
    held_back: list[Task] = []
    cure = f"Run `packwatch run {pipeline.name}`"
    if settings.rul and settings.rul.holds_back(read_json(pipeline.training_metrics("rul"), cure)):
        held_back.append("rul")
    build_bundle(pipeline.bundle, pipeline.build, dataset, settings, held_back)


def _evaluate(pipeline: Pipeline) -> None:
    from packwatch.evaluation.evaluate import evaluate

    dataset, studies = Dataset.open(pipeline.dataset), pipeline.settings.fault_studies
    evaluate(
        pipeline.bundle,
        dataset,
        pipeline.results,
        pipeline.settings_sha256(),
        fault_studies=studies,
    )


def gate(pipeline: Pipeline) -> Verdict:
    from packwatch.evaluation.gate import Candidate, run_gate
    from packwatch.evaluation.policy import load_policy
    from packwatch.report.evaluation.page import write_reports
    from packwatch.report.evaluation.results import gather_results
    from packwatch.report.gate_files import write_gate_files

    policy = load_policy(pipeline.policy_file)
    places = pipeline.bundle, pipeline.dataset, pipeline.results
    candidate = Candidate(*places, pipeline.settings_sha256())
    verdict = run_gate(candidate, policy, in_production(pipeline))
    write_gate_files(pipeline.results, pipeline.name, verdict)
    training: dict[str, Path] = {task: pipeline.training_metrics(task) for task in TASKS}
    results = gather_results(candidate, verdict, policy, training)
    write_reports(pipeline.results, pipeline.name, verdict, results)
    return verdict


def _gate(pipeline: Pipeline) -> None:
    """It succeeds whatever the verdict, so that a failure is registered too."""
    evaluate_production(pipeline)
    gate(pipeline)


def _register(pipeline: Pipeline) -> None:
    import pandas as pd

    from packwatch.release.retraining.profile import PROFILE_NAME, profile_of

    cure = f"Run `packwatch run {pipeline.name}`"
    verdict = load_record(Verdict, pipeline.results / VERDICT_NAME, cure)
    parameters = {
        "seed": pipeline.settings.seed,
        "dataset_version": verdict.dataset_version,
        **model_settings(pipeline).model_dump(exclude_none=True),
    }
    flat = {str(key): value for key, value in pd.json_normalize(parameters).iloc[0].items()}
    profile = profile_of(Dataset.open(pipeline.dataset))
    write_json(pipeline.results / PROFILE_NAME, profile.model_dump(mode="json"))
    registration = open_registry(pipeline.root).register(
        pipeline.name, pipeline.bundle, pipeline.results, verdict, flat
    )
    write_json(pipeline.results / REGISTRATION_NAME, registration.model_dump())


_STAGES: dict[str, Callable[[Pipeline], object]] = {
    "dataset": make_dataset,
    "features": _features,
    **{task: partial(_train, task) for task in TASKS},
    "bundle": _bundle,
    "evaluate": _evaluate,
    "gate": _gate,
    "register": _register,
}


def run_stage(pipeline: Pipeline, stage: str) -> None:
    if stage not in _STAGES:
        raise InputError(stage, "there is no such stage", f"Choose one of {', '.join(_STAGES)}")
    with spread(shared=Location.of(pipeline.build)):
        _STAGES[stage](pipeline)
