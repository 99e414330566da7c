"""What is assessed: a pipeline's bundle, with its evaluation if that still belongs to it."""

from dataclasses import dataclass
from pathlib import Path

from packwatch.conformance.checks import TJES, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.core.errors import InputError
from packwatch.datasets.card import Card
from packwatch.evaluation.evidence import Evidence, Figure
from packwatch.evaluation.gate import Candidate, bound_evidence
from packwatch.evaluation.policy import Policy, load_policy
from packwatch.prediction.manifest import MANIFEST_NAME, Manifest, Scope, verified_manifest
from packwatch.release.retraining.settings import RetrainingSettings
from packwatch.workspace.pipeline import Pipeline

STALE = _("The stored evaluation cannot be trusted, so none of its figures is used.")


@dataclass(frozen=True)
class Subject:
    name: str
    root: Path  # of the workspace
    bundle: Path
    results: Path
    policy: Policy
    retraining: RetrainingSettings
    manifest: Manifest | None  # None: the bundle's files do not match it
    evidence: Evidence | None
    card: Card | None
    objection: str | None  # why there is no evidence

    @classmethod
    def of(cls, pipeline: Pipeline) -> "Subject":
        if not (pipeline.bundle / MANIFEST_NAME).exists():
            cure = f"Build it with `packwatch run {pipeline.name}`"
            raise InputError(pipeline.bundle, "there is no bundle to assess", cure)
        policy, settings_sha256 = load_policy(pipeline.policy_file), pipeline.settings_sha256()
        manifest = evidence = card = objection = None
        try:
            manifest = verified_manifest(pipeline.bundle)
            places = pipeline.bundle, pipeline.dataset, pipeline.results
            evidence, manifest, dataset = bound_evidence(Candidate(*places, settings_sha256))
            card = dataset.card
        except InputError as error:
            objection = str(error).removeprefix(f"{pipeline.root}/")
        return cls(
            pipeline.name,
            pipeline.root,
            pipeline.bundle,
            pipeline.results,
            policy,
            pipeline.settings.retraining,
            manifest,
            evidence,
            card,
            objection,
        )

    def figures(self, name: str) -> list[Figure]:
        """One for each source that has the truth for it, whether or not the policy scores it."""
        return (
            [each for each in self.evidence.figures if each.name == name] if self.evidence else []
        )

    def why_no_trials(self) -> Phrase | None:
        """The trials are run on simulated LFP packs."""
        if self.manifest is None:
            return _("The bundle's files do not match its manifest, so it is not run.")
        scope = self.manifest.scope
        if "lfp" not in scope.chemistry or scope.cell_count[1] < 4:
            return _("The bundle's scope holds no LFP pack of four cells or more to simulate.")
        return None


def trust_check(subject: Subject, clause: str) -> Check:
    title = _("The evaluation belongs to this bundle, dataset, settings and code")
    check = Check(f"{TJES} {clause}", "evidence_current", title).holds(subject.evidence)
    if subject.evidence:
        return check.noting(
            _("The hashes in figures.json match those of the files as they are now.")
        )
    cure = _("Run “packwatch run {name}”, then this again.", name=subject.name)
    return check.failed(cure).quoting(subject.objection or "")


def scope_text(scope: Scope) -> Phrase:
    return _(
        "{chemistry}, {cells[0]} to {cells[1]} cells, {ah[0]:g} to {ah[1]:g} Ah",
        chemistry="/".join(scope.chemistry).upper(),
        cells=scope.cell_count,
        ah=scope.capacity_ah,
    )
