import numpy as np
import pytest

from packwatch.core.errors import InputError
from packwatch.datasets.public.uccs import RUNS, UccsCells, import_run, uccs_file
from packwatch.datasets.split import SplitSettings, assign_splits


@pytest.mark.parametrize("name", ["A002_DYN_10_P15", "A002_UDDS_P25"])
def test_a_run_starts_mid_range_with_an_offset_and_charges_positive(measured_data, name):
    run = next(run for run in RUNS if run.name == name)
    plain, offset = (import_run(uccs_file(name), run, 60, c_rate) for c_rate in (0, 1 / 500))
    np.testing.assert_allclose(offset.table["current_a"] - plain.table["current_a"], 0.005)
    soc_pct, time = plain.truth["soc_pct"], plain.table["time"]
    assert soc_pct[0] == pytest.approx(60, abs=0.1)
    hours = (time - time[0]).dt.total_seconds() / 3600
    counted_pct = 100 * np.trapezoid(plain.table["current_a"], hours) / plain.info.capacity_ah
    assert counted_pct == pytest.approx(soc_pct.iloc[-1] - soc_pct[0], abs=1.5)
    assert ("temp_c_1" in plain.table) == ("UDDS" in name)


def test_each_cell_is_one_device_and_the_fitted_cell_is_never_tested(measured_data):
    source = UccsCells(type="uccs", cells=["A002", "A003", "A004"], start_soc_pct=[70])
    infos = [job().info for job in source.jobs(seed=0)]
    splits = assign_splits(infos, SplitSettings(), "test")
    origins = {info.device_id: info.origin for info in infos}
    assert {origins[name] for name in splits["test"]} == {"uccs-A003", "uccs-A004"}
    assert {origins[name] for name in splits["train"]} == {"uccs-A002"}


@pytest.mark.parametrize("content", [b"", b"not a MATLAB file" * 20])
def test_a_damaged_file_is_named(tmp_path, content):
    (tmp_path / "run.mat").write_bytes(content)
    with pytest.raises(InputError, match=r"run\.mat: it cannot be read"):
        import_run(tmp_path / "run.mat", RUNS[0], 60, 0)
