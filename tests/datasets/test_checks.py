from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.datasets.build import build_dataset
from packwatch.datasets.device import Device, DeviceInfo
from packwatch.datasets.split import SplitSettings
from packwatch.datasets.store import Dataset
from packwatch.evaluation.dataset_checks import dataset_checks
from packwatch.evaluation.policy import load_policy
from support.log_files import CELLS, clean_log

POLICY = load_policy(Path(__file__).parents[2] / "evaluation/hust.yaml")
TESTED = "[b](x)|<i>"


def device(name, split, seed, blank_rows=0, **facts):
    table = clean_log()
    table[CELLS] += np.random.default_rng(seed).normal(0, 0.002, (len(table), len(CELLS)))
    table.loc[: blank_rows - 1, "current_a"] = np.nan
    usual = {"source": "laboratory", "kind": "telemetry", "capacity_ah": 100, "cell_count": 4}
    info = DeviceInfo(device_id=name, split=split, site=split, **usual | {"duty": "float"} | facts)
    return Device(info, table, pd.DataFrame({"soh_pct": np.full(len(table), 90.0)}))


def build(folder, **tested):
    devices = device("a", "train", 0), device(TESTED, "test", 1, **{"life_cycles": 900} | tested)
    jobs = [partial(replace, each) for each in devices]
    return build_dataset(folder, jobs, SplitSettings(by="site"), credit_lines=[], place="")


@pytest.mark.parametrize(
    ("tested", "failing"),
    [
        ({}, []),
        ({"life_cycles": None}, ["whole_lives"]),
        ({"duty": "solar"}, ["tested_duties"]),
        ({"duty": "unspecified"}, ["tested_duties", "metadata"]),
        ({"origin": "a"}, ["unseen_test_devices"]),
        ({"blank_rows": 60}, ["data_quality"]),
    ],
)
def test_each_check_fails_on_its_own_shortfall(tmp_path, tested, failing):
    checks = dataset_checks(build(tmp_path, **tested), POLICY)
    assert [check.name for check in checks if check.outcome == "fail"] == failing


def test_the_card_gives_quality_that_cannot_be_edited(tmp_path):
    quality = build(tmp_path, blank_rows=60).devices[1].quality
    assert (quality.period_s, quality.usable_rows_pct, quality.truths) == (10, 75, ["soh_pct"])
    assert r"| \[b\](x)\|\<i\> | test |" in (tmp_path / "README.md").read_text()
    card = tmp_path / "card.json"
    card.write_text(card.read_text().replace('rows_pct": 75', 'rows_pct": 95'))
    with pytest.raises(InputError, match="edited"):
        Dataset.open(tmp_path)


def test_a_build_never_deletes_other_files(tmp_path):
    (tmp_path / "rack1.csv").write_text("mine")
    with pytest.raises(InputError, match="would delete it"):
        build(tmp_path)
    assert (tmp_path / "rack1.csv").read_text() == "mine"
