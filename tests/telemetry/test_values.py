"""Units, the current's sign, invalid codes and the quality report."""

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.telemetry import merging
from support.log_files import CELLS, PROBES, assert_same, clean_log, read_one, saved

LOG = clean_log()


def changed(column, rows, value, log=LOG):
    frame = log.copy()
    frame.loc[rows, column] = value
    return frame


@pytest.mark.parametrize("written", [np.float32(3.65), float(np.float32(3.65)), 3650 * 0.001, 3650])
def test_a_limit_compares_equal(written):
    assert (read_one(LOG.assign(**dict.fromkeys(CELLS, written)))[1][CELLS] == 3.65).all(axis=None)


def test_units_from_headers_and_values():
    frame = LOG.assign(current_a=LOG.current_a * 1000, pack_voltage_v=LOG.pack_voltage_v * 100)
    frame[CELLS], frame[PROBES] = LOG[CELLS] * 1000, LOG[PROBES] * 1.8 + 32
    names = {"current_a": "I (mA)", "temp_c_1": "T1 (°F)", "temp_c_2": "T2 (°F)"}
    log, rows = read_one(frame.rename(columns=names))
    assert_same(rows, LOG)
    assert any("mV" in note for note in log.assumptions)


@pytest.mark.parametrize(
    ("frame", "units"),
    [
        (LOG.rename(columns={"current_a": "I"}).assign(I=LOG.current_a * 1000), {"current": "mA"}),
        (
            LOG.drop(columns=PROBES).assign(T1=LOG.temp_c_1 * 10, T2=LOG.temp_c_2 * 10),
            {"temperature": "0.1C"},
        ),
        (LOG.assign(**LOG[CELLS] * 10_000), {"cell_voltage": "0.1mV"}),
    ],
)
def test_unclear_units_need_a_setting(frame, units):
    with pytest.raises(InputError, match=f"units: {{{next(iter(units))}"):
        read_one(frame)
    assert_same(read_one(frame, units=units)[1], LOG)


def test_probe_offset_shown_by_the_highest_temperature():
    frame = LOG.assign(**LOG[PROBES] + 40, max_temp=LOG[PROBES].max(axis=1))
    assert_same(read_one(frame)[1], LOG)


def test_a_pack_voltage_alone_is_no_cell():
    with pytest.raises(InputError, match="not one cell's voltage"):
        read_one(LOG.drop(columns=CELLS))


@pytest.mark.parametrize("name", ["current_a", "Current"])
def test_reversed_sign_is_found(name):
    log, rows = read_one(LOG.assign(current_a=-LOG.current_a).rename(columns={"current_a": name}))
    assert_same(rows, LOG)
    assert any("discharge_positive" in note for note in log.assumptions)


def test_sign_setting_wins_and_doubt_is_told():
    log, rows = read_one(LOG, current_sign="discharge_positive")
    assert (rows.current_a == -LOG.current_a).all()
    assert any("suggests charge_positive" in note for note in log.assumptions)


def test_sign_that_cannot_be_checked():
    steady = LOG.assign(current_a=20.0, **dict.fromkeys(CELLS, 3.3))
    log, rows = read_one(steady)
    assert (rows.current_a == 20).all()
    assert any("cannot confirm" in note for note in log.assumptions)
    foreign = steady.rename(columns={"current_a": "Current"})
    with pytest.raises(InputError, match="current_sign"):
        read_one(foreign)
    assert (read_one(foreign.assign(模式="放电"))[1].current_a == -20).all()
    assert (read_one(foreign.assign(SOC=np.linspace(60, 50, 240)))[1].current_a == -20).all()
    falling = foreign.assign(**dict.fromkeys(CELLS, np.linspace(3.3, 3.2, 240)))
    assert (read_one(falling)[1].current_a == -20).all()


def test_neither_a_taper_nor_a_fault_reverses_our_own_format():
    taper = LOG.assign(
        current_a=np.linspace(50, 5, 240), **dict.fromkeys(CELLS, np.linspace(3.4, 3.6, 240))
    )
    fault = LOG.assign(
        current_a=[0.0] * 120 + [30.0] * 120, **dict.fromkeys(CELLS, [3.3] * 120 + [2.4] * 120)
    )
    for frame in (taper, fault):
        assert (read_one(frame)[1].current_a >= 0).all()


def test_files_that_disagree_on_the_sign_are_refused():
    with pytest.raises(InputError, match="charges in the first"):
        read_one(LOG[:120], LOG.assign(current_a=-LOG.current_a)[120:], device_id="a")


def test_unsigned_current_takes_its_direction_from_the_mode():
    mode = np.where(LOG.current_a > 0, "Charging", "Discharging")
    assert_same(read_one(LOG.assign(current_a=LOG.current_a.abs(), status=mode))[1], LOG)


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("cell_v_2", 65535),
        ("cell_v_2", 65.535),
        ("cell_v_2", 0),
        ("temp_c_1", 255),
        ("temp_c_1", -40),
        ("current_a", 6553.5),
        ("pack_voltage_v", 0),
        ("current_a", np.inf),
    ],
)
def test_invalid_codes_are_missing_and_counted(column, code):
    log, rows = read_one(changed(column, [50], code))
    assert_same(rows, changed(column, [50], np.nan))
    assert (log.quality.invalid_values, log.quality.missing_values) == ({column: 1}, {})


@pytest.mark.parametrize(
    ("column", "rows", "value"),
    [
        ("cell_v_2", [50, 51], 0),
        ("cell_v_2", [239], 0),
        ("cell_v_2", [50], 0.4),
        ("cell_v_2", [50], -0.3),
        ("cell_v_4", slice(None), 0),
        ("cell_v_1", [9], 5.2),
        ("temp_c_1", slice(20, None), 400),
    ],
)
def test_real_failures_are_not_hidden(column, rows, value):
    frame = changed(column, rows, value)
    assert_same(read_one(frame)[1], frame)


def test_a_lone_zero_that_the_pack_voltage_confirms_is_kept():
    frame = changed("pack_voltage_v", [50], 9.9, changed("cell_v_2", [50], 0))
    assert_same(read_one(frame)[1], frame)


def test_zeros_at_the_edges_of_windows(monkeypatch):
    monkeypatch.setattr(merging, "WINDOW_VALUES", 1)
    collapse = changed("cell_v_1", [255, 256], 0, clean_log(600))
    log, rows = read_one(changed("cell_v_2", [255, 512], 0, collapse))
    assert_same(rows, changed("cell_v_2", [255, 512], np.nan, collapse))
    assert log.quality.gaps == 0


def test_unfitted_cell_columns_are_dropped():
    assert_same(
        read_one(LOG.assign(cell_v_5=0, cell_v_6=0, cell_v_7=np.nan, temp_c_3=np.nan))[1], LOG
    )


def test_quality_report():
    frame = changed("cell_v_3", slice(None), 3.3).assign(
        pack_voltage_v=lambda f: f[CELLS].sum(axis=1) + 0.5
    )
    frame = changed("temp_c_2", [3, 4], np.nan, frame).drop(range(100, 159))
    quality = read_one(pd.concat([frame, frame[:5]]))[0].quality
    assert (quality.rows, quality.repeated_rows, quality.period_s) == (181, 5, 10)
    assert (quality.gaps, quality.longest_gap_s, quality.coverage_pct) == (1, 600, 74.9)
    assert (quality.missing_values, quality.stuck_values) == ({"temp_c_2": 2}, {"cell_v_3": 120})
    assert quality.sum_mismatch_mean_v == 0.5


def test_bad_rows_stop_the_read_or_are_kept_with_reasons(tmp_path):
    path = saved(tmp_path, changed("cell_v_3", [10], "3,2,1", LOG.astype({"cell_v_3": object})))
    with pytest.raises(InputError) as caught:
        read_one(path)
    assert str(caught.value) == (
        f'{path}, row 12, "cell_v_3": "3,2,1" is not a number. Fix the row or pass --skip-bad-rows.'
    )
    log, rows = read_one(path, skip_bad_rows=True)
    assert_same(rows, LOG.drop(10))
    assert log.rejected.row.tolist() == [12]
    assert "3,2,1" in log.rejected.text[0]


def test_measured_logs_load(measured_data):
    home, _ = read_one(measured_data / "packs/home")
    assert (home.rows, home.cell_numbers, home.probe_numbers) == (112_501, tuple(range(1, 9)), (2,))
    car, rows = read_one(measured_data / "packs/faulty_car")
    assert len(car.cell_numbers) == 89
    assert rows.filter(like="cell_v").mean().idxmin() == "cell_v_82"
    assert rows.filter(like="cell_v").min(axis=None) > 2.9
    assert rows.filter(like="temp_c").max(axis=None) < 50
    assert rows.current_a.mean() < 0
    bus, rows = read_one(measured_data / "packs/bus", time_format="%m%d%H%M%S", year=2021)
    assert bus.extremes_only
    assert rows.cell_v_2.max() < 4
    assert rows.current_a.diff().corr(rows.pack_voltage_v.diff()) > 0.9
