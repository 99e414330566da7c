"""Exports in the manner of BMS tools and station systems: read right, or refused with a cure."""

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.logs import DOUBT
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from support.log_files import CELLS, PROBES, assert_same, clean_log, read_one, saved

LOG = clean_log()
TIME, AMPS, VOLTS = LOG["time"], LOG["current_a"], LOG["pack_voltage_v"]
CELL_V, TEMP_C = LOG[CELLS].to_numpy(), LOG[PROBES].to_numpy()
MILLIVOLTS = np.round(1000 * CELL_V).astype(int)
# Each case replaces or adds to these; None takes a column away.
USUAL = {"Time": TIME, "Current": AMPS, "Voltage": VOLTS, "Cell{}": CELL_V, "T{}": TEMP_C}
NO_USUAL = dict.fromkeys(USUAL)


def export(folder, changes):
    columns = {}
    for name, values in (USUAL | changes).items():
        if values is not None and "{" in name:
            columns |= {name.format(n): column for n, column in enumerate(values.T, start=1)}
        elif values is not None:
            columns[name] = values
    return saved(folder, pd.DataFrame(columns))


def joined(values, mark):
    return [mark.join(map(str, row)) for row in values]


READABLE = {
    "positions of extremes": {
        "jk-bms min voltage cell": CELL_V.argmin(axis=1) + 9,
        "jk-bms min cell voltage": CELL_V.min(axis=1),
        "Max Voltage Cell": 12,
    },
    "millivolts in the values": {"Cell{}": np.char.add(MILLIVOLTS.astype(str), "mV")},
    "two currents": {
        "Current": None,
        "充电电流(A)": AMPS.where(AMPS > 0),
        "Current_Discharge": (-AMPS).clip(lower=0),
    },
    "limits beside the current": {"Charge Current": 100, "Discharge Current": 100},
    "direction in words": {
        "Current": AMPS.abs(),
        "充放电状态": np.where(AMPS > 0, "恒流充电", "CC_DChg"),
    },
    "empty slots": {"Cell{}": MILLIVOLTS, "Cell5": 65535, "Cell6": 65535, "T3": 0, "T4": 0},
    "numbered cluster": NO_USUAL
    | {"上报时间": TIME, "1#簇电流(A)": AMPS, "1#簇总电压": VOLTS}
    | {"1#簇{}#单体电压(mV)": MILLIVOLTS, "1#簇{}#单体温度": TEMP_C},
    "numbered rack": NO_USUAL
    | {"Time": TIME, "BMS1_Rack01_Current": AMPS, "BMS1_Rack01_Voltage": VOLTS}
    | {"BMS1_Rack01_CellVolt{:03}": CELL_V, "BMS1_Rack01_CellTemp{:03}": TEMP_C},
    "modules": {"Cell{}": None, "BMU1_单体电压{}": CELL_V[:, :2], "BMU2_单体电压{}": CELL_V[:, 2:]},
    "lists": {"Cell{}": None, "T{}": None}
    | {"单体电池电压列表": joined(CELL_V, "_"), "temperatures": list(map(str, TEMP_C.tolist()))},
    "a scale in the header": {"Current": None, "Current (×0.1 A)": np.round(10 * AMPS)},
    "a step in the header": {"Current": None, "Current [100mA]": np.round(10 * AMPS)},
    "one address": {"Address": 1, "Site": "north"},
    "time as a formula": {"Time": TIME.dt.strftime('="%Y-%m-%d %H:%M:%S"')},
    "time with underscores": {"Time": TIME.dt.strftime("'%Y_%m_%d_%H_%M_%S")},
    "milliseconds after a colon": {"Time": TIME.dt.strftime("%Y-%m-%d %H:%M:%S:000")},
}


@pytest.mark.parametrize("case", READABLE)
def test_it_reads_as_the_clean_log(tmp_path, case):
    log, rows = read_one(export(tmp_path, READABLE[case]), capacity_ah=100)
    assert_same(rows, LOG)
    assert not [note for note in log.assumptions if note.startswith(DOUBT)]


@pytest.mark.parametrize(
    ("changes", "cure", "units"),
    [
        ({"Current": 30000 - np.round(10 * AMPS)}, "current_zero", ("0.1A", 30000, None, None)),
        ({"Current": np.round(1000 + AMPS, 1)}, "current_zero", (None, 1000, None, None)),
        ({"Current": np.round(AMPS % 655.36, 2)}, "wrap: 655.36", (None, 0, 655.36, None)),
        ({"Current": np.round(10 * AMPS) % 65536}, "wrap: 65536", ("0.1A", 0, 65536, None)),
        ({"T{}": np.round(1000 * TEMP_C)}, "0.001C", (None, 0, None, "0.001C")),
        ({"T{}": None, "T{}(℃)": np.round(10 * TEMP_C)}, "0.1C", (None, 0, None, "0.1C")),
    ],
)
def test_raw_registers_need_a_setting_and_then_read_exactly(tmp_path, changes, cure, units):
    path = export(tmp_path, changes)
    with pytest.raises(InputError, match=cure):
        read_one(path, capacity_ah=100)
    units = dict(
        zip(("current", "current_zero", "current_wrap", "temperature"), units, strict=True)
    )
    assert_same(read_one(path, capacity_ah=100, units=units)[1], LOG)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Address": np.resize([1, 2], len(LOG))}, "several packs"),
        ({"Rack": 1, "电站": np.resize(["东", "西"], len(LOG))}, "several packs"),
        ({"Current": AMPS.abs()}, "never changes sign"),
        ({"Current": None, "Charge Current": 50, "Discharge Current": 90}, "may be limits"),
        ({"Cell{}": None, "Max Cell": 4, "Min Cell": 2}, "not one cell's voltage"),
        ({"Cell{}": 0 * MILLIVOLTS, "V{}": CELL_V}, "0 or invalid in every row"),
        ({"Cell{}": None, "cell voltages": [*joined(CELL_V[1:], ";"), "3.3;3.3"]}, "row 241"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_one(export(tmp_path, changes))


def test_two_packs_with_one_file_name_are_not_merged(tmp_path):
    for second in (0, 3):
        (tmp_path / f"rack{second}").mkdir()
        saved(tmp_path / f"rack{second}", LOG.assign(time=TIME + pd.Timedelta(seconds=second)))
    with pytest.raises(InputError, match='both are named "pack"'):
        read_one(tmp_path)
    assert read_one(tmp_path, device_id="one")[0].rows == 2 * len(LOG)


def test_exports_of_one_pack_under_two_names_are_doubted(tmp_path):
    other = LOG.assign(cell_v_1=LOG["cell_v_1"] + 0.001)
    for name, rows in {"monday": LOG[:150], "other": other, "tuesday": LOG[100:]}.items():
        saved(tmp_path, rows, f"{name}.csv")
    with open_logs([tmp_path], PackDescription()) as logs:
        doubts = [[note for note in log.assumptions if note.startswith(DOUBT)] for log in logs]
    assert list(map(len, doubts)) == [1, 0, 1]
    assert '"tuesday" holds some of the same rows' in doubts[0][0]


def test_a_current_in_counts_is_never_silently_amperes():
    log = LOG.drop(columns="current_a").assign(Current=np.round(10 * AMPS))
    with pytest.raises(InputError, match=r"0\.1A"):
        read_one(log, capacity_ah=100)
    for settings, doubted in (({"capacity_ah": 280}, True), ({"units": {"current": "A"}}, False)):
        notes = read_one(log, **settings)[0].assumptions
        assert any(note.startswith(DOUBT) and "0.1A" in note for note in notes) == doubted


@pytest.mark.parametrize("direction", [1, -1])
def test_cell_rows_with_minute_stamps_survive_an_overlap_and_a_lost_row(direction):
    rows = LOG.melt(["time", "current_a", "pack_voltage_v"], CELLS, "Cell", "cell_v")
    rows = rows.sort_values(["time", "Cell"]).assign(time=lambda rows: rows["time"].dt.floor("min"))
    rows = pd.concat([rows[:5], rows[6:600], rows[400:]])
    expected = LOG.drop(columns=PROBES)
    expected.loc[1, "cell_v_2"] = np.nan
    assert_same(read_one(rows[::direction])[1], expected)


@pytest.mark.parametrize("pattern", ["%y.%m.%d", "%m.%d.%Y", "%d.%m.%y"])
def test_a_run_through_midnight_outweighs_the_dots(pattern):
    log = clean_log(start="2024-03-04 23:40")
    assert_same(read_one(log.assign(time=log["time"].dt.strftime(f"{pattern} %H:%M:%S")))[1], log)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_12_hour_clock_needs_am_and_pm(direction):
    log = clean_log(start="2024-03-14 12:40")[::direction]
    with pytest.raises(InputError, match="no AM or PM"):
        read_one(log.assign(time=log["time"].dt.strftime("%Y-%m-%d %I:%M:%S")), timezone="+08:00")
    with_a_gap = pd.concat([clean_log(start=f"2024-03-14 {hour}:00") for hour in (1, 12)])
    assert read_one(with_a_gap[::direction])[0].rows == len(with_a_gap)


@pytest.mark.parametrize(
    ("above", "last", "rows"),
    [
        ("3309", "331", 239),
        ("3.309", "3", 239),
        ("3309", "0", 240),
        ("3309", "2100", 240),
        ("3.01", "3", 240),
    ],
)
def test_a_last_row_cut_within_a_number_is_no_collapse(tmp_path, above, last, rows):
    log = LOG.drop(columns=CELLS).assign(V1=[above] * 239 + [last], pack_voltage_v=None)
    log, _ = read_one(saved(tmp_path, log.to_csv(index=False).rstrip()))
    assert (log.rows, list(log.rejected["reason"])) == (
        rows,
        ["the last row is cut short"] * (240 - rows),
    )


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"temp_c_1": 298.2, "temp_c_2": 297.9}, "K, 0.1C"),
        ({"cell_v_2": 3300}, "invalid in cell_v_2"),
    ],
)
def test_other_units_under_our_names_are_doubted(changes, doubt):
    notes = read_one(LOG.assign(**changes))[0].assumptions
    assert any(note.startswith(DOUBT) and doubt in note for note in notes)


def test_merged_headings_parquet_lists_and_web_pages(tmp_path):
    head = "时间,电流,单体电压(V),,,,温度,,总电压\n,,1#,2#,3#,4#,1#,2#,\n"
    assert_same(read_one(saved(tmp_path, head + LOG.to_csv(index=False, header=False)))[1], LOG)
    LOG.drop(columns=CELLS).assign(cell_v=list(CELL_V)).to_parquet(tmp_path / "lists.parquet")
    assert_same(read_one(tmp_path / "lists.parquet")[1], LOG)
    with pytest.raises(InputError, match="web page"):
        read_one(saved(tmp_path, LOG.to_html(), "report.xls"))


def test_a_current_that_cannot_fit_the_pack_is_doubted(tmp_path):
    def doubts(log, **changes):
        notes = read_one(log.assign(**changes), capacity_ah=100)[0].assumptions
        return " ".join(note for note in notes if note.startswith(DOUBT))

    day = clean_log(rows=1440, period_s=60)
    soc_pct = 50 + day["current_a"].cumsum() / 60
    assert doubts(day, bms_soc_pct=soc_pct) == ""
    assert "BMS's SOC" in doubts(day, bms_soc_pct=soc_pct, current_a=10 * day["current_a"])
    assert "may lack its sign" in doubts(day, current_a=day["current_a"].abs())
    charges_only = day[day["time"].dt.hour % 4 == 0]
    assert doubts(charges_only, current_a=50) == ""
    assert "C+40" in doubts(day.drop(columns=PROBES), T1=65)


def test_optional_signals_survive_ingest(tmp_path):
    smoke = ["False"] * 237 + ["", "250 ppm", "TRUE"]
    path = export(tmp_path, {"Smoke": smoke, "绝缘电阻": 900})
    description = PackDescription(columns={"insulation_kohm": "绝缘电阻"})
    [device] = ingest([path], description, tmp_path / "out").devices
    assert device.quality.invalid_values == {"smoke": 1}
    with open_logs([tmp_path / "out/telemetry.parquet"], PackDescription()) as (log,):
        [samples] = log.chunks()
    np.testing.assert_array_equal(samples.signals["smoke"][-4:], [0, np.nan, np.nan, 1])
    assert (set(samples.signals["insulation_kohm"]), samples.temp_c.shape[1]) == ({900}, 2)
