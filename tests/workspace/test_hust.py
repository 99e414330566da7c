"""The whole loop on the 77 measured cells."""

import json
import shutil

import pandas as pd
import pytest

import packwatch as api
from packwatch.workspace.create import create_workspace
from support.command import packwatch
from support.shuffling import shuffle_labels


@pytest.fixture(scope="module")
def hust(tmp_path_factory, measured_data):
    root = tmp_path_factory.mktemp("hust")
    create_workspace(root)
    packwatch("run", "hust", cwd=root, env={"PACKWATCH_DATA": measured_data})
    return root


def read(root, path):
    return json.loads((root / path).read_text())


def test_it_meets_its_targets_on_the_twenty_unseen_cells(hust):
    card = read(hust, "data/hust/card.json")
    metrics = read(hust, "evaluation/hust/metrics.json")["laboratory"]
    assert (len(card["devices"]), len(card["splits"]["test"])) == (77, 20)
    assert metrics["soh_mape_pct"] <= 1.2
    assert metrics["rul_error_pct_of_life"] <= 6
    assert read(hust, "evaluation/hust/registration.json")["stage"] == "validated"
    assert "Gate: PASS" in packwatch("gate", "hust", cwd=hust).stdout


def test_assess_gives_what_was_evaluated_from_the_first_capacity_alone(hust, measured_data):
    name = read(hust, "data/hust/card.json")["splits"]["test"][0]
    table = pd.read_csv(measured_data / f"lab/hust/{name.removeprefix('hust-')}.csv")
    table = table.rename(columns={"capacity": "capacity_ah"}).assign(cycle=table.index + 1)
    table.loc[1:, "capacity_ah"] = None
    states = api.assess(table, model=hust / "models/hust").states
    evaluated = pd.read_parquet(hust / "evaluation/hust/predictions.parquet")
    expected_pct = evaluated[evaluated.device_id == name].soh_pct.to_numpy()
    assert states.soh_pct.to_numpy() == pytest.approx(expected_pct, abs=1e-3)


def test_the_gate_fails_models_trained_on_shuffled_labels(hust, tmp_path):
    root = shutil.copytree(hust, tmp_path / "copy", ignore=shutil.ignore_patterns(".dvc"))
    shuffle_labels(root.glob("build/hust/features/*.truth.parquet"), ["soh_pct", "rul_cycles"])
    for stage in ("soh", "rul", "bundle", "evaluate"):
        packwatch("stage", "hust", stage, cwd=root)
    packwatch("gate", "hust", cwd=root, status=1)
    checks = read(root, "evaluation/hust/gate.json")["checks"]
    failed = {check["name"] for check in checks if check["outcome"] == "fail"}
    assert failed == {"soh_mape_pct", "rul_error_pct_of_life"}
