"""A pipeline's retraining: the decision, from its registry and its logs, and the run."""

import subprocess
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.core.errors import InputError
from packwatch.core.parallel import map_devices
from packwatch.core.settings import load_record
from packwatch.datasets.own.source import OwnLogs
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evidence import EVIDENCE_NAME, read_evidence
from packwatch.evaluation.policy import load_policy
from packwatch.release.audit import current_user
from packwatch.release.lifecycle import Version
from packwatch.release.registration import REGISTRATION_NAME, Registration
from packwatch.release.registry import Registry
from packwatch.release.retraining import by_data, by_history
from packwatch.release.retraining.decision import Decision, Retrained, Trigger, TriggerName
from packwatch.release.retraining.news import news_of
from packwatch.release.retraining.profile import PROFILE_NAME, DataProfile, profile_of
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.settings import open_registry

_DATA_TRIGGERS: tuple[TriggerName, ...] = ("drift", "error", "fault_labels")
_CURE = "Train a new version"
_LONGEST_WHY = 2000


def _not_checked(reason: str) -> list[Trigger]:
    return [Trigger(name=name, outcome="not_checked", reason=reason) for name in _DATA_TRIGGERS]


def _profile(
    pipeline: Pipeline, registry: Registry, version: Version, scratch: Path
) -> DataProfile | None:
    path = scratch / PROFILE_NAME
    if registry.download_evaluation(version.name, version.number, PROFILE_NAME, path):
        return load_record(DataProfile, path, _CURE)
    try:  # a version from before profiles were kept
        dataset = Dataset.open(pipeline.dataset)
    except InputError:
        return None
    return profile_of(dataset) if dataset.card.version == version.dataset_version else None


def _data_triggers(
    pipeline: Pipeline, registry: Registry, version: Version, more: Sequence[OwnLogs]
) -> list[Trigger]:
    sources = [each for each in (*pipeline.settings.sources, *more) if isinstance(each, OwnLogs)]
    if not sources:
        return _not_checked('the pipeline has no source of type "logs", and --logs names none')
    settings, policy = pipeline.settings.retraining, load_policy(pipeline.policy_file)
    pipeline.build.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=pipeline.build) as temporary:  # a cluster's workers see it there
        scratch, stored = Path(temporary), (version.name, version.number)
        profile = _profile(pipeline, registry, version, scratch)
        if profile is None:
            return _not_checked(
                f"neither the registry nor this workspace has the data of {version}"
            )
        figures = []
        if registry.download_evaluation(*stored, EVIDENCE_NAME, scratch / EVIDENCE_NAME):
            figures = read_evidence(scratch / EVIDENCE_NAME, _CURE).figures
        look = partial(news_of, profile, registry.download(*stored, scratch / "bundle"), settings)
        jobs = [job for source in sources for job in source.jobs(pipeline.settings.seed)]
        fleet = map_devices(look, jobs, "Looking for new data")
    # A log that is both in the pipeline and named again is one device.
    fleet = list({news.info.device_id: news for news in reversed(fleet)}.values())[::-1]
    return [
        by_data.drift(fleet, profile, settings),
        by_data.error(fleet, figures, policy, settings),
        by_data.fault_labels(fleet, settings),
    ]


def decide(
    pipeline: Pipeline, more: Sequence[OwnLogs] = (), now: datetime | None = None
) -> Decision:
    """It changes nothing. `more` is watched beside the pipeline's own logs."""
    registry, now = open_registry(pipeline.root), now or datetime.now(UTC)
    history, versions = registry.history(pipeline.name), registry.versions(pipeline.name)
    if version := by_history.newest_usable(versions):
        trained = by_history.last_trained(version, history)
        triggers = [
            by_history.calendar(trained, now, pipeline.settings.retraining),
            by_history.rollback(trained, history),
            *_data_triggers(pipeline, registry, version, more),
        ]
    else:
        reason = (
            "every version failed the gate or was rolled back" if versions else "none is trained"
        )
        triggers = [
            Trigger(name="no_model", outcome="due", reason=reason),
            by_history.rollback(None, history),
        ]
    return Decision(
        pipeline=pipeline.name,
        time=now,
        version=version and version.number,
        stage=version and version.stage,
        triggers=triggers,
    )


def record_retraining(pipeline: Pipeline, decision: Decision) -> Decision:
    """After the pipeline has run: the audit log says why it did."""
    cure = f"Run `packwatch run {pipeline.name}`"
    note = load_record(Registration, pipeline.results / REGISTRATION_NAME, cure)
    usable = note.stage in by_history.USABLE
    due = [trigger for trigger in decision.triggers if trigger.outcome == "due"]
    open_registry(pipeline.root).record(
        pipeline.name,
        by_history.RETRAIN_ACTION,
        who=current_user(),
        why="; ".join(f"{trigger.name}: {trigger.reason}" for trigger in due)[:_LONGEST_WHY],
        version=note.version,
        details={"triggers": [trigger.name for trigger in due], "usable": usable},
    )
    retrained = Retrained(version=note.version, stage=note.stage, usable=usable)
    return decision.model_copy(update={"retrained": retrained})


def retrain(pipeline: Pipeline, decision: Decision) -> Decision:
    """The pipeline prints to standard error, which leaves standard output to the decision."""
    note = pipeline.results / REGISTRATION_NAME
    note.unlink(missing_ok=True)  # so that a run that breaks off cannot pass for one that ended
    command = [sys.executable, "-P", "-m", "packwatch", "run", pipeline.name]
    status = subprocess.run(command, cwd=pipeline.root, stdout=sys.stderr, check=False).returncode
    if status not in (0, 1) or not note.exists():
        raise InputError(pipeline.file, "the pipeline did not finish", "See the message above")
    return record_retraining(pipeline, decision)
