"""One measured day, saved in each form that people have, gives the clean file's assessment."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

import packwatch
from packwatch.datasets.public.packs import home_pack
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.pack import PackDescription
from support.log_files import saved

CELLS = [f"cell_v_{number}" for number in range(1, 9)]
CHINESE = {"time": "时间", "current_a": "电流（A）", "temp_c_1": "单体电池温度1"}
CHINESE |= {name: f"单体电压{name[-1]}" for name in CELLS}
ENGLISH = {"time": " TIMESTAMP ", "current_a": "Current [A]", "temp_c_1": "Temperature 1 (°C)"}
ENGLISH |= {name: f"Cell Voltage 0{name[-1]} (V)" for name in CELLS}


def assessed(path, **pack):
    pack = {"capacity_ah": 510, "device_id": "home", "timezone": "UTC", **pack}
    result = packwatch.assess(path, pack=pack)
    return result.states, result.events, result.summary["devices"][0]["weakest_cells"]


def assert_same_result(found, expected):
    times_in_utc = found[0].assign(time=found[0]["time"].dt.tz_convert("UTC"))
    pd.testing.assert_frame_equal(times_in_utc, expected[0], check_exact=True)
    assert found[1:] == expected[1:]


@pytest.fixture(scope="module")
def day(measured_data):
    table = home_pack().table.rename(columns={"temp_c_2": "temp_c_1"})
    table["time"] = table["time"].dt.tz_localize(None)
    rows = table[table["time"].dt.strftime("%m-%d") == "11-15"]
    # The source has means of 17 digits, which some of the forms cannot hold.
    return rows.set_index("time")[["current_a", *CELLS, "temp_c_1"]].round(4).reset_index()


@pytest.fixture(scope="module")
def clean(day, tmp_path_factory):
    return assessed(saved(tmp_path_factory.mktemp("clean"), day))


def xls(day, folder):
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for row, values in enumerate([day.columns, *day.astype({"time": str}).to_numpy()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(folder / "day.xls")


def zipped(day, folder):
    with zipfile.ZipFile(folder / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("导出/day.csv", day.to_csv(index=False))


def millivolts(day):
    return day.assign(**np.round(1000 * day[CELLS], 1))


def cell_rows(day):
    rows = day.drop(columns="temp_c_1").melt(["time", "current_a"], var_name="Cell")
    rows["Cell"] = rows["Cell"].str[-1]
    probe = np.tile(day["temp_c_1"], len(CELLS))
    return rows.rename(columns={"value": "Cell Voltage"}).assign(T1=probe)


def annex_a(day, folder):
    out = folder / ".ingested"
    ingest([day], PackDescription(), out, annex_a=True)
    (out / "annex-a-1-pack.csv").rename(folder / "day.csv")


def timed(spell):
    return lambda day, folder: saved(folder, day.assign(time=spell(day["time"])))


def changed(change, **options):
    return lambda day, folder: saved(folder, change(day), **options)


def named(names, **options):
    return changed(lambda day: day.rename(columns=names), **options)


FORMS = {
    "tsv": named({}, name="day.tsv", sep="\t"),
    "xlsx": lambda day, folder: day.to_excel(folder / "day.xlsx", index=False, startrow=2),
    "xls": xls,
    "parquet": lambda day, folder: day.to_parquet(folder / "day.parquet"),
    "json lines": lambda day, folder: day.to_json(
        folder / "day.jsonl", orient="records", lines=True, date_format="iso"
    ),
    "zip": zipped,
    "gzip": lambda day, folder: (folder / "day.csv.gz").write_bytes(
        gzip.compress(day.to_csv(index=False).encode())
    ),
    "overlapping exports in a folder": lambda day, folder: [
        saved(folder, day[:5000], "b.csv"),
        saved(folder, day[4000:], "a.csv"),
    ],
    "annex a, with minute stamps": annex_a,
    "english, western code page": named(ENGLISH, encoding="cp1252"),
    "chinese, gbk": named(CHINESE, encoding="gbk"),
    "chinese, byte-order mark": named(CHINESE, encoding="utf-8-sig", lineterminator="\r\n"),
    "utf-16 with bars": named(ENGLISH, encoding="utf-16", sep="|"),
    "decimal commas": named({}, sep=";", decimal=","),
    "title and empty rows": changed(
        lambda day: "BMS export\n\n" + day.to_csv(index=False).replace("\n", "\n\n", 9) + ",,\n"
    ),
    "one row for each cell": changed(cell_rows),
    "millivolts": changed(millivolts),
    "newest first": changed(lambda day: day[::-1]),
    "discharge positive": changed(
        lambda day: day.assign(current_a=-day["current_a"]).rename(columns=ENGLISH)
    ),
    "day first": timed(lambda time: time.dt.strftime("%d.%m.%Y %H:%M:%S")),
    "month first": timed(lambda time: time.dt.strftime("%m/%d/%Y %I:%M:%S %p")),
    "chinese date": timed(lambda time: time.dt.strftime("%Y年%m月%d日 %H时%M分%S秒")),
    "epoch seconds": timed(lambda time: time.dt.as_unit("s").astype("int64")),
    "epoch milliseconds": timed(lambda time: time.dt.as_unit("ms").astype("int64")),
    "zone": timed(lambda time: time.dt.tz_localize("UTC").dt.tz_convert("Asia/Shanghai")),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(day, clean, tmp_path, form):
    FORMS[form](day, tmp_path)
    assert len(clean[0]) == 8640
    assert_same_result(assessed(tmp_path), clean)


def test_battery_data_format_which_holds_one_cell(day, tmp_path):
    columns = {
        "Test Time / s": (day["time"] - day["time"].iloc[0]).dt.total_seconds(),
        "Voltage / V": day["cell_v_1"],
        "Current / A": day["current_a"],
    }
    found = assessed(saved(tmp_path, pd.DataFrame(columns)), start_time="2023-11-15T00:00")
    assert_same_result(found, assessed(day[["time", "current_a", "cell_v_1"]]))
