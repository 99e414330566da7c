"""A user's files through the real `packwatch run`, and the dataset through a DVC remote."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.core.files import file_sha256
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.datasets.store import Dataset
from packwatch.workspace.create import create_workspace
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import run_stage
from support.command import ANY_VERDICT, dvc, packwatch
from support.log_files import saved

PIPELINE = """\
seed: 0
sources:
  - type: logs
    source: simulated
    logs:
      - {path: 电站/racks, pack: 电站/rack.yaml, duty: solar}
    fault_labels: 电站/faults.csv
split: {train: [rack0, rack1], validation: [rack2, rack3], test: [rack4, rack5]}
models: models/mine.yaml
policy: evaluation/mine.yaml
"""
POLICY = "# 策略\nextends: tjes013.yaml\nscores:\n  simulated: [recall, false_positives, soh]\n"


def write_fleet(root):
    """The settings are saved as Windows editors save them."""
    create_workspace(root)
    (root / "电站/racks").mkdir(parents=True)
    labels = []
    for seed in range(6):
        faults = [FaultPlan(kind="self_discharge")] * (seed % 2 == 0)
        pack = simulate_pack(
            PackPlan(seed=seed, cell_count=8, days=14, period_s=600, faults=faults)
        )
        scale = 100 / pack.info.capacity_ah
        table = pack.table.assign(current_a=np.round(scale * pack.table["current_a"], 2))
        saved(root / "电站/racks", table, f"rack{seed}.csv")
        labels += [{"device": f"rack{seed}", **fault.model_dump()} for fault in pack.info.faults]
    saved(root, pd.DataFrame(labels), "电站/faults.csv")
    saved(root, "capacity_ah: 100", "电站/rack.yaml")
    for name, text, encoding in (
        ("pipelines", PIPELINE, "utf-8-sig"),
        ("models", "faults: {trees: 10}\nscope: {}\n", "utf-8-sig"),
        ("evaluation", POLICY, "utf-16"),
    ):
        saved(root / name, text.replace("\n", "\r\n"), "mine.yaml", encoding)


def hashes(folder):
    return {path: file_sha256(path) for path in folder.rglob("*") if path.is_file()}


def test_a_fleet_is_judged_and_a_remote_restores_its_version(tmp_path):
    root, dataset = tmp_path / "work", tmp_path / "work/data/mine"
    write_fleet(root)
    packwatch("run", "mine", cwd=root, status=ANY_VERDICT)
    verdict = json.loads((root / "evaluation/mine/gate.json").read_text())
    checks = {check["name"]: check for check in verdict["checks"]}
    assert checks["recall_pct"]["measured"] == 100
    assert checks["soh_mape_pct"]["reason"] == "it has no samples"
    assert (checks["unseen_test_devices"]["measured"], verdict["passed"]) == (2, False)

    before = hashes(dataset)
    dvc("remote", "add", "--default", "archive", tmp_path / "remote", cwd=root)
    dvc("push", cwd=root)
    (root / "电站/racks/rack1.csv").write_text(
        "".join((root / "电站/racks/rack1.csv").read_text().splitlines(True)[:500])
    )
    run_stage(Pipeline.open("mine", root), "dataset")
    assert Dataset.open(dataset).card.version != verdict["dataset_version"]
    for lost in (".dvc/cache", "models/mine", "电站/racks"):
        shutil.rmtree(root / lost)
    dvc("pull", "--force", "mine.dataset", "mine.bundle", cwd=root)
    assert hashes(dataset) == before
    assert Dataset.open(dataset).card.version == verdict["dataset_version"]


def test_a_task_without_truth_says_what_is_missing(tmp_path):
    write_fleet(tmp_path)
    saved(tmp_path, PIPELINE.replace("fault_labels", "# "), "pipelines/mine.yaml")
    saved(tmp_path, "{scope: {}, soh: {}, rul: {}, faults: {}}", "models/mine.yaml")
    pipeline = Pipeline.open("mine", tmp_path)
    run_stage(pipeline, "dataset")
    run_stage(pipeline, "features")
    for task, cure in {"soh": "capacity_", "rul": "capacity_", "faults": "fault_labels"}.items():
        with pytest.raises(InputError, match=f'{cure}.*remove "{task}"'):
            run_stage(pipeline, task)


@pytest.mark.parametrize("path", ["data/mine/logs", "data", "."])
def test_logs_may_not_lie_where_the_run_builds(tmp_path, path):
    create_workspace(tmp_path)
    saved(tmp_path, PIPELINE.replace("电站/racks", path), "pipelines/mine.yaml")
    with pytest.raises(InputError, match="each run replaces"):
        Pipeline.open("mine", tmp_path)
