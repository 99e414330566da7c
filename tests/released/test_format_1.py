"""What version 1 of each format stored must open in every later release.

Never rebuild format-1.zip: write a migration. Everything in it is simulated.
"""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import packwatch as api
from packwatch.datasets.device import SPLITS
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.datasets.store import Dataset
from packwatch.evaluation.policy import load_policy
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import model_settings
from support.command import SCRIPTS, packwatch


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    return tmp_path


def test_a_bundle_and_a_pack_description_still_assess(stored):
    faults = [FaultPlan(kind="resistance_rise")]
    plan = PackPlan(
        seed=7, capacity_ah=100, duty="peak_shaving", days=60, period_s=300, faults=faults
    )
    device = simulate_pack(plan)
    result = api.assess(device.table, pack=stored / "pack.yaml", model=stored / "bundle")
    kinds = {event["kind"] for event in result.events}
    warned = {event["cell"] for event in result.events if event["source"] == "model"}
    assert not kinds & {"out_of_scope", "missing_features", "model_failure"}
    assert device.info.faults[0].cell in warned
    assert result.states.rul_cycles.notna().any()


def test_a_dataset_opens_whole(stored):
    devices = [files.read() for files in Dataset.open(stored / "dataset").devices(*SPLITS)]
    assert [(len(device.table), len(device.truth)) for device in devices] == [(96, 96)] * 2


@pytest.mark.parametrize("name", ["demo", "fleet", "hust", "hust-rul", "matr"])
def test_a_pipelines_settings_open(stored, name):
    pipeline = Pipeline.open(name, stored / "workspace")
    assert "rul" in model_settings(pipeline).tasks
    assert "rul" in load_policy(pipeline.policy_file).limits


def test_an_edge_store_keeps_its_records_and_its_latch(stored):
    site = stored / "edge/site.yaml"
    assert "cell_failure" in packwatch("edge", "events", site).stdout
    healthy = {"current_a": 0, "cell_v_1": 3.3, "cell_v_2": 3.3, "temp_c_1": 24}
    samples = "".join(json.dumps({"time": 1772323210 + n, **healthy}) + "\n" for n in range(5))
    command = [SCRIPTS / "packwatch", "edge", "run", site]
    lines = map(json.loads, subprocess.check_output(command, input=samples, text=True).splitlines())
    last = [line for line in lines if line["type"] == "command"][-1]
    assert (last["action"], last["judged"]) == ("stop", True)
