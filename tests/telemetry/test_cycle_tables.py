import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.telemetry.tables.small import read_small_table
from support.log_files import assert_same, read_one, saved

TABLE = pd.DataFrame(
    {
        "cycle": [1, 2, 4],
        "capacity_ah": [1.125, np.nan, 1.101],
        "voltage mean": [3.45, 3.46, 3.47],
        "CC charge time": [1735.0, 1730, 1722],
    }
)


def test_features_keep_their_names(tmp_path):
    frame = TABLE[::-1].assign(device_id="a", remark="fine")
    log, rows = read_one(saved(tmp_path, frame, sep=";", decimal=","))
    assert_same(rows, TABLE)
    assert (log.quality.missing_cycles, log.quality.missing_values) == (1, {"capacity_ah": 1})


@pytest.mark.parametrize("name", ["放电容量(mAh)", "Capacity"])
def test_milliampere_hours(name):
    frame = TABLE.assign(capacity_ah=[1125, np.nan, 1101])
    frame = frame.rename(columns={"cycle": "循环次数", "capacity_ah": name})
    assert_same(read_one(frame, capacity_ah=1.1)[1], TABLE)


def test_rows_are_counted_and_skipped_ones_too(tmp_path):
    path = saved(tmp_path, "capacity,q\n1.1,1\n\noops,2\n1.0,3,9\n0.9,4\n")
    log, rows = read_one(path, skip_bad_rows=True)
    assert rows.cycle.tolist() == [1, 4]
    assert any("counted" in note for note in log.assumptions)


def test_repeated_cycles():
    assert_same(read_one(pd.concat([TABLE, TABLE]))[1], TABLE)
    with pytest.raises(InputError, match="other values for cycle 1"):
        read_one(pd.concat([TABLE, TABLE.assign(capacity_ah=1.0)]))


def test_small_table(tmp_path):
    text = "故障记录\n设备;Onset;Capacity (Ah)\n007;14.03.2024 08:00;98,5\n\n柜二;;\n"
    spellings = {"device": ["设备"], "onset": [], "capacity_ah": [], "failure": []}
    path = saved(tmp_path, text, encoding="gbk")
    table = read_small_table(path, spellings, required=["device"])
    assert (table.text("device"), table.rows.tolist()) == (["007", "柜二"], [3, 5])
    assert table.times("onset").tolist() == [pd.Timestamp("2024-03-14 08:00"), pd.NaT]
    assert table.times("failure").isna().all()
    assert table.numbers("capacity_ah")[0] == 98.5
    with pytest.raises(InputError, match='row 5, "device"'):
        table.numbers("device")
    with pytest.raises(InputError, match="no column failure"):
        read_small_table(path, spellings, required=["failure"])


def test_a_row_of_totals_is_no_device(tmp_path):
    text = TABLE.assign(device="a").to_csv(index=False) + "7,2.2,10,5187,Total\n"
    assert_same(read_one(saved(tmp_path, text))[1], TABLE)


def test_qualified_names_stay_features():
    frame = TABLE[["cycle"]].assign(initial_capacity=1.2, rul_cycles=9.0)
    rows = read_one(frame)[1]
    assert rows.capacity_ah.isna().all()
    assert list(rows.columns[2:]) == ["initial_capacity", "rul_cycles"]
