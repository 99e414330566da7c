import shutil

import numpy as np
import pandas as pd
import pytest

from packwatch.core.errors import InputError
from packwatch.datasets.public.matr import MatrCells

SOURCE = MatrCells(type="matr")


@pytest.fixture
def first_training_cell(measured_data, tmp_path, monkeypatch):
    """A copy of the set that holds only b1c1."""
    original, copy = measured_data / "lab/matr", tmp_path / "lab/matr"
    index = pd.read_csv(original / "cells.csv").query("cell_id == 'b1c1'")
    for name in index[["qv_file", "capacity_file"]].iloc[0]:
        (copy / name).parent.mkdir(parents=True)
        shutil.copyfile(original / name, copy / name)
    index.to_csv(copy / "cells.csv", index=False)
    monkeypatch.setenv("PACKWATCH_DATA", str(tmp_path))
    return copy / index["qv_file"].iloc[0]


def test_the_cell_without_capacities_is_left_out(measured_data):
    assert len(SOURCE.jobs(0)) == 41 + 42 + 40


def test_a_cell_has_its_published_life_and_features_only_from_cycle_100(first_training_cell):
    device = SOURCE.jobs(0)[0]()
    assert (device.info.split, device.info.site, device.info.life_cycles) == (
        "train",
        "matr-1",
        2160,
    )
    assert device.truth["rul_cycles"].iloc[-1] == 1
    assert device.table.dropna()["cycle"].tolist() == [100]


def test_one_bad_discharge_curve_hardly_moves_the_features(first_training_cell):
    expected = SOURCE.jobs(0)[0]().table.dropna()
    curves = np.loadtxt(first_training_cell, delimiter=",")
    curves[:, -1] *= 0.5
    np.savetxt(first_training_cell, curves, delimiter=",")
    found = SOURCE.jobs(0)[0]().table.dropna()
    np.testing.assert_allclose(
        found["delta_q_log_variance"], expected["delta_q_log_variance"], atol=0.2
    )


def test_a_damaged_file_is_named(first_training_cell):
    first_training_cell.write_text("1,2\n")
    with pytest.raises(InputError) as caught:
        SOURCE.jobs(0)[0]()
    assert caught.value.place == str(first_training_cell)
