"""On cell A002, which the default model was fitted to. The other cells are kept for evaluation."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from packwatch.estimation.cell_model import default_cell_model
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Pack, Samples

NAMEPLATE_AH = 2.5


def load_scripts(measured_data, name):
    content = loadmat(measured_data / "cells" / "uccs" / f"A002_{name}.mat", simplify_cells=True)
    return next(value for key, value in content.items() if not key.startswith("_"))


def test_the_default_curve_is_the_mean_of_the_slow_charge_and_discharge(measured_data):
    scripts = load_scripts(measured_data, "OCV_P25")
    down, up, cell = scripts["script1"], scripts["script3"], default_cell_model("lfp")
    down_v = np.interp(1 - cell.soc, down["disAh"] / down["disAh"][-1], down["voltage"])
    up_v = np.interp(cell.soc, up["chgAh"] / up["chgAh"][-1], up["voltage"])
    inner = (cell.soc > 0.1) & (cell.soc < 0.97)
    assert np.abs((up_v + down_v) / 2 - cell.ocv_v)[inner].max() < 0.004
    assert np.abs((up_v - down_v) / 2 - cell.hysteresis_v)[inner].max() < 0.006


@pytest.mark.parametrize("start_pct", [100, 75, 55])
@pytest.mark.parametrize(("name", "temp_c"), [("DYN_10_P05", 5), ("DYN_20_P25", 25)])
def test_the_interval_holds_from_an_unknown_start(measured_data, name, temp_c, start_pct):
    scripts = load_scripts(measured_data, name)
    run, rest = scripts["script1"], scripts["script2"]
    drawn_ah = run["disAh"] - run["chgAh"]
    true_pct = 100 - 100 * drawn_ah / (drawn_ah[-1] + rest["disAh"][-1] - rest["chgAh"][-1])
    frame = pd.DataFrame(
        {
            "time": pd.to_datetime(run["time"], unit="s"),
            "current_a": NAMEPLATE_AH / 500 - run["current"],
            "cell_v_1": run["voltage"],
            "temp_c_1": temp_c,
        }
    )
    first = np.argmax(true_pct <= start_pct)
    samples, true_pct = Samples.from_frame(frame)[first:], true_pct[first:]
    columns = Estimator(Pack(NAMEPLATE_AH, (1,), (1,))).update(samples).columns
    held = (columns["soc_low_pct"] <= true_pct) & (true_pct <= columns["soc_high_pct"])
    assert held.mean() > 0.85
    assert columns["soc_pct"][-1] == pytest.approx(true_pct[-1], abs=5)
