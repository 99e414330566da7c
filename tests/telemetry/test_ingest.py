import json

import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from support.command import packwatch
from support.log_files import CELLS, as_frame, assert_same, clean_log, read_one, saved

LOG = clean_log()
CYCLES = pd.DataFrame({"cycle": [1, 2], "capacity_ah": [1.1, 1.0], "q": [5.0, 6.0]})


def test_output_is_not_converted_twice(tmp_path):
    frame = LOG.assign(current_a=LOG.current_a * -10).rename(columns={"current_a": "x"})
    settings = {
        "current_sign": "discharge_positive",
        "units": {"current": "0.1A"},
        "columns": {"current_a": "x"},
    }
    ingest([frame], PackDescription(**settings), tmp_path)
    assert_same(pd.read_parquet(tmp_path / "telemetry.parquet")[LOG.columns], LOG)
    assert_same(read_one(tmp_path, **settings)[1], LOG)


def test_unlike_devices_come_back_as_they_were(tmp_path):
    extremes = LOG.drop(columns=CELLS).assign(v_min=LOG.cell_v_1, v_max=LOG.cell_v_1 + 0.5)
    frames = [LOG, LOG.drop(columns=["cell_v_1", "cell_v_4", "temp_c_1"]), extremes]
    ingest(frames, PackDescription(), tmp_path)
    with open_logs([tmp_path], PackDescription()) as logs:
        assert [log.extremes_only for log in logs] == [False, False, True]
        for log, frame in zip(logs, frames, strict=True):
            assert_same(as_frame(log), read_one(frame)[1])


def test_rejected_rows_stay_text(tmp_path):
    path = saved(tmp_path, LOG.to_csv(index=False) + "=1+1,1,3,3,3,3,20,20,12\n", "@pack.csv")
    ingest([path], PackDescription(), tmp_path / "out", skip_bad_rows=True)
    row = pd.read_csv(tmp_path / "out/rejected.csv").iloc[0]
    assert (row.device_id, row.row, row.text[:5]) == ("'@pack", 242, "'=1+1")
    report = json.loads((tmp_path / "out/quality.json").read_bytes())
    assert report["devices"][0]["quality"]["rejected_rows"] == 1


def test_all_or_nothing_and_other_files_stay(tmp_path):
    saved(tmp_path, "mine", "cycles.parquet")
    ingest([LOG], PackDescription(), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert before["cycles.parquet"] == b"mine"
    for sources in ([LOG.drop(columns="time")], [tmp_path / "telemetry.parquet"]):
        with pytest.raises(InputError):
            ingest(sources, PackDescription(), tmp_path)
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_earlier_table_does_not_linger(tmp_path):
    ingest([LOG], PackDescription(), tmp_path)
    ingest([CYCLES], PackDescription(), tmp_path)
    assert_same(read_one(tmp_path)[1], CYCLES)


def test_the_command_writes_annex_a_that_reads_back(tmp_path):
    log = clean_log(period_s=5)
    path = saved(tmp_path, log.assign(device_id="../机柜 1", bms_soc_pct=50))
    out = tmp_path / "out"
    shown = packwatch("ingest", path, "--out", out, "--annex-a", "--capacity-ah", 100).stdout
    assert "../机柜 1: 240 rows; 0 rejected" in shown
    [annex] = out.glob("annex-a-*")
    assert annex.name == "annex-a-1-___机柜_1.csv"
    assert set(pd.read_csv(annex)["容量"]) == {50}
    assert_same(read_one(annex)[1], log)
    ingest([path], PackDescription(), out)
    assert not annex.exists()
