"""The drill's two versions, in a registry of its own."""

from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.conformance.trials.spoiling import copy_bundle, make_cry_wolf
from packwatch.core.files import write_json
from packwatch.evaluation.verdict import VERDICT_NAME, Production, Verdict
from packwatch.prediction.manifest import bundle_sha256, verified_manifest
from packwatch.release.registry import Registry

MODEL = "drill"


def _staged_verdict(registry: Registry, bundle: Path) -> Verdict:
    """Only the drill's own gateways trust its key, so nothing that it lets through can go far."""
    manifest, full = verified_manifest(bundle), registry.production(MODEL)
    return Verdict(
        passed=True,
        bundle_number=manifest.number,
        bundle_sha256=bundle_sha256(bundle),
        dataset_version=manifest.dataset_version,
        waivers={"gate": "A drill: this bundle stands for one that has passed the gate."},
        checks=[],
        production=full and Production(version=full.number, **dict(full)),
    )


def register(registry: Registry, bundle: Path, verdict: Verdict | None = None) -> int:
    verdict = verdict or _staged_verdict(registry, bundle)
    with TemporaryDirectory() as results:
        write_json(Path(results, VERDICT_NAME), verdict.model_dump())
        return registry.register(MODEL, bundle, Path(results), verdict, {}).version


def register_crying_wolf(registry: Registry, good: Path) -> int:
    with TemporaryDirectory() as temporary:
        bad = Path(temporary)
        copy_bundle(good, bad)
        make_cry_wolf(bad)
        return register(registry, bad)
