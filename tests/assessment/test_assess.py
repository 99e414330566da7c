import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import packwatch as api
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from support.command import packwatch
from support.steady import steady_frame

EVENT_KEYS = {"time", "device_id", "source", "kind", "cell", "action", "state", "confidence"}


def events_in(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def test_the_home_battery_as_it_is(measured_data, tmp_path):
    log = measured_data / "packs/home/bms_soc_data.parquet"
    packwatch("assess", log, "--capacity-ah", 510, "--out", tmp_path)
    states = pd.read_parquet(tmp_path / "states.parquet").set_index("time")
    bms_pct = pd.read_parquet(log)["bms_state_of_charge"].dropna()
    assert len(states) == len(bms_pct)
    assert (states.soc_low_pct <= states.soc_pct).all()
    assert (states.soc_pct <= states.soc_high_pct).all()
    # The BMS's own SOC is no reference, but it does show the daily cycles.
    daily_swing = states.soc_pct.resample("D").agg(np.ptp) - bms_pct.resample("D").agg(np.ptp)
    assert daily_swing.abs().median() < 5
    assert states.soc_pct.corr(bms_pct) > 0.97
    assert not [event for event in events_in(tmp_path) if event["action"] == "stop"]
    assert (tmp_path / "report.html").read_text().count("<svg") >= 1
    [device] = json.loads((tmp_path / "summary.json").read_text())["devices"]
    assert device["cell_count"] == 8


def test_the_command_and_python_agree_with_a_bundle(demo_workspace, tmp_path):
    device = simulate_pack(PackPlan(seed=3, cell_count=16, days=10, period_s=300))
    device.table.to_parquet(tmp_path / "rack.parquet")
    model, capacity_ah = demo_workspace / "models/demo", device.info.capacity_ah
    (tmp_path / "pack.yaml").write_text(f"capacity_ah: {capacity_ah}")
    options = ["--pack", "pack.yaml", "--model", model, "--out", "out", "--no-report"]
    packwatch("assess", "rack.parquet", *options, cwd=tmp_path)
    result = api.assess(device.table.assign(device_id="rack"), capacity_ah=capacity_ah, model=model)
    pd.testing.assert_frame_equal(result.states, pd.read_parquet(tmp_path / "out/states.parquet"))
    assert result.events == events_in(tmp_path / "out")
    assert result.summary["bundle"].startswith("demo-")
    assert (result.states.soc_pct - device.truth.soc_pct).abs().median() < 5
    assert not (tmp_path / "out/report.html").exists()


def test_a_stop_reaches_every_output_and_names_stay_text(tmp_path):
    name = "<script>alert(1)</script>"
    frame = steady_frame(cell_v_7=[3.3, 3.7, 3.7]).assign(device_id=name)
    pack = {"capacity_ah": 100, "timezone": "Asia/Shanghai"}
    result = api.assess(frame, pack=pack, out=tmp_path)
    stop = result.events[0]
    assert stop.keys() >= EVENT_KEYS
    assert (stop["time"], stop["cell"], stop["action"]) == ("2026-01-01T00:00:02+08:00", 7, "stop")
    assert result.states.action.tolist() == ["monitor", "monitor", "stop"]
    assert result.summary["devices"][0]["advice"][0]["degree"] == "severe"
    assert name not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("chemistry", "doubted"), [("lfp", True), ("nmc", False)])
def test_voltages_of_another_chemistry_are_pointed_out(tmp_path, chemistry, doubted):
    frame = steady_frame(**{f"cell_v_{number}": [3.9] * 3 for number in (1, 2, 3, 7)})
    api.assess(frame, pack={"capacity_ah": 100, "chemistry": chemistry}, out=tmp_path)
    attention = (tmp_path / "report.html").read_text().split("<table>")[0]
    assert ("chemistry: nmc" in attention) == doubted


def test_devices_with_other_probes_share_one_table():
    first = steady_frame(cell_v_1=[3.3] * 3).assign(device_id="a")
    second = first.assign(device_id="b").drop(columns="temp_c_1")
    states = api.assess([second, first], capacity_ah=100).states
    assert states.device_id.tolist() == ["a"] * 3 + ["b"] * 3
    assert states.temp_forecast_c_1.isna().tolist() == [False] * 3 + [True] * 3


def test_a_cycle_table_gives_soh_and_remaining_life(tmp_path):
    cycle = np.arange(1, 401)
    table = pd.DataFrame({"device_id": "c", "cycle": cycle, "capacity_ah": 100 - 0.02 * cycle})
    last = api.assess(table, capacity_ah=100, out=tmp_path).states.iloc[-1]
    assert last.soh_pct == pytest.approx(92, abs=0.3)
    assert last.rul_low_cycles <= 600 <= last.rul_high_cycles
    assert (last.cycle, last.life_grade) == (400, "normal")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv"], "--capacity-ah"),
        (["log.csv", "--capacity-ah", "-5"], "greater than 0"),
        (["missing.csv", "--capacity-ah", "100"], "missing.csv"),
        (["log.csv", "--pack", "pack.yaml"], 'pack.yaml, protection: "cell_high_stop_v" is 9'),
        (["log.csv", "--capacity-ah", "100", "--model", "."], "manifest.json"),
    ],
)
def test_bad_input_gets_status_2_and_no_output(tmp_path, arguments, message):
    steady_frame(cell_v_1=[3.3] * 3).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "pack.yaml").write_text("capacity_ah: 100\nprotection: {cell_high_stop_v: 9}")
    assert message in packwatch("assess", *arguments, "--out", "out", cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_results_replace_neither_the_input_nor_a_users_report(tmp_path):
    frame = steady_frame(cell_v_1=[3.3] * 3)
    (tmp_path / "report.html").write_text("mine")
    api.assess(frame, capacity_ah=100, out=tmp_path, report=False)
    assert (tmp_path / "report.html").read_text() == "mine"
    frame.to_parquet(tmp_path / "states.parquet")
    with pytest.raises(api.InputError, match="would overwrite"):
        api.assess(tmp_path / "states.parquet", capacity_ah=100, out=tmp_path)


def test_assessing_imports_nothing_from_the_training_extra(demo_workspace, tmp_path):
    simulate_pack(PackPlan(seed=3, days=1)).table.to_parquet(tmp_path / "log.parquet")
    script = """
import sys
sys.modules.update(dict.fromkeys(["dvc", "joblib", "mlflow", "onnx", "sklearn", "torch"]))
import packwatch
print(len(packwatch.assess("log.parquet", capacity_ah=100, model=sys.argv[1], out="out").states))
"""
    command = [sys.executable, "-c", script, demo_workspace / "models/demo"]
    assert int(subprocess.check_output(command, cwd=tmp_path)) > 0
