from dataclasses import replace

import numpy as np
import pytest

from packwatch.estimation.estimator import Estimator
from packwatch.protection.profile import Profile
from support.plain_pack import NAMEPLATE_AH, RESISTANCE_OHM, run_pack


def estimate(run, profile=None):
    return Estimator(run.pack, profile).update(run.samples).columns


def test_energy_is_counted_and_each_discharge_on_its_own():
    run = run_pack(4)
    run.samples.current_a[run.hours.searchsorted(87)] = 20.0  # a burst that ends no discharge
    columns = estimate(run)
    kwh = run.samples.current_a * run.samples.pack_voltage_v / 60 / 1000
    assert columns["charged_kwh"][-1] == pytest.approx(kwh[kwh > 0].sum(), rel=0.02)
    assert columns["discharged_kwh"][-1] == pytest.approx(-kwh[kwh < 0].sum(), rel=0.02)
    swing_ah = np.ptp(run.soc_pct[run.hours > 72]) * run.soh_pct[-1] / 100
    assert columns["last_discharge_ah"][-1] == pytest.approx(swing_ah, rel=0.03)
    assert columns["last_charge_ah"][-1] == pytest.approx(swing_ah, rel=0.03)


def test_a_log_of_extremes_has_energy_only_with_the_pack_voltage():
    run = run_pack(2)
    whole_kwh = estimate(run)["charged_kwh"][-1]
    run.pack = replace(run.pack, cell_numbers=(1, 2), extremes_only=True)
    run.samples = replace(run.samples, cell_v=np.sort(run.samples.cell_v)[:, [0, -1]].copy())
    assert estimate(run)["charged_kwh"][-1] == pytest.approx(whole_kwh, rel=0.01)
    run.samples.pack_voltage_v[:] = np.nan
    columns = estimate(run)
    assert np.isnan(columns["charged_kwh"]).all()
    assert np.isnan(columns["sop_discharge_kw"]).all()


def test_backup_time_is_that_of_the_present_load():
    run = run_pack(4)
    columns = estimate(run)
    row = run.hours.searchsorted(87)
    left_ah = run.soc_pct[row] * run.soh_pct[row] / 100
    assert columns["backup_time_h"][row] == pytest.approx(left_ah / 25, rel=0.08)
    assert np.isnan(columns["backup_time_h"][run.samples.current_a > -0.5]).all()


def test_power_is_limited_by_current_then_by_voltage_and_barred_by_frost():
    run = run_pack(4)
    run.samples.temp_c[:] = 25.0
    run.samples.temp_c[-10:, 0] = -1.0
    row = run.hours.searchsorted(87.5)
    cell_v = run.samples.cell_v[row].mean() - RESISTANCE_OHM * run.samples.current_a[row]
    columns = estimate(run)
    one_c_kw = 6 * NAMEPLATE_AH * (cell_v - RESISTANCE_OHM * NAMEPLATE_AH) / 1000
    assert columns["sop_discharge_kw"][row] == pytest.approx(one_c_kw, rel=0.02)
    assert columns["sop_charge_kw"][-1] == 0 < columns["sop_discharge_kw"][-1]

    tight = Profile(cell_low_stop_v=3.1, cell_low_recover_v=3.15, current_derate_i10=30)
    limited_kw = 6 * 3.1 * (cell_v - 3.1) / RESISTANCE_OHM / 1000
    assert 0.75 * limited_kw < estimate(run, tight)["sop_discharge_kw"][row] < 1.05 * limited_kw


def test_a_wrong_word_for_soc_is_taken_and_then_overruled():
    run = run_pack(3)
    estimator, row = Estimator(run.pack), run.hours.searchsorted(40)
    estimator.update(run.samples[:row])
    estimator.set_soc(run.soc_pct[row] + 20)
    error = estimator.update(run.samples[row:]).columns["soc_pct"] - run.soc_pct[row:]
    assert error[0] == pytest.approx(20, abs=2)
    assert abs(error[-1]) < 3
