"""Healthy packs: charge, heat, the BMS, sensors and ageing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import CurrentProfile, PackPlan
from packwatch.telemetry.schema import Samples

DUTIES = ["peak_shaving", "solar", "float", "mid_range"]


def simulate(seed=1, **settings):
    return simulate_pack(PackPlan(seed=seed, **{"gaps_per_day": 0, **settings}))


def cell_v(device):
    return device.table.filter(like="cell_v_").to_numpy()


def test_a_seed_gives_one_pack():
    first, again, other = simulate(3, days=2), simulate(3, days=2), simulate(4, days=2)
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)
    pd.testing.assert_frame_equal(first.truth, again.truth, check_exact=True)
    assert first.info == again.info
    assert not np.array_equal(cell_v(first), cell_v(other))


@pytest.mark.parametrize("cell_count", [1, 2, 15, 260])
def test_the_table_has_the_telemetry_format(cell_count):
    device = simulate(cell_count=cell_count, days=1, period_s=300)
    samples = Samples.from_frame(device.table)
    assert samples.cell_v.shape == (288, cell_count)
    assert 1 <= samples.temp_c.shape[1] <= max(cell_count - 1, 1)
    assert (np.diff(samples.time_ns) == 300e9).all()
    assert str(device.table["time"].dt.tz) == "UTC"
    assert len(device.truth) == len(device.table)
    assert device.info.faults == []


@pytest.mark.parametrize("duty", ["peak_shaving", "solar"])
def test_charge_is_conserved(duty):
    device = simulate(duty=duty, days=3, period_s=5, ageing_speed=0)
    truth = device.truth
    held_pct = truth["soc_pct"] * truth["soh_pct"] / 100
    moved_pct = 100 * truth["current_a"] * 5 / 3600 / device.info.capacity_ah
    assert np.ptp(held_pct) > 40
    # Self-discharge and the balancer take the little that is missing.
    assert np.abs(held_pct - held_pct[0] - moved_pct.cumsum()).max() < 0.7
    assert truth["cycle"].iloc[-1] == pytest.approx(-moved_pct.clip(upper=0).sum() / 80, rel=0.01)


def test_the_sample_period_does_not_change_the_physics():
    profile = CurrentProfile(duration_s=[14400, 3600, 7200, 3600], current_a=[50, 0, -40, 0])
    fine, coarse = (
        simulate(profile=profile, capacity_ah=100, days=2, period_s=period_s, sensor_error=0)
        for period_s in (5, 900)
    )
    assert np.abs(fine.truth["soc_pct"][::180].to_numpy() - coarse.truth["soc_pct"]).max() < 0.5
    # At the top, a thousandth of the charge is worth over 10 mV.
    below_the_knee = coarse.truth["soc_pct"] < 95
    assert np.abs(cell_v(fine)[::180] - cell_v(coarse))[below_the_knee].max() < 0.01
    assert np.abs(fine.table["temp_c_1"][::180].to_numpy() - coarse.table["temp_c_1"]).max() < 1


@given(
    seed=st.integers(0, 10**6),
    duty=st.sampled_from(DUTIES),
    cell_count=st.sampled_from([1, 4, 16, 60]),
    period_s=st.sampled_from([30, 300, 900, 3600]),
    start_soh_pct=st.floats(70, 106),
)
def test_healthy_packs_cross_no_stop_threshold(seed, **settings):
    device = simulate(seed, days=12, sensor_error=1, **settings)
    table = device.table
    assert 2.55 < cell_v(device).min() <= cell_v(device).max() <= 3.65
    assert (table["pack_voltage_v"] / (3.2 * settings["cell_count"])).between(0.81, 1.24).all()
    assert table.filter(like="temp_c_").stack().between(0.1, 59.9).all()
    assert table["current_a"].abs().max() < 1.1 * device.info.capacity_ah


@given(seed=st.integers(0, 10**6), cell_count=st.sampled_from([1, 16, 100, 260]))
def test_sensor_errors_stay_within_table_1(seed, cell_count):
    # The BMS acts on its readings, so twins stay equal only while it has nothing to do.
    profile = CurrentProfile(duration_s=[600, 600, 300], current_a=[-300, 150, 0])
    common = {"profile": profile, "capacity_ah": 320, "days": 0.05, "start_soc_pct": 60}
    read, true = (
        simulate(seed, cell_count=cell_count, sensor_error=share, ambient_c=25, **common).table
        for share in (1, 0)
    )
    error = (read - true).drop(columns="time").abs() - 1e-6
    assert 0.0003 < error.filter(like="cell_v_").max().max() <= 0.005
    assert error.filter(regex="temp_c_|ambient").max().max() <= 1
    assert (error["current_a"] <= np.maximum(2, 0.01 * true["current_a"].abs())).all()
    assert error["current_a"].max() > 0.3
    assert (error["pack_voltage_v"] <= np.maximum(5, 0.01 * true["pack_voltage_v"])).all()


def test_readings_are_exact_decimals():
    readings = simulate(days=1).table.drop(columns="time").to_numpy()
    assert np.array_equal(readings, readings.round(3))


def test_the_voltage_remembers_the_direction_of_the_last_current():
    def rested_at_half_v(start_soc_pct, current_a):
        profile = CurrentProfile(duration_s=[3600, 1e6], current_a=[current_a, 0])
        device = simulate(
            profile=profile, capacity_ah=100, start_soc_pct=start_soc_pct, days=0.5, sensor_error=0
        )
        assert device.truth["soc_pct"].iloc[-1] == pytest.approx(50, abs=2)
        return cell_v(device)[-1].mean()

    assert 0.015 < rested_at_half_v(25, 25) - rested_at_half_v(75, -25) < 0.05


def test_load_warms_the_cells_and_cold_raises_their_resistance():
    profile = CurrentProfile(duration_s=[300, 300], current_a=[-80, 80])
    common = {"profile": profile, "capacity_ah": 100, "start_soc_pct": 55, "days": 0.2}
    cold, warm = (simulate(ambient_c=air_c, sensor_error=0, **common) for air_c in (5, 25))
    assert warm.table["temp_c_1"].iloc[-1] > warm.table["temp_c_1"][0] + 5
    assert np.ptp(cell_v(cold)[:10, 0]) > 1.25 * np.ptp(cell_v(warm)[:10, 0])


def test_the_charge_tapers_and_the_first_cell_ends_the_discharge():
    profile = CurrentProfile(duration_s=[3 * 3600, 4 * 3600], current_a=[50, -40])
    device = simulate(profile=profile, capacity_ah=100, days=7 / 24, period_s=5, sensor_error=0)
    current_a = device.truth["current_a"]
    assert current_a.between(1, 45).sum() * 5 > 120
    assert device.truth["soc_pct"].max() > 98.5
    assert device.truth["soe_pct"].iloc[-1] <= device.truth["soc_pct"].iloc[-1] < 4
    assert current_a.iloc[-1] == 0
    assert cell_v(device).min() == pytest.approx(2.65, abs=0.03)


def test_the_balancer_narrows_the_spread_at_the_top():
    device = simulate(7, duty="solar", days=16, period_s=300, sensor_error=0)
    top = cell_v(device)[cell_v(device).max(axis=1) > 3.48]
    spread_v = np.ptp(top, axis=1)
    assert spread_v[-20:].max() < 0.7 * spread_v[:20].max()


@pytest.mark.parametrize("seed", range(3))
def test_duties_keep_to_their_range(seed):
    def soc_pct(duty):
        return simulate(seed, duty=duty, days=60, period_s=900).truth["soc_pct"]

    middle, standby = soc_pct("mid_range"), soc_pct("float")
    assert 20 < middle.min() < 40
    assert 65 < middle.max() < 80
    assert standby.median() > 95 > standby.min()


def test_the_pack_works_on_through_gaps():
    whole, gappy = simulate(days=5), simulate(days=5, gaps_per_day=2)
    kept = whole.table["time"].isin(gappy.table["time"])
    assert not kept.all()
    pd.testing.assert_frame_equal(whole.truth[kept].reset_index(drop=True), gappy.truth)


def test_the_spread_is_like_that_of_the_measured_home_battery(measured_data):
    def spread_v(voltages):
        return np.percentile(np.ptp(voltages, axis=1), [50, 100])

    home = pd.read_parquet(measured_data / "packs/home/bms_soc_data.parquet").dropna()
    measured = spread_v(home.filter(like="bms_cell_voltage_").to_numpy())
    packs = [simulate(seed, duty="solar", cell_count=8, days=13) for seed in range(20)]
    ratio = np.median([spread_v(cell_v(device)) for device in packs], axis=0) / measured
    assert ((ratio > 0.5) & (ratio < 2)).all()


def run_to_the_end(seed=1, **settings):
    defaults = {"cell_count": 4, "days": 900, "period_s": 900, "ageing_speed": 40}
    return simulate(seed, until_end_of_life=True, **{**defaults, **settings})


def test_a_life_ends_at_80_percent():
    device = run_to_the_end()
    truth = device.truth
    assert truth["soh_pct"][0] > 100
    assert 79 < truth["soh_pct"].iloc[-1] <= 80
    assert truth["rul_cycles"][0] == pytest.approx(device.info.life_cycles, abs=0.01)
    assert truth["rul_cycles"].iloc[-1] == 0
    assert truth["rul_cycles"].is_monotonic_decreasing
    assert 2.55 < cell_v(device).min() <= cell_v(device).max() <= 3.65


def test_a_pack_that_outlives_its_log_is_censored():
    device = run_to_the_end(days=10)
    assert device.info.life_cycles is None
    assert device.truth["rul_cycles"].isna().all()


def test_heat_and_a_high_soc_age_a_pack_faster():
    def loss_pct(ambient_c, start_soc_pct):
        rest = CurrentProfile(duration_s=[1e9], current_a=[0])
        settings = {"ambient_c": ambient_c, "start_soc_pct": start_soc_pct}
        return np.ptp(run_to_the_end(profile=rest, days=20, **settings).truth["soh_pct"])

    assert loss_pct(40, 90) > 1.4 * loss_pct(25, 90) > 1.4 * 1.2 * loss_pct(25, 30) > 2


def test_some_packs_have_a_knee():
    def late_over_middle_fade(seed):
        soh_pct = run_to_the_end(seed, ambient_c=25).truth["soh_pct"].to_numpy()
        fifths = soh_pct[np.linspace(0, len(soh_pct) - 1, 6).astype(int)]
        return np.diff(fifths)[-1] / np.diff(fifths)[1]

    ratios = [late_over_middle_fade(seed) for seed in range(12)]
    assert min(ratios) < 1 < 1.5 < max(ratios)


def test_a_pack_can_start_old_with_more_resistance():
    profile = CurrentProfile(duration_s=[60, 60], current_a=[-50, 50])
    common = {"profile": profile, "capacity_ah": 100, "days": 0.01, "sensor_error": 0}
    new, old = simulate(**common), simulate(start_soh_pct=85, **common)
    assert old.truth["soh_pct"][0] == pytest.approx(85, abs=0.7)
    assert old.truth["cycle"][0] > 1000 > 0.01 > new.truth["cycle"][0]
    assert np.ptp(cell_v(old).mean(axis=1)) > 1.1 * np.ptp(cell_v(new).mean(axis=1))
