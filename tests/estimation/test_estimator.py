from dataclasses import replace

import numpy as np
import pytest

from packwatch.estimation.cell_model import default_cell_model
from packwatch.estimation.estimator import Estimator
from support.plain_pack import NAMEPLATE_AH, RESISTANCE_OHM, run_pack


def estimate(run):
    return Estimator(run.pack).update(run.samples).columns


def soc_error(run, columns, from_hour=12):
    return np.abs(columns["soc_pct"] - run.soc_pct)[run.hours >= from_hour].max()


def coverage(run, columns):
    return np.mean(
        (columns["soc_low_pct"] <= run.soc_pct) & (run.soc_pct <= columns["soc_high_pct"])
    )


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_cell_models_rise_strictly_on_a_uniform_grid(chemistry):
    cell = default_cell_model(chemistry)
    np.testing.assert_allclose(cell.soc, np.linspace(0, 1, len(cell.soc)))
    assert (np.diff(cell.ocv_v) > 0).all()
    assert (cell.hysteresis_v > 0).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"offset_a": 2.0},
        {"offset_a": -2.0},
        {"period_s": 5.0, "days": 2},
        {"period_s": 300.0},
        {"cell_shifts": (0.0,), "probes": 0},
        {"chemistry": "nmc"},
        {"health": (0.75, 0.75)},
    ],
    ids=str,
)
def test_soc_is_found_from_an_unknown_start(changes):
    run = run_pack(**changes)
    columns = estimate(run)
    assert soc_error(run, columns, from_hour=30) < 4
    assert coverage(run, columns) > 0.85


def test_resting_on_the_plateau_gives_a_wide_interval_and_no_soh():
    run = run_pack(duty=lambda hour, soc: 0.0, start_soc=0.45)
    columns = estimate(run)
    assert coverage(run, columns) == 1
    assert (columns["soc_high_pct"] - columns["soc_low_pct"]).min() > 15
    assert np.isnan(columns["soh_pct"]).all()
    assert np.isnan(columns["resistance_mohm"]).all()


@pytest.mark.parametrize("offset_a", [-2.0, 2.0])
def test_months_of_float_stay_full_and_teach_the_offset(offset_a):
    run = run_pack(90, duty=lambda *_: 0.0, start_soc=0.995, period_s=900, offset_a=offset_a)
    columns = estimate(run)
    assert soc_error(run, columns) < 2
    assert abs(columns["corrected_current_a"][-500:].mean()) < 0.1
    assert np.isnan(columns["soh_pct"]).all()
    assert columns["cycles"][-1] < 0.5


def test_soh_follows_fast_ageing_smoothly():
    run = run_pack(200, period_s=300, health=(0.95, 0.85), offset_a=1.0)
    columns = estimate(run)
    late = run.hours > 10 * 24
    assert np.abs(columns["soh_pct"] - run.soh_pct)[late].max() < 2.5
    assert (columns["soh_low_pct"] < run.soh_pct)[late].all()
    assert (columns["soh_high_pct"] > run.soh_pct)[late].all()
    assert np.diff(columns["soh_pct"][late][:: 24 * 12]).std() < 0.2


@pytest.mark.parametrize("shift", [0.1, -0.1])
def test_the_limiting_cell_sets_soc_and_capacity(shift):
    def deep_cycle(hour, soc):
        return 20.0 * (soc < 0.995) if hour % 24 < 12 else -20.0 * (soc > 0.03)

    run = run_pack(10, duty=deep_cycle, cell_shifts=(0, 0, 0, 0, 0, shift))
    columns = estimate(run)
    assert soc_error(run, columns, from_hour=72) < 4
    assert columns["soh_pct"][-1] == pytest.approx(run.soh_pct[-1], abs=3)


def test_a_log_of_extremes_is_enough():
    run = run_pack()
    extremes = np.column_stack([run.samples.cell_v.min(axis=1), run.samples.cell_v.max(axis=1)])
    run.pack = replace(run.pack, cell_numbers=(1, 2), extremes_only=True)
    run.samples = replace(run.samples, cell_v=extremes)
    assert soc_error(run, estimate(run), from_hour=30) < 4


@pytest.mark.parametrize(
    "spoil",
    [
        lambda volts: np.full_like(volts, 3.55),
        lambda volts: np.full_like(volts, 2.9),
        lambda volts: np.zeros_like(volts),
        lambda volts: volts - np.linspace(0, 0.15, len(volts)),
        lambda volts: volts + np.random.default_rng(1).normal(0, 0.08, len(volts)),
    ],
    ids=["stuck high", "stuck low", "open", "drifting", "noisy"],
)
def test_one_bad_sensor_does_not_drag_the_pack(spoil):
    run = run_pack(8)
    healthy = estimate(run)
    onset = run.hours > 60
    run.samples.cell_v[onset, 3] = spoil(run.samples.cell_v[onset, 3])
    columns = estimate(run)
    assert np.abs(columns["soc_pct"] - healthy["soc_pct"]).max() < 3
    assert columns["soh_pct"][-1] == pytest.approx(healthy["soh_pct"][-1], abs=2)


def test_a_gap_adds_no_charge_and_widens_the_interval():
    run = run_pack()
    before, after = np.searchsorted(run.hours, [62.5, 64.5])
    estimator = Estimator(run.pack)
    first = estimator.update(run.samples[:before]).columns
    second = estimator.update(run.samples[after:]).columns
    assert second["discharged_ah"][0] == first["discharged_ah"][-1]
    assert second["soc_low_pct"][0] < run.soc_pct[after] < second["soc_high_pct"][0]
    assert second["soc_high_pct"][0] - second["soc_low_pct"][0] > 15
    assert second["soc_pct"][-1] == pytest.approx(run.soc_pct[-1], abs=3)


def test_missing_readings_anywhere_cost_little():
    run = run_pack()
    random = np.random.default_rng(2)
    for readings in (run.samples.current_a, run.samples.cell_v, run.samples.temp_c):
        readings[random.random(readings.shape) < 0.1] = np.nan
        readings[:3] = np.nan
    columns = estimate(run)
    assert np.isfinite(columns["soc_pct"]).all()
    assert soc_error(run, columns, from_hour=30) < 4


def test_resistance_counters_and_soe():
    run = run_pack(6, offset_a=1.0)
    run.samples.temp_c[:] = 25.0
    columns = estimate(run)
    drawn_ah = -np.minimum(np.diff(run.soc_pct), 0).sum() * run.soh_pct[0] / 100
    assert columns["resistance_mohm"][-1] == pytest.approx(1000 * RESISTANCE_OHM, rel=0.1)
    assert columns["discharged_ah"][-1] == pytest.approx(drawn_ah, rel=0.03)
    assert columns["cycles"][-1] == pytest.approx(drawn_ah / (0.8 * NAMEPLATE_AH), rel=0.03)
    # The lower half of the charge comes out at a lower voltage.
    middle = np.abs(columns["soc_pct"] - 50) < 10
    assert 0.3 < (columns["soc_pct"] - columns["soe_pct"])[middle].mean() < 2


def test_the_temperature_forecast_beats_no_change():
    run = run_pack()
    forecast_c = Estimator(run.pack).update(run.samples).temp_forecast_c
    ahead, temp_c = 5, run.samples.temp_c
    no_change_c = np.abs(temp_c[:-ahead] - temp_c[ahead:]).mean()
    assert np.abs(forecast_c[:-ahead] - temp_c[ahead:]).mean() < 0.6 * no_change_c


def test_a_sensor_that_sticks_near_empty_does_not_hold_soc_down():
    run = run_pack(period_s=300)
    healthy = estimate(run)
    stuck = (run.hours > 70) & (run.hours < 90)
    run.samples.cell_v[stuck, 3] = run.samples.cell_v[stuck, 3][0]
    assert np.abs(estimate(run)["soc_pct"] - healthy["soc_pct"]).max() < 1
