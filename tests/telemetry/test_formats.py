"""One log, saved in many ways, gives the same rows."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.telemetry import merging
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.tables import lines
from support.log_files import CELLS, PROBES, as_frame, assert_same, clean_log, read_one, saved

LOG = clean_log()
TEXT = LOG.to_csv(index=False)
HEADER, *ROWS = TEXT.splitlines()


def renamed(time, current, cell, probe, pack):
    names = [time, current, *map(cell.format, range(1, 5)), *map(probe.format, (1, 2)), pack]
    return LOG.set_axis(names, axis=1)


CHINESE = renamed("时间", "电流（A）", "单体电压{}", "单体电池温度 {}", "总电压(V)")
WESTERN = renamed("Time", "Current [A]", "Cell{:02}", "Temp {} (°C)", "Pack Voltage / V")
TEXTS = {
    "semicolons and decimal commas": LOG.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": LOG.to_csv(index=False, decimal=","),
    "tabs": LOG.to_csv(index=False, sep="\t"),
    "bars": LOG.to_csv(index=False, sep="|"),
    "spaces": LOG.to_csv(index=False, sep=" ", date_format="%Y-%m-%dT%H:%M:%S"),
    "row numbers": LOG.to_csv(),
    "quotes and spaces": LOG.to_csv(index=False, quoting=1).replace(",", ", "),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "titles": "sep=,\nExport of rack 3\nDevice,R3\n\n" + TEXT,
    "units row": "\n".join([HEADER, ",A,V,V,V,V,°C,°C,V", *ROWS]),
    "blank rows": "\n".join([HEADER, *ROWS[:9], "", "  ", ",,,,,,,,", *ROWS[9:], "", ""]),
    "trailing separators": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "totals": TEXT + "Total,12,1,1,1,1,1,1,1\n",
    "cut short": TEXT + "2024-03-14 11:00:00,3",
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "overlapping exports": "\n".join([HEADER, *ROWS[:150], HEADER, *ROWS[100:]]),
    "shuffled": LOG.sample(frac=1, random_state=0).to_csv(index=False),
    "notes over lines": LOG.assign(note='a "b",\nc').to_csv(index=False),
    "stray quotes": "\n".join(
        [HEADER + ",note", *(f"{r},{'x' if n % 90 else chr(34)}" for n, r in enumerate(ROWS))]
    ),
}


@pytest.fixture(params=["whole", "in small pieces"])
def any_piece_size(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(lines, "PIECE_BYTES", 1501)
        monkeypatch.setattr(merging, "WINDOW_VALUES", 1)


@pytest.mark.usefixtures("any_piece_size")
@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(tmp_path, form):
    assert_same(read_one(saved(tmp_path, TEXTS[form]))[1], LOG)


@pytest.mark.parametrize(
    ("frame", "encoding"),
    [(CHINESE, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "gbk")]
    + [(WESTERN, "cp1252"), (WESTERN, "utf-16-be")],
)
def test_encodings(tmp_path, frame, encoding):
    assert_same(read_one(saved(tmp_path, frame, encoding=encoding))[1], LOG)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe", "cp1252"), ("柜A", "gbk"), ("Батарея", "cp1251")]
)
def test_device_names_survive_code_pages(tmp_path, name, encoding):
    assert (
        read_one(saved(tmp_path, LOG.assign(device=name), encoding=encoding))[0].device_id == name
    )


def test_code_page_that_shows_only_late(tmp_path):
    log = clean_log(3000)
    path = saved(tmp_path, log.assign(note=[""] * 2999 + ["告警"]), encoding="gbk")
    assert_same(read_one(path)[1], log)


def write_xls(path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("log")
    for row, values in enumerate([LOG.columns, *LOG.astype({"time": str}).to_numpy()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    workbook.save(path)


def write_xlsx(path):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"About": ["an export"]}).to_excel(writer, sheet_name="about")
        CHINESE.to_excel(writer, sheet_name="log", startrow=2, startcol=1, index=False)


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("../inner/log.csv.gz", gzip.compress(TEXT.encode()))
        archive.writestr("__MACOSX/._log.csv", "x")


WRITERS = {
    "pack.xls": write_xls,
    "pack.xlsx": write_xlsx,
    "pack.zip": write_zip,
    "pack.CSV.gz": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "pack.jsonl": lambda path: LOG.to_json(path, orient="records", lines=True, date_format="iso"),
    "pack.parquet": lambda path: (
        LOG.set_index("time").rename_axis(None).astype("float32").to_parquet(path)
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_file_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    log, rows = read_one(tmp_path / name)
    assert log.device_id == "pack"
    assert_same(rows, LOG)


@pytest.mark.parametrize(
    "names",
    [
        ("TIMESTAMP", "PACKCURRENT", "CELLVOLTAGE{}", "TEMPERATURE{}", "TOTALVOLTAGE"),
        ("Time", "CurrentA", "CellV{}", "TempC{}", "PackVoltageV"),
        ("Date/Time", "I (A)", "V{}", "T{}", "U"),
        ("time", "shed_bms_current", "shed_bms_cell_{}_voltage", "shed_temp_sensor_{}", "voltage"),
        ("Time", "Current A", "Cell V {}", "Temp C {}", "Pack Voltage V"),
        ("采集时间", "总电流", "{}号电芯电压【V】", "温度{}(℃)", "电池组电压"),
        ("time", "current", "cell_voltage[{}]", "cell_temp({})", "battery_voltage"),
    ],
)
def test_column_names(names):
    decoys = {
        "Avg Cell Voltage": 3.0,
        "Cell 1 Resistance": 0.4,
        "MOS Temp": 70,
        "Current limit": 99,
    }
    assert_same(read_one(renamed(*names).assign(**decoys))[1], LOG)


def test_columns_setting_names_what_cannot_be_guessed():
    frame = renamed("when", "x", "q{}", "temp_c_{}", "pack_voltage_v")
    with pytest.raises(InputError, match="no time and no current column"):
        read_one(frame)
    columns = {"time": "when", "X": "current_a", "cell_v_{n}": "q{n}"}
    assert_same(read_one(frame, columns=columns)[1], LOG)


def test_rival_columns_are_refused():
    frame = WESTERN.assign(**{"BMS current": 1.0})
    with pytest.raises(InputError, match="could be current_a"):
        read_one(frame)
    assert_same(read_one(frame, ignore_columns=["bms current"])[1], LOG)


def test_cells_counted_from_zero():
    frame = LOG.rename(columns={name: f"cell{number}" for number, name in enumerate(CELLS)})
    assert_same(read_one(frame)[1], LOG)


@pytest.mark.usefixtures("any_piece_size")
@pytest.mark.parametrize("order", ["time", "cell"])
def test_one_row_for_each_cell(tmp_path, order):
    expected = LOG.drop(columns=PROBES)
    tall = expected.melt(
        ["time", "current_a", "pack_voltage_v"], var_name="cell", value_name="voltage"
    )
    path = saved(tmp_path, tall.sort_values(order, kind="stable"))
    assert_same(read_one(path)[1], expected)


def test_battery_data_format(tmp_path):
    columns = {
        "Test Time / s": np.arange(240) * 10.0,
        "Voltage / V": LOG.cell_v_1,
        "Current / A": LOG.current_a,
    }
    path = saved(tmp_path, pd.DataFrame(columns).assign(**{"Cycle Count / 1": 1}), "a.bdf.csv")
    log, rows = read_one(path, start_time="2024-03-14 10:00")
    assert (log.device_id, log.cell_numbers, log.probe_numbers) == ("a", (1,), ())
    assert_same(rows.iloc[:, :3], LOG.iloc[:, :3])


@pytest.mark.usefixtures("any_piece_size")
def test_devices_in_a_folder(tmp_path):
    long = clean_log(900)
    small = long.drop(columns="cell_v_4")
    both = pd.concat([long[:600].assign(device_id="01"), small.assign(device_id="1")])
    saved(tmp_path, both.sort_values("time"), "first.csv")
    saved(tmp_path, long[500:].assign(device_id="01"), "second.csv", sep=";")
    saved(tmp_path, "Exported on Monday", "readme.txt")
    with open_logs([tmp_path], PackDescription()) as logs:
        assert [log.device_id for log in logs] == ["01", "1"]
        assert_same(as_frame(logs[0]), long)
        assert_same(as_frame(logs[1]), small)
        assert logs[0].quality.repeated_rows == 100
        assert "readme.txt was not read" in logs[0].assumptions[-1]


def test_device_setting_joins_files(tmp_path):
    files = saved(tmp_path, LOG[100:], "b.csv"), saved(tmp_path, LOG[:100], "a.csv")
    assert_same(read_one(*files, device_id="shed")[1], LOG)


def test_two_packs_taken_for_one_are_refused():
    with pytest.raises(InputError, match="same time but other readings"):
        read_one(pd.concat([LOG, LOG.assign(cell_v_1=3.0)]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEADER.encode(), "no usable row"),
        (b"x" * 1_100_000, "line is longer"),
        (b"a," * 6000, "columns"),
        (b"PAR1 damaged", "cannot be read"),
        (b"PK\x03\x04 damaged", "cannot be read"),
        (b"\xd0\xcf\x11\xe0 damaged", "workbook"),
        (gzip.compress(TEXT.encode())[:-30], "cannot be read"),
        (gzip.compress(bytes(2**20)) * 110, "unpacks to more"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "pack.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_one(tmp_path / "pack.csv")


DAMAGE = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b",", b";", b"e999", b"-", b"inf", b"/"]
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 700), st.integers(0, 9), DAMAGE), max_size=6), st.booleans()
)
def test_damaged_files_give_rows_or_a_clear_error(tmp_path, edits, skip):
    content = TEXT[:700].encode()
    for position, length, insert in edits:
        content = content[:position] + insert + content[position + length :]
    (tmp_path / "pack.csv").write_bytes(content)
    try:
        log, rows = read_one(tmp_path / "pack.csv", skip_bad_rows=skip)
    except InputError as error:
        problem = error
    else:
        assert len(rows) == log.quality.rows > 0
        assert (np.diff(rows.time.astype("int64")) > 0).all()
        assert not np.isinf(rows.iloc[:, 1:]).any(axis=None)
        return
    assert "pack.csv" in problem.place


def test_spacing_does_not_split_a_device():
    names = ["rack 3", "rack\u00a03", " rack  3"] * 80
    assert read_one(LOG.assign(device_id=names))[0].rows == 240


def test_a_damaged_byte_does_not_change_the_encoding(tmp_path):
    (tmp_path / "a.csv").write_bytes(LOG.assign(device="é").to_csv().encode() + b"\xff\n")
    with pytest.raises(InputError, match="one encoding"):
        read_one(tmp_path / "a.csv")


def test_separate_cells_are_not_taken_for_a_string():
    cell = LOG[["time", "current_a"]].assign(voltage=LOG.cell_v_1, cell="A1")
    both = pd.concat([cell, cell.assign(cell="A2", current_a=0.0)])
    with pytest.raises(InputError, match="different currents"):
        read_one(both)
