"""Small bundles with a verdict, put into a real registry."""

from packwatch.core.files import write_json
from packwatch.evaluation.verdict import Production, Verdict
from packwatch.prediction.manifest import Scope, bundle_sha256, write_manifest

SCOPE = Scope(chemistry=["lfp"], cell_count=(4, 16), capacity_ah=(50, 200), duty=["solar"])
BY = {"who": "operator", "why": "a test"}


def register(registry, name, folder, *, passed=True):
    """A bundle named after `folder`, judged against what is now in production. Gives its note."""
    bundle, results = folder / "bundle", folder / "results"
    write_json(bundle / "soh/model.json", {"weights": folder.name})
    manifest = write_manifest(
        bundle, name=name, scope=SCOPE, nameplate_ah=None, feature_schema={}, dataset_version="d1"
    )
    full = registry.production(name)
    verdict = Verdict(
        passed=passed,
        bundle_number=manifest.number,
        bundle_sha256=bundle_sha256(bundle),
        dataset_version="d1",
        waivers={"field_data": "a test"},
        checks=[],
        production=full and Production(version=full.number, **full.model_dump()),
    )
    write_json(results / "gate.json", verdict.model_dump())
    return registry.register(name, bundle, results, verdict, {"seed": 0})


def release(registry, name, number):
    for stage in ("gray", "full"):
        registry.move(name, number, stage, **BY)


def stages(registry, name):
    return [version.stage for version in registry.versions(name)]
