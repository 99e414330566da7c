"""The gate: may this bundle ship? It builds nothing, and fails on anything missing or stale."""

from collections.abc import Iterator
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.core.settings import load_record
from packwatch.datasets.device import SPLITS, Source
from packwatch.datasets.store import Dataset
from packwatch.evaluation.dataset_checks import dataset_checks
from packwatch.evaluation.evidence import EVIDENCE_NAME, Evidence, Figure
from packwatch.evaluation.policy import Limit, Policy
from packwatch.evaluation.verdict import VERDICT_NAME, Check, Verdict
from packwatch.prediction.manifest import bundle_sha256, verified_manifest

_CURE = "Build and evaluate the bundle with `packwatch run`"


def _bound_evidence(bundle: Path, dataset_folder: Path, results: Path) -> tuple[Evidence, Dataset]:
    """The evidence, once it is shown to belong to this very bundle and dataset."""
    evidence = load_record(Evidence, results / EVIDENCE_NAME, _CURE)
    manifest = verified_manifest(bundle)
    if bundle_sha256(bundle) != evidence.bundle_sha256:
        raise InputError(bundle, "this is not the bundle that was evaluated", _CURE)
    dataset = Dataset.open(dataset_folder)
    if not dataset.card.version == evidence.dataset_version == manifest.dataset_version:
        raise InputError(dataset_folder, "this is not the dataset of the evaluation", _CURE)
    for device in dataset.devices(*SPLITS):
        device.verify()
    return evidence, dataset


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


def _figure_checks(evidence: Evidence, dataset: Dataset, policy: Policy) -> Iterator[Check]:
    figures = {(figure.source, figure.name): figure for figure in evidence.figures}
    for source, tasks in policy.scores.items():
        for task in tasks:
            for name, limit in policy.limits[task].items():
                yield _judge(name, source, limit, figures.get((source, name)))
    tested = {device.stored.info.source for device in dataset.devices("test")}
    for source in sorted(tested - policy.scores.keys()):
        reason = "the test split has this source, and the policy scores nothing on it"
        yield Check(name="source_scored", source=source, outcome="fail", reason=reason)


def run_gate(bundle: Path, dataset_folder: Path, results: Path, policy: Policy) -> Verdict:
    evidence: Evidence | None = None
    try:
        evidence, dataset = _bound_evidence(bundle, dataset_folder, results)
    except InputError as error:
        checks = [Check(name="evidence", outcome="fail", reason=str(error))]
    else:
        checks = [
            Check(name="evidence", outcome="pass"),
            *dataset_checks(dataset.card, policy),
            *_figure_checks(evidence, dataset, policy),
        ]
    verdict = Verdict(
        passed=all(check.outcome != "fail" for check in checks),
        bundle_number=evidence.bundle_number if evidence else None,
        bundle_sha256=evidence.bundle_sha256 if evidence else None,
        dataset_version=evidence.dataset_version if evidence else None,
        waivers={c.name: c.reason or "" for c in checks if c.outcome == "waived"},
        checks=checks,
    )
    write_json(results / VERDICT_NAME, verdict.model_dump())
    return verdict
