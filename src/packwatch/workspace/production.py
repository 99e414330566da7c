"""The production model's figures on a pipeline's test devices, which the gate compares with."""

from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.core.errors import InputError
from packwatch.core.files import read_json, write_json
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evidence import EVIDENCE_NAME, Evidence, read_evidence, write_evidence
from packwatch.evaluation.production import PRODUCTION_NAME, comparable_evidence
from packwatch.evaluation.verdict import Production
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.settings import open_registry


def in_production(pipeline: Pipeline) -> Production | None:
    version = open_registry(pipeline.root).production(pipeline.name)
    if version is None:
        return None
    return Production(
        version=version.number,
        bundle_number=version.bundle_number,
        bundle_sha256=version.bundle_sha256,
    )


def forget_outdated_figures(pipeline: Pipeline) -> None:
    """DVC cannot see that another version has gone to production."""
    path, production = pipeline.results / PRODUCTION_NAME, in_production(pipeline)
    try:
        if read_json(path, "").get("bundle_sha256") == (production and production.bundle_sha256):
            return
    except InputError:
        pass
    path.unlink(missing_ok=True)


def _evidence_of(production: Production, pipeline: Pipeline, candidate: Evidence) -> Evidence:
    for name in (PRODUCTION_NAME, EVIDENCE_NAME):
        if known := comparable_evidence(pipeline.results / name, production, candidate):
            return known
    registry, version = open_registry(pipeline.root), (pipeline.name, production.version)
    with TemporaryDirectory(dir=pipeline.build) as temporary:  # a cluster's workers see it there
        stored = Path(temporary) / EVIDENCE_NAME
        registry.download_evaluation(*version, EVIDENCE_NAME, stored)
        if known := comparable_evidence(stored, production, candidate):
            return known
        from packwatch.evaluation.evaluate import figures_of

        bundle = registry.download(*version, Path(temporary) / "bundle")
        figures = figures_of(bundle, Dataset.open(pipeline.dataset))
    own = production.model_dump(include={"bundle_number", "bundle_sha256"})
    return candidate.model_copy(update={**own, "figures": figures})


def evaluate_production(pipeline: Pipeline) -> None:
    path, production = pipeline.results / PRODUCTION_NAME, in_production(pipeline)
    if production is None:
        write_json(path, {"format_version": 1, "bundle_sha256": None})  # DVC wants every output
        return
    cure = f"Run `packwatch run {pipeline.name}`"
    candidate = read_evidence(pipeline.results / EVIDENCE_NAME, cure)
    pipeline.build.mkdir(parents=True, exist_ok=True)
    write_evidence(path, _evidence_of(production, pipeline, candidate))
