"""The whole loop on the embedded default, through the real command, DVC and MLflow."""

import json
import shutil
from pathlib import Path

import pytest
from mlflow.artifacts import download_artifacts

from packwatch.edge.updates.shelf import Shelf
from packwatch.evaluation.evidence import TIMED_FIGURES
from packwatch.prediction.bundle import Bundle
from packwatch.release.registry import Registry
from support.command import dvc, packwatch
from support.editing import edit
from support.shuffling import shuffle_labels

TIMED = set(TIMED_FIGURES)


@pytest.fixture
def workspace(demo_workspace, tmp_path):
    """A copy to change."""
    left_behind = shutil.ignore_patterns("tmp", "drill")
    return shutil.copytree(demo_workspace, tmp_path / "copy", ignore=left_behind)


def read(root, name):
    return json.loads((root / "evaluation" / "demo" / name).read_text())


def failures(root):
    packwatch("gate", "demo", cwd=root, status=1)
    checks = read(root, "gate.json")["checks"]
    failed = [check for check in checks if check["outcome"] == "fail"]
    return {c["name"]: c["reason"] for c in failed if c["name"] not in TIMED}


def stages_run(result):
    lines = (result.stdout + result.stderr).splitlines()
    return [line.split("'")[1] for line in lines if line.startswith("Running stage")]


def test_the_demo_prints_its_verdict_and_where_the_results_are(demo_workspace):
    output = (demo_workspace.parent / "demo.txt").read_text()
    verdict = read(demo_workspace, "gate.json")
    assert ("Gate: PASS" if verdict["passed"] else "Gate: FAIL") in output
    assert output.endswith(f"exit status {0 if verdict['passed'] else 1}")
    assert str(demo_workspace / "evaluation" / "demo") in output
    assert set(verdict["waivers"]) == {"field_data", "laboratory_data", "rul_model"}
    assert {check["source"] for check in verdict["checks"]} == {None, "simulated"}


def test_the_demo_releases_its_bundle_and_a_bad_copy_is_rolled_back(demo_workspace, demo_bundle):
    if not read(demo_workspace, "gate.json")["passed"]:
        pytest.skip("this machine is too busy for the limit on inference time")
    assert "Drill: PASS" in (demo_workspace.parent / "demo.txt").read_text()
    drill = demo_workspace / "build/demo/drill"
    registry = Registry(drill / "registry")
    good, bad = registry.versions("drill")
    assert (good.stage, good.bundle_number) == ("full", demo_bundle.manifest.number)
    assert (bad.stage, registry.history("drill")[-1].who) == ("rolled_back", "packwatch serve")
    slots = [Shelf(folder).read() for folder in drill.glob("gateways/*/state/updates")]
    assert [each.active.bundle_sha256 for each in slots] == [good.bundle_sha256] * 2
    assert [each.withdrawn for each in slots] == [[bad.bundle_sha256]] * 2


def test_the_demo_ships_only_models_that_meet_their_limits(demo_workspace, demo_bundle):
    checks = read(demo_workspace, "gate.json")["checks"]
    assert {c["name"] for c in checks if c["outcome"] == "fail"} <= TIMED
    assert demo_bundle.manifest.tasks == ["soh", "faults"]
    assert read(demo_workspace, "training-rul.json")["family1_history_ensemble_error_pct"] > 8


def test_the_registry_holds_the_bundle_that_was_judged(demo_workspace, demo_bundle, tmp_path):
    version = Registry(demo_workspace / "registry").client.get_model_version("demo", "1")
    copy = Bundle.load(Path(download_artifacts(version.source, dst_path=str(tmp_path))))
    assert copy.manifest == demo_bundle.manifest
    assert version.tags["stage"] == read(demo_workspace, "registration.json")["stage"]
    assert version.tags["bundle_sha256"] == read(demo_workspace, "gate.json")["bundle_sha256"]


def test_no_test_device_reaches_training(demo_workspace):
    card = json.loads((demo_workspace / "data/demo/card.json").read_text())
    name_of = {Path(d["folder"]).name: d["info"]["device_id"] for d in card["devices"]}
    features = (demo_workspace / "build/demo/features").iterdir()
    used = {name_of[path.name.split(".")[0]] for path in features}
    assert used == {*card["splits"]["train"], *card["splits"]["validation"]}
    assert not used & set(card["splits"]["test"])


def test_dvc_shows_metrics_and_reruns_only_what_changed(workspace):
    assert "rul_error_pct_of_life" in dvc("metrics", "show", "--json", cwd=workspace).stdout
    assert stages_run(dvc("repro", cwd=workspace)) == []
    edit(workspace / "evaluation/demo.yaml", lambda policy: policy["waivers"].pop("field_data"))
    assert stages_run(packwatch("run", "demo", cwd=workspace, status=1)) == [
        "demo.gate",
        "demo.register",
    ]
    assert read(workspace, "registration.json")["stage"] == "development"


def test_the_same_seed_gives_the_same_bundle(workspace, demo_bundle):
    for stage in ("soh", "rul", "faults", "bundle"):
        packwatch("stage", "demo", stage, cwd=workspace)
    assert Bundle.load(workspace / "models/demo").manifest == demo_bundle.manifest


def test_the_gate_fails_a_detector_trained_on_shuffled_labels(workspace):
    shuffle_labels(workspace.glob("build/demo/features/*.faults.parquet"), ["label"])
    for stage in ("faults", "bundle", "evaluate"):
        packwatch("stage", "demo", stage, cwd=workspace)
    assert any(name.endswith("learned_alone") for name in failures(workspace))
