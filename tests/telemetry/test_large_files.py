"""The shortcuts for large files change no value."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from packwatch.telemetry import merging, spill
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.tables import columnar, delimited, lines
from packwatch.telemetry.tables.plain_rows import read_plain_rows
from support.log_files import CELLS, as_frame, assert_same, clean_log, read_one, saved


def read_fields(fields):
    piece = "".join(f"电{field},skipped,{field}\n" for field in fields).encode()
    return read_plain_rows(piece, (len(fields), 3), ",", ".", numeric=[2], textual=[0])


@given(st.lists(st.from_regex(r"(-?[0-9]{1,7}(\.[0-9]{0,8})?)?", fullmatch=True), min_size=1))
@example(["3.65", "-0.1", ".5", "999999999999999"])
def test_numbers_are_exact(fields):
    numbers, texts = read_fields(fields)
    np.testing.assert_array_equal(numbers[:, 0], [float(field or "nan") for field in fields])
    assert texts[0].to_pylist() == [f"电{field}" for field in fields]


@pytest.mark.parametrize("field", ["-", ".", "1e3", "1.2.3", "1,2", " 1", "1-", "9" * 16, '"1"'])
def test_anything_else_is_left_to_the_general_reader(field):
    assert read_fields(["1", field, "2"]) is None


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_a_log_with_flaws_reads_alike(tmp_path, monkeypatch, options):
    log = clean_log().assign(Status="idle", device_id="机柜").astype({"cell_v_2": object})
    log.loc[[30, 90], "cell_v_2"] = [np.nan, "oops"]
    log.loc[150, "time"] = None
    log.loc[200, "current_a":"pack_voltage_v"] = np.nan
    path = saved(tmp_path, log.to_csv(index=False, **options).rstrip())
    monkeypatch.setattr(lines, "PIECE_BYTES", 2000)
    general, expected = read_one(path, skip_bad_rows=True)
    monkeypatch.setattr(delimited, "COMPILED_FROM_BYTES", 0)
    compiled, found = read_one(path, skip_bad_rows=True)
    assert_same(found, expected)
    assert_same(compiled.rejected, general.rejected)
    assert (compiled.device_id, list(compiled.rejected["row"])) == ("机柜", [92, 152, 202])


@given(st.lists(st.floats() | st.integers(-(10**7), 10**7).map(lambda count: count / 1000)))
@example([3.65, np.nan, np.inf, -0.1])
def test_values_come_back_from_the_temporary_file_exactly(values):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spill, "MEMORY_BYTES", 0)
        with closing(spill.Spill()) as store:
            np.testing.assert_array_equal(store.add(np.array(values)).read(), values)


@pytest.mark.parametrize("memory_bytes", [0, 60_000, 10**9])
def test_rows_are_the_same_in_memory_and_on_disk_and_can_be_read_again(monkeypatch, memory_bytes):
    monkeypatch.setattr(spill, "MEMORY_BYTES", memory_bytes)
    monkeypatch.setattr(columnar, "BLOCK_VALUES", 3000)
    monkeypatch.setattr(merging, "WINDOW_VALUES", 1)
    log = clean_log(rows=1500)
    written = log.assign(**{name: (1000 * log[name]).round() for name in CELLS})
    with open_logs([written[:1000], written[:700:-1]], PackDescription(device_id="a")) as (found,):
        for samples in found.chunks():
            samples.time_ns[:] = samples.cell_v[:] = 0
        assert_same(as_frame(found), log)
