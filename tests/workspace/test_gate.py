"""The gate and the registry, on a pipeline small enough to rebuild."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow.artifacts import download_artifacts

from packwatch.core.errors import InputError
from packwatch.evaluation.evidence import Figure
from packwatch.evaluation.figure_checks import figure_checks
from packwatch.evaluation.policy import load_policy
from packwatch.prediction.bundle import Bundle
from packwatch.release.registry import Registry
from packwatch.workspace.create import create_workspace
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import gate, run_stage
from support.command import packwatch
from support.editing import edit

FILES = {
    "cell.yaml": "capacity_ah: 100",
    "pipelines/small.yaml": """
seed: 0
sources:
  - {type: logs, source: laboratory, logs: [{path: cells.csv, pack: cell.yaml, duty: cycling}]}
split: {test: [c3, c8], test_share: 0, validation_share: 0}
models: models/small.yaml
policy: evaluation/small.yaml
""",
    "models/small.yaml": "scope: {}\nrul: {members: [linear]}",
    "evaluation/small.yaml": """
extends: tjes013.yaml
scores: {laboratory: [rul]}
waivers: {field_data: a test, synthetic_data: a test, fault_cases: a test}
""",
}


def fading_cell(number):
    cycle = np.arange(1, 320 + 40 * number)
    noise_ah = np.random.default_rng(number).normal(0, 0.01, len(cycle))
    capacity_ah = 100 - 21 * cycle / cycle[-1] + noise_ah
    return pd.DataFrame({"device_id": f"c{number}", "cycle": cycle, "capacity_ah": capacity_ah})


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("small")
    create_workspace(root)
    for name, text in FILES.items():
        (root / name).write_text(text)
    pd.concat(map(fading_cell, range(12))).to_csv(root / "cells.csv", index=False)
    packwatch("run", "small", cwd=root)
    return root


@pytest.fixture
def root(built, tmp_path):
    return shutil.copytree(built, tmp_path / "moved here", ignore=shutil.ignore_patterns("tmp"))


def rebuild(root, *stages):
    for stage in stages:
        run_stage(Pipeline.open("small", root), stage)


def failures(root):
    checks = gate(Pipeline.open("small", root)).checks
    return {check.name: check.reason for check in checks if check.outcome == "fail"}


def test_a_copy_of_a_passing_workspace_passes(root):
    (root / "models/small.yaml").write_text(FILES["models/small.yaml"] + "  # a remark")
    assert failures(root) == {}


@pytest.mark.parametrize(
    ("pattern", "change", "reason"),
    [
        ("models/small/rul/*.json", lambda model: model.update(x=1), "not match the manifest"),
        ("models/small/manifest.json", lambda m: m.update(nameplate_ah=1), "not the bundle"),
        ("data/small/card.json", lambda card: card["splits"]["test"].pop(), "edited"),
        ("evaluation/small/figures.json", lambda e: e["figures"][0].update(value=0), "edited"),
        ("pipelines/small.yaml", lambda pipeline: pipeline.update(seed=1), "settings have changed"),
        (
            "models/small.yaml",
            lambda models: models["rul"].update(folds=3),
            "settings have changed",
        ),
    ],
)
def test_evidence_that_no_longer_belongs_fails(root, pattern, change, reason):
    edit(next(root.glob(pattern)), change)
    assert reason in failures(root)["evidence"]


@pytest.mark.parametrize("pattern", ["data/*/devices/*/truth.parquet", "evaluation/*/figures.json"])
def test_a_missing_file_fails_with_status_1(root, pattern):
    next(root.glob(pattern)).unlink()
    assert "Gate: FAIL" in packwatch("gate", "small", cwd=root, status=1).stdout


def test_a_task_that_no_source_scores_fails(root):
    edit(root / "evaluation/small.yaml", lambda policy: policy["scores"].update(laboratory=["soh"]))
    assert "rul model" in failures(root)["task_scored"]


def test_figures_of_devices_outside_the_scope_fail(root):
    edit(root / "models/small.yaml", lambda models: models["scope"].update(capacity_ah=[1, 2]))
    rebuild(root, "bundle", "evaluate")
    assert "in_scope_pct" in failures(root)


@pytest.mark.parametrize("looser", [{"at_most": 9}, {"share_of_baseline": None}])
def test_a_policy_cannot_loosen_what_it_extends(root, looser):
    limits = {"rul": {"rul_error_pct_of_life": looser}}
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(limits=limits))
    with pytest.raises(InputError, match="looser"):
        failures(root)


@pytest.mark.parametrize(
    ("values", "outcome"),
    [([5], "excellent"), ([8], "pass"), ([8.01], "fail"), ([None], "fail"), ([], "fail")],
)
def test_a_figure_is_graded_and_fails_if_absent_or_not_a_number(built, values, outcome):
    counts = {"low": None, "high": None, "devices": 2, "samples": 100, "baselines": {}}
    name = "rul_error_pct_of_life"
    figures = [Figure(name=name, source="laboratory", value=value, **counts) for value in values]
    [check] = figure_checks(figures, load_policy(built / "evaluation/small.yaml"))
    assert check.outcome == outcome


def test_a_users_file_in_the_bundles_folder_is_not_deleted(root):
    (root / "models/small/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="would delete it"):
        rebuild(root, "bundle")


def test_a_moved_registry_keeps_its_files_and_the_bundles_version(root, tmp_path):
    rebuild(root, "register")
    client = Registry(root / "registry").client
    [version] = client.search_model_versions("name = 'small'")
    runs = client.search_runs(client.get_experiment_by_name("small").experiment_id)
    assert version.tags["stage"] == "validated"
    assert [run.info.artifact_uri.startswith(root.as_uri()) for run in runs] == [True, True]
    assert version.source.startswith(root.as_uri())
    copy = Bundle.load(Path(download_artifacts(version.source, dst_path=str(tmp_path / "copy"))))
    assert copy.manifest == Bundle.load(root / "models/small").manifest


def test_a_lost_registry_is_filled_again(root):
    shutil.rmtree(root / "registry")
    packwatch("run", "small", cwd=root)
    assert Registry(root / "registry").client.get_model_version("small", "1")
