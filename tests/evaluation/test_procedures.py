import json

import numpy as np
import pandas as pd
import pytest

from packwatch.estimation.cell_model import default_cell_model
from packwatch.evaluation.procedures.bench import Result, charge_ah, drive_cycle, length_s
from packwatch.evaluation.procedures.power import state_of_power
from packwatch.evaluation.procedures.soc import soc_drift, soc_recovery, usable_capacity_ah
from packwatch.evaluation.scores.baselines import textbook_ekf_pct
from packwatch.telemetry.schema import Samples
from support.command import packwatch

ROOM = (25.0,)


@pytest.mark.parametrize(("name", "seconds"), [("FUDS", 1372), ("DST", 360)])
def test_drive_cycles_have_their_length_and_peak_and_discharge(name, seconds):
    schedule = drive_cycle(name, peak_a=100)
    assert (length_s(schedule), schedule[:, 1].min()) == (seconds, -100)
    assert charge_ah(schedule) < 0


def test_soc_neither_drifts_nor_stays_wrong():
    assert 95 < usable_capacity_ah(0) < 107
    assert [result.passed for result in soc_drift(0, ROOM)] == [True, True]
    at_the_end = [result.measured for result in soc_recovery(0, ROOM) if result.unit == "points"]
    assert len(at_the_end) == 6
    assert max(at_the_end) < 5


def test_the_state_of_power_is_near_that_of_real_pulses():
    assert max(result.measured for result in state_of_power(0, ROOM)) < 15


def test_the_command_writes_its_results(tmp_path):
    packwatch("procedures", "energy", "--out", "results.json", cwd=tmp_path)
    (stored,) = json.loads((tmp_path / "results.json").read_text())["results"]
    assert Result(**stored).passed
    assert not Result(**stored | {"measured": float("nan")}).passed


def test_the_textbook_filter_works_on_a_sloping_curve():
    cell, soc = default_cell_model("nmc"), np.linspace(0.9, 0.4, 1800)
    frame = pd.DataFrame(
        {
            "time": pd.to_datetime(10 * np.arange(len(soc)), unit="s"),
            "current_a": -10.0,
            "cell_v_1": np.interp(soc, cell.soc, cell.ocv_v) - 0.006,
        }
    )
    soc_pct, _ = textbook_ekf_pct(Samples.from_frame(frame), 100, "nmc")
    np.testing.assert_allclose(soc_pct[100:], 100 * soc[100:], atol=1.5)
