"""The gate: may this bundle ship? It builds nothing, and fails on anything missing or stale."""

from dataclasses import dataclass
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256, write_json
from packwatch.core.version import code_version
from packwatch.datasets.device import SPLITS
from packwatch.datasets.store import Dataset
from packwatch.evaluation.dataset_checks import dataset_checks
from packwatch.evaluation.evidence import (
    EVALUATION_LAYERS,
    EVIDENCE_NAME,
    Evidence,
    Figure,
    read_evidence,
)
from packwatch.evaluation.figure_checks import (
    REGRESSION_CHECK,
    figure_checks,
    omissions,
    regression_check,
    waive_absent_rul,
)
from packwatch.evaluation.policy import Policy
from packwatch.evaluation.production import PRODUCTION_NAME, comparable_evidence
from packwatch.evaluation.verdict import VERDICT_NAME, Check, Grade, Production, Verdict
from packwatch.prediction.manifest import Manifest, bundle_sha256, verified_manifest

_CURE = "Build and evaluate the bundle with `packwatch run`"


@dataclass(frozen=True)
class Candidate:
    """Where a bundle, its dataset and its results lie, and the settings as they are now."""

    bundle: Path
    dataset: Path
    results: Path
    settings_sha256: str


def bound_evidence(candidate: Candidate) -> tuple[Evidence, Manifest, Dataset]:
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


def _against_production(
    candidate: Candidate, evidence: Evidence, policy: Policy, production: Production | None
) -> tuple[Check, list[Figure]]:
    if production is None or production.bundle_sha256 == evidence.bundle_sha256:
        reason = "this is the production model" if production else "no model is in production"
        return Check(name=REGRESSION_CHECK, outcome="pass", reason=reason), []
    found = comparable_evidence(candidate.results / PRODUCTION_NAME, production, evidence)
    if found is None:
        reason = (
            f"the production model, version {production.version}, has not been evaluated on these"
            " test devices. Run `packwatch run`"
        )
        return Check(name=REGRESSION_CHECK, outcome="fail", reason=reason), []
    return regression_check(evidence.figures, found.figures, policy), found.figures


def _grade(checks: list[Check], policy: Policy) -> Grade:
    if any(check.outcome == "fail" for check in checks):
        return "fail"
    graded = {(source, name) for source, name, limit in policy.required() if limit.excellent}
    outcomes = {check.outcome for check in checks if (check.source, check.name) in graded}
    return "excellent" if outcomes == {"excellent"} else "pass"


def run_gate(candidate: Candidate, policy: Policy, production: Production | None = None) -> Verdict:
    evidence: Evidence | None = None
    try:
        evidence, manifest, dataset = bound_evidence(candidate)
    except InputError as error:
        checks = [Check(name="evidence", outcome="fail", reason=str(error))]
    else:
        tested = {device.stored.info.source for device in dataset.devices("test")}
        regression, before = _against_production(candidate, evidence, policy, production)
        figures = figure_checks(evidence.figures, policy, before)
        checks = [
            Check(name="evidence", outcome="pass"),
            *dataset_checks(dataset.card, policy),
            *waive_absent_rul(figures, manifest.tasks, policy),
            regression,
            *omissions(manifest.tasks, tested, policy),
        ]
    grade = _grade(checks, policy)
    verdict = Verdict(
        passed=grade != "fail",
        bundle_number=evidence.bundle_number if evidence else None,
        bundle_sha256=evidence.bundle_sha256 if evidence else None,
        dataset_version=evidence.dataset_version if evidence else None,
        waivers={c.waiver or c.name: c.reason or "" for c in checks if c.outcome == "waived"},
        checks=checks,
        grade=grade,
        policy_sha256=content_sha256(policy.model_dump()),
        production=production,
    )
    write_json(candidate.results / VERDICT_NAME, verdict.model_dump())
    return verdict
