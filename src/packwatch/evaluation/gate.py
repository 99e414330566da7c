"""The gate: may this bundle ship? It builds nothing, and fails on anything missing or stale."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.core.version import code_version
from packwatch.datasets.device import SPLITS, Source
from packwatch.datasets.store import Dataset
from packwatch.evaluation.dataset_checks import dataset_checks
from packwatch.evaluation.evidence import (
    EVALUATION_LAYERS,
    EVIDENCE_NAME,
    IN_SCOPE_FIGURE,
    TASK_FIGURES,
    Evidence,
    Figure,
    read_evidence,
)
from packwatch.evaluation.policy import Limit, Policy
from packwatch.evaluation.verdict import VERDICT_NAME, Check, Verdict
from packwatch.prediction.manifest import Manifest, bundle_sha256, verified_manifest

_CURE = "Build and evaluate the bundle with `packwatch run`"


@dataclass(frozen=True)
class Candidate:
    """Where a bundle, its dataset and its results lie, and the settings as they are now."""

    bundle: Path
    dataset: Path
    results: Path
    settings_sha256: str


def _bound_evidence(candidate: Candidate) -> tuple[Evidence, Manifest, Dataset]:
    """The evidence, once it is shown to belong to this very bundle, dataset, settings and code."""
    path = candidate.results / EVIDENCE_NAME
    evidence, manifest = read_evidence(path, _CURE), verified_manifest(candidate.bundle)
    if bundle_sha256(candidate.bundle) != evidence.bundle_sha256:
        raise InputError(candidate.bundle, "this is not the bundle that was evaluated", _CURE)
    dataset = Dataset.open(candidate.dataset)
    if not dataset.card.version == evidence.dataset_version == manifest.dataset_version:
        raise InputError(candidate.dataset, "this is not the dataset of the evaluation", _CURE)
    if evidence.settings_sha256 != candidate.settings_sha256:
        raise InputError(path, "the pipeline's settings have changed since", _CURE)
    if evidence.code_version != code_version(EVALUATION_LAYERS):
        raise InputError(path, "Packwatch's code has changed since", _CURE)
    for device in dataset.devices(*SPLITS):
        device.verify()
    return evidence, manifest, dataset


def _objection(limit: Limit, figure: Figure | None) -> str | None:
    if figure is None:
        return "it has no samples"
    if figure.value is None:
        return "it is not a number"
    if not limit.met_by(figure.value):
        return f"{figure.value:.4g} is not {limit}"
    if share := limit.share_of_baseline:
        for method, baseline in figure.baselines.items():
            if baseline is not None and figure.value > share * baseline:
                return f"it is over {share:g} times the naive {method} baseline, {baseline:.3g}"
    return None


def _judge(name: str, source: Source, limit: Limit, figure: Figure | None) -> Check:
    value, objection = figure.value if figure else None, _objection(limit, figure)
    return Check(
        name=name,
        source=source,
        outcome="fail" if objection else "excellent" if limit.excelled_by(value) else "pass",
        clause=limit.clause,
        measured=value,
        limit=str(limit),
        reason=objection,
        figure=figure,
    )


def figure_checks(figures: list[Figure], policy: Policy) -> Iterator[Check]:
    found = {(figure.source, figure.name): figure for figure in figures}
    for source, tasks in policy.scores.items():
        for task in tasks:
            for name, limit in policy.limits[task].items():
                yield _judge(name, source, limit, found.get((source, name)))
    for figure in figures:
        if figure.name == IN_SCOPE_FIGURE:
            yield _judge(figure.name, figure.source, Limit(at_least=100), figure)


def omissions(tasks: Iterable[str], tested: set[Source], policy: Policy) -> Iterator[Check]:
    """What the policy would let through unjudged: a task of the bundle, or a tested source."""
    scored = {task for tasks in policy.scores.values() for task in tasks}
    judged = {name for task in scored for name in policy.limits[task]}
    for task in tasks:
        if missing := [name for name in TASK_FIGURES[task] if name not in judged]:
            reason = f"the bundle has a {task} model, and no source is scored on {missing[0]}"
            yield Check(name="task_scored", outcome="fail", reason=reason)
    for source in sorted(tested - policy.scores.keys()):
        reason = "the test split has this source, and the policy scores nothing on it"
        yield Check(name="source_scored", source=source, outcome="fail", reason=reason)


def run_gate(candidate: Candidate, policy: Policy) -> Verdict:
    evidence: Evidence | None = None
    try:
        evidence, manifest, dataset = _bound_evidence(candidate)
    except InputError as error:
        checks = [Check(name="evidence", outcome="fail", reason=str(error))]
    else:
        tested = {device.stored.info.source for device in dataset.devices("test")}
        checks = [
            Check(name="evidence", outcome="pass"),
            *dataset_checks(dataset.card, policy),
            *figure_checks(evidence.figures, policy),
            *omissions(manifest.tasks, tested, policy),
        ]
    verdict = Verdict(
        passed=all(check.outcome != "fail" for check in checks),
        bundle_number=evidence.bundle_number if evidence else None,
        bundle_sha256=evidence.bundle_sha256 if evidence else None,
        dataset_version=evidence.dataset_version if evidence else None,
        waivers={c.name: c.reason or "" for c in checks if c.outcome == "waived"},
        checks=checks,
    )
    write_json(candidate.results / VERDICT_NAME, verdict.model_dump())
    return verdict
