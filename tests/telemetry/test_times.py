import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.telemetry.annex_a import write_annex_a
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from support.log_files import CELLS, assert_same, clean_log, read_one, saved

LOG = clean_log(start="2024-03-14 11:50")
SECONDS = LOG.time.astype("int64") // 10**9


def spelt(log, pattern):
    return log.assign(time=log.time.dt.strftime(pattern))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S,000",
        "%d-%b-%Y %H:%M:%S",
        "%a, %B %d, %Y %H:%M:%S",
        "%Y年%m月%d日 %H时%M分%S秒",
        "%Y/%m/%d/%H/%M/%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
    ],
)
def test_date_spellings(tmp_path, pattern):
    log, rows = read_one(saved(tmp_path, spelt(LOG, pattern)))
    assert log.timezone is None
    assert_same(rows, LOG)


@pytest.mark.parametrize(
    ("time", "zone"),
    [
        (SECONDS, "UTC"),
        (SECONDS * 1000, "UTC"),
        (SECONDS * 10**9, "UTC"),
        ((SECONDS / 86400 + 25569).round(6), None),
        ((LOG.time + pd.Timedelta("8h")).dt.strftime("%Y-%m-%dT%H:%M:%S+08:00"), "UTC"),
        ((LOG.time - pd.Timedelta("5h")).dt.strftime("%Y/%m/%d %H:%M:%S -0500"), "UTC"),
    ],
)
def test_numbers_and_zones(tmp_path, time, zone):
    log, rows = read_one(saved(tmp_path, LOG.assign(time=time)))
    assert log.timezone == zone
    assert_same(rows, LOG)


def test_date_and_clock_in_two_columns(tmp_path):
    frame = spelt(LOG, "%H:%M:%S").assign(Date="14/03/2024")
    assert_same(read_one(saved(tmp_path, frame))[1], LOG)


def test_day_or_month_first_is_not_guessed():
    log = clean_log(start="2024-03-04 10:00")
    with pytest.raises(InputError, match="date_order"):
        read_one(spelt(log, "%d/%m/%Y %H:%M:%S"))
    assert_same(read_one(spelt(log, "%d/%m/%Y %H:%M:%S"), date_order="day_first")[1], log)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%y-%m-%d %H:%M:%S"])
def test_midnight_settles_the_order(pattern):
    log = clean_log(start="2024-03-04 23:50")
    assert_same(read_one(spelt(log, pattern))[1], log)


@pytest.mark.parametrize("start", ["2023-12-31 23:50", "2024-02-29 10:00"])
def test_times_without_a_year(start):
    log = clean_log(start=start)
    frame = log.assign(time=log.time.dt.strftime("%m%d%H%M%S").astype(int))
    with pytest.raises(InputError, match="time_format"):
        read_one(frame)
    with pytest.raises(InputError, match="year"):
        read_one(frame, time_format="%m%d%H%M%S")
    assert_same(read_one(frame, time_format="%m%d%H%M%S", year=int(start[:4]))[1], log)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("start", ["2024-10-26 23:00", "2024-03-30 23:00"])
def test_clock_changes(start, direction):
    log = clean_log(start=start, period_s=60)
    local = log.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    assert_same(read_one(log.assign(time=local)[::direction], timezone="Europe/Berlin")[1], log)


@pytest.mark.parametrize("direction", [1, -1])
def test_minute_stamps_are_spread(direction):
    assert_same(read_one(spelt(LOG, "%Y/%m/%d %H:%M")[::direction])[1], LOG)


@pytest.mark.parametrize(("first_end", "second_start"), [(100, 100), (100, 63), (240, 0)])
def test_minute_stamps_over_two_exports(first_end, second_start):
    frame = spelt(LOG, "%Y/%m/%d %H:%M").assign(device_id="a")
    assert_same(read_one(frame[:first_end], frame[second_start:])[1], LOG)


def test_doubled_rows_are_not_spread():
    log = clean_log(period_s=60)
    assert_same(read_one(log.loc[log.index.repeat(2)])[1], log)


@pytest.mark.parametrize("extremes", [False, True])
def test_annex_a_out_and_in(tmp_path, extremes):
    frame = LOG
    if extremes:
        cells = LOG[CELLS]
        frame = LOG.drop(columns=CELLS).assign(v_min=cells.min(axis=1), v_max=cells.max(axis=1))
    with open_logs([frame], PackDescription()) as (log,):
        write_annex_a(
            log, tmp_path / "a.csv", remaining_ah=np.full(240, 50.0), alarms=["=1+1"] * 240
        )
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table.columns[:6]) == [
        "序号",
        "时间(年/月/日/时/分)",
        "模式",
        "电流(A)",
        "总电压(V)",
        "容量",
    ]
    assert table["告警类型"][0] == "'=1+1"
    again, rows = read_one(tmp_path / "a.csv")
    assert again.extremes_only == extremes
    assert_same(rows, read_one(frame)[1])


def test_dates_with_no_time_of_day_are_refused():
    with pytest.raises(InputError, match="finer times"):
        read_one(spelt(LOG, "%Y-%m-%d"))
