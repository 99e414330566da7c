import numpy as np
import pandas as pd
import pytest

import packwatch
from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.hardware import draw_hardware
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Samples
from support.log_files import clean_log
from support.plain_pack import NAMEPLATE_AH, RESISTANCE_OHM, run_pack


def cells_after(pack, samples):
    estimator = Estimator(pack)
    columns = estimator.update(samples).columns
    return pd.DataFrame(estimator.cell_table()).set_index("cell"), columns, estimator.ocv_balance()


def test_a_small_cell_is_told_from_a_low_one():
    plan = PackPlan(seed=3001, days=12, period_s=300, gaps_per_day=0)
    hardware = draw_hardware(plan)
    hardware.cells["new_capacity_ah"][4] *= 0.93
    device = simulate_pack(plan, hardware)
    cells, columns, _ = cells_after(pack_of(device), Samples.from_frame(device.table))
    true_pct = 100 * hardware.cells["capacity_ah"] / hardware.nameplate_ah
    assert cells["soh_pct"].idxmin() == 5
    true_share = true_pct[4] / np.median(true_pct)
    assert cells["soh_pct"][5] / cells["soh_pct"].median() == pytest.approx(true_share, abs=0.02)
    assert (cells["soh_low_pct"] < true_pct).all()
    assert (cells["soh_high_pct"] > true_pct).all()
    np.testing.assert_allclose(cells["soc_pct"], 100 * hardware.cells["soc"], atol=4)
    assert columns["lowest_cell_soh_pct"][-1] == cells["soh_pct"].min()

    run = run_pack(8, cell_shifts=(0, 0, 0, 0, 0, -0.05))
    cells, _, _ = cells_after(run.pack, run.samples)
    assert cells["soc_pct"][6] - cells["soc_pct"][1] == pytest.approx(-5, abs=2.5)
    assert cells["soh_pct"][6] == pytest.approx(cells["soh_pct"][1], abs=2.5)


def test_resistance_is_each_cells_own_and_leaves_its_ocv_alone():
    run = run_pack(90, period_s=600, duty=lambda hour, soc: 30.0 * np.sign(hour % 2 - 0.99))
    run.samples.temp_c[:] = 25.0
    added_ohm = RESISTANCE_OHM / 2 * (run.hours > 10 * 24)
    run.samples.cell_v[:, 2] += added_ohm * run.samples.current_a
    cells, columns, _ = cells_after(run.pack, run.samples)
    added_mohm = cells["resistance_mohm"][3] - cells["resistance_mohm"][1]
    assert added_mohm == pytest.approx(1000 * added_ohm[-1], rel=0.1)
    assert cells["resistance_growth_pct"][3] > 40
    assert cells["resistance_growth_pct"].drop(3).abs().max() < 10
    assert np.ptp(cells["ocv_v"]) < 0.007
    assert columns["highest_cell_resistance_mohm"][-1] == pytest.approx(cells["resistance_mohm"][3])


@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize("mv_per_month", [0, 25])
def test_the_spread_and_its_growth_are_judged(mv_per_month, floating):
    duty = {"duty": lambda *_: 0.0, "start_soc": 0.99} if floating else {}
    run = run_pack(45, period_s=600, cell_shifts=(0.0,) * 6, **duty)
    run.samples.cell_v[:, 1] -= 0.003 + mv_per_month / 1000 * run.hours / 720
    _, columns, balance = cells_after(run.pack, run.samples)
    assert balance["growth_mv_per_month"]["value"] == pytest.approx(mv_per_month, abs=3)
    assert balance["growth_mv_per_month"]["within_limit"] == (mv_per_month == 0)
    assert balance["module_spread_mv"]["within_limit"] == (mv_per_month == 0)
    assert balance["pack_spread_mv"]["within_limit"]
    assert np.isnan(columns["ocv_spread_growth_mv_per_month"][run.hours < 5 * 24]).all()


def test_assess_gives_cells_each_hour_and_in_the_summary(tmp_path):
    log = clean_log(rows=800)
    log[["cell_v_3", "cell_v_4"]] += 0.02
    pack = {"capacity_ah": NAMEPLATE_AH, "cells_per_module": 2}
    result = packwatch.assess(log.drop(columns="pack_voltage_v"), pack=pack, out=tmp_path)
    hourly = pd.read_parquet(tmp_path / "cells.parquet")
    assert list(hourly["cell"]) == [1, 2, 3, 4] * 3
    assert list(hourly["time"].dt.hour.unique()) == [10, 11, 12]
    assert [cell["cell"] for cell in result.summary["devices"][0]["cells"]] == [1, 2, 3, 4]
    assert result.states["ocv_spread_mv"].median() > 18
    assert result.states["ocv_module_spread_mv"].median() < 6
