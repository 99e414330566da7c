"""One bad device is reported and does not sink the rest."""

import subprocess
import sys

import pandas as pd
import pytest

import packwatch as api
from packwatch.monitor.monitor import Monitor
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.pack import PackDescription
from support.command import packwatch
from support.fleets import summary_in
from support.log_files import clean_log, saved

LOG = clean_log()


def csv_of(*names):
    return pd.concat(LOG.assign(device_id=name) for name in names).to_csv(index=False)


def test_the_rest_have_their_results_and_the_status_tells(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    saved(logs, csv_of("a", "b") + "2024-03-15 10:00:00,1,3.3x1,3,3,3,20,20,12,b\n", "shared.csv")
    saved(logs, csv_of("c"), "c.csv")
    (logs / "cut.parquet").write_bytes(LOG.to_parquet()[:500])
    said = packwatch("assess", "logs", "--capacity-ah", 100, "--out", "out", cwd=tmp_path, status=2)
    assert 'device "b": logs/shared.csv, row 482' in said.stderr
    assert "logs/cut.parquet" in said.stderr
    summary = summary_in(tmp_path / "out")
    assert [device["device_id"] for device in summary["devices"]] == ["a", "c"]
    assert {failure["device_id"] for failure in summary["failed"]} == {None, "b"}
    assert "cut.parquet" in (tmp_path / "out/report.html").read_text()
    report = ingest([logs], PackDescription(), tmp_path / "ingested")
    assert {failure.device_id for failure in report.failed} == {None, "b"}
    rows = pd.read_parquet(tmp_path / "ingested/telemetry.parquet").device_id.value_counts()
    assert rows.to_dict() == {"a": len(LOG), "c": len(LOG)}


def test_a_device_that_fails_midway_leaves_no_rows(monkeypatch):
    update = Monitor.update

    def failing(monitor, samples):
        if samples.temp_c.shape[1] == 3:
            raise ZeroDivisionError("by design")
        return update(monitor, samples)

    monkeypatch.setattr(Monitor, "update", failing)
    good = LOG.assign(device_id="b")
    with pytest.warns(UserWarning, match='device "a": Packwatch failed on it'):
        result = api.assess([LOG.assign(device_id="a", temp_c_3=25.5), good], capacity_ah=100)
    pd.testing.assert_frame_equal(result.states, api.assess(good, capacity_ah=100).states)


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (LOG.assign(time=LOG.time.dt.tz_localize("UTC")), "its times have a zone"),
        (pd.DataFrame({"cycle": [1, 2], "capacity_ah": [100.0, 99.0]}), "it is a cycle table"),
    ],
)
def test_a_device_unlike_the_others_fails_alone(odd, cause):
    frames = [odd.assign(device_id="a"), LOG.assign(device_id="b"), LOG.assign(device_id="c")]
    with pytest.warns(UserWarning, match=f'device "a": {cause}'):
        assert len(api.assess(frames, capacity_ah=100).summary["devices"]) == 2
    with pytest.raises(api.InputError):
        api.assess(frames[:2], capacity_ah=100)


def test_if_no_device_is_good_nothing_is_written(tmp_path):
    paths = [saved(tmp_path, LOG.drop(columns="time"), f"{number}.csv") for number in range(30)]
    with pytest.raises(api.InputError, match="30 failures") as caught:
        api.assess(paths, capacity_ah=100, out=tmp_path / "out")
    assert len(str(caught.value).splitlines()) < 25
    assert not (tmp_path / "out").exists()


def test_one_log_is_assessed_without_dask_or_fsspec(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["dask", "distributed", "fsspec"]))
from packwatch.cli.main import main
main()
"""
    arguments = ["assess", saved(tmp_path, LOG), "--capacity-ah", "100", "--out", tmp_path / "out"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)
