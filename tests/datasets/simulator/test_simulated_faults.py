"""Each fault's signature, against a healthy twin of the same pack."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import VARIANTS, CurrentProfile, FaultPlan, PackPlan

CELL = "cell_v_3"
ROWS_PER_DAY = 288
ONSET, FAILURE = 5 * ROWS_PER_DAY, 11 * ROWS_PER_DAY
AT_FAILURE = slice(FAILURE - 24, FAILURE + 24)
# Swings by a few points about its start, so the BMS never steps in.
SWING = CurrentProfile(duration_s=[900, 900], current_a=[-30, 30])
CYCLE = CurrentProfile(duration_s=[6 * 3600, 6 * 3600], current_a=[25, -25])


def twins(kind, variant=None, *, profile=SWING, abrupt=False, **settings):
    common = {
        "seed": 2,
        "cell_count": 8,
        "capacity_ah": 100,
        "profile": profile,
        "days": 12,
        "period_s": 300,
        "start_soc_pct": 58,
        "ambient_c": 25,
        "sensor_error": 0,
        "gaps_per_day": 0,
        **settings,
    }
    timing = {"onset_day": 5, "days_to_failure": 6, "abrupt": abrupt}
    fault = FaultPlan(kind=kind, variant=variant, cell=3, severity=1, **timing)
    return simulate_pack(PackPlan(faults=[fault], **common)), simulate_pack(PackPlan(**common))


def swing_v(device):
    return np.ptp(device.table[CELL][AT_FAILURE])


def shortfall_pct(faulty, healthy):
    return (healthy.truth["soh_pct"] - faulty.truth["soh_pct"]).to_numpy()


@pytest.mark.parametrize("abrupt", [False, True])
@pytest.mark.parametrize(
    ("kind", "variant"), [(kind, name) for kind, names in VARIANTS.items() for name in names]
)
def test_a_fault_shows_after_its_onset_and_not_before(kind, variant, abrupt):
    faulty, healthy = twins(kind, variant, profile=CYCLE, abrupt=abrupt)
    (label,) = faulty.info.faults
    assert (label.kind, label.abrupt) == (kind, abrupt)
    assert label.onset == faulty.table["time"][ONSET]
    assert label.failure == faulty.table["time"][FAILURE]
    assert faulty.table[: ONSET + 1].equals(healthy.table[: ONSET + 1])
    change = (faulty.table - healthy.table)[:FAILURE].filter(regex="cell_v_|temp_c_")
    assert change.abs().max().max() > 0.005


def test_resistance_rises_about_threefold():
    faulty, healthy = twins("resistance_rise", "cell")
    assert 2 < swing_v(faulty) / swing_v(healthy) < 3
    extra_v = (faulty.table[CELL] - healthy.table[CELL])[AT_FAILURE]
    assert np.corrcoef(extra_v, healthy.truth["current_a"][AT_FAILURE])[0, 1] > 0.98


def test_a_loose_connection_comes_and_goes_with_heat():
    faulty, healthy = twins("loose_connection", "flickering", probe_count=8)
    change = (faulty.table - healthy.table)[FAILURE - ROWS_PER_DAY :]
    extra_ohm = change[CELL] / healthy.truth["current_a"][FAILURE - ROWS_PER_DAY :]
    assert (extra_ohm > 0.0008).mean() > 0.2
    assert (extra_ohm.abs() < 0.0002).mean() > 0.2
    assert change["temp_c_3"].max() > 0.5


def test_a_short_keeps_draining_and_an_imbalance_stays():
    leak = shortfall_pct(*twins("self_discharge"))
    offset = shortfall_pct(*twins("imbalance", "low"))
    assert leak[FAILURE] == pytest.approx(15, abs=2)
    assert leak[-1] > leak[FAILURE] + 2
    assert offset[FAILURE] == pytest.approx(15, abs=2)
    assert np.ptp(offset[ONSET + 3 * ROWS_PER_DAY :]) < 0.1


@pytest.mark.parametrize("variant", VARIANTS["imbalance"])
def test_an_imbalance_drives_no_cell_past_its_ends(variant):
    faulty, healthy = twins("imbalance", variant, profile=CYCLE, abrupt=True)
    assert shortfall_pct(faulty, healthy)[FAILURE] > 10
    assert faulty.table[CELL].between(2.55, 3.65).all()


def test_a_cell_that_lost_capacity_ends_the_discharge():
    faulty, healthy = twins("capacity_loss", "lithium", profile=CYCLE)
    assert shortfall_pct(faulty, healthy)[FAILURE] == pytest.approx(20, abs=2.5)
    last_day = faulty.table[FAILURE:]
    behind_v = last_day.filter(like="cell_v_").median(axis=1) - last_day[CELL]
    assert behind_v.max() > 0.2
    assert behind_v[faulty.truth["soc_pct"][FAILURE:].between(85, 92)].abs().max() < 0.02
    assert faulty.info.life_cycles is None


@pytest.mark.parametrize(("variant", "drift_v"), [("up", 0.05), ("down", -0.05)])
def test_a_drift_is_in_the_reading_alone(variant, drift_v):
    faulty, healthy = twins("voltage_drift", variant)
    change = faulty.table - healthy.table
    assert change[CELL][FAILURE] == pytest.approx(drift_v, abs=1e-3)
    assert change["pack_voltage_v"].abs().max() < 0.002


def test_a_temperature_fault_names_its_cell_only_if_a_probe_does():
    faulty, healthy = twins("temperature_anomaly", "steady", probe_count=8)
    warming_c = (faulty.table - healthy.table).filter(like="temp_c_").iloc[FAILURE]
    assert warming_c.idxmax() == "temp_c_3"
    assert warming_c.max() == pytest.approx(10, abs=1.5)
    assert faulty.info.faults[0].cell == 3
    assert twins("temperature_anomaly")[0].info.faults[0].cell is None


def test_sensor_faults_spoil_one_reading_and_leave_the_cell():
    def after_failure(variant):
        faulty, healthy = twins("sensor_fault", variant)
        assert faulty.truth.equals(healthy.truth)
        assert faulty.table.drop(columns=CELL).equals(healthy.table.drop(columns=CELL))
        return faulty.table[CELL][FAILURE + 1 :], healthy.table[CELL][FAILURE + 1 :]

    assert after_failure("stuck")[0].nunique() == 1
    assert (after_failure("open")[0] == 0).all()
    assert 0.025 < np.subtract(*after_failure("noisy")).std() < 0.045
    assert 0 < (~after_failure("impossible")[0].between(2, 4.5)).mean() < 0.2


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(list(VARIANTS)),
    days=st.floats(8.25, 45),
    cell_count=st.integers(1, 5),
    abrupt=st.booleans(),
)
def test_a_drawn_fault_fits_its_log(seed, kind, days, cell_count, abrupt):
    faults = [FaultPlan(kind=kind, abrupt=abrupt)]
    device = simulate_pack(
        PackPlan(seed=seed, days=days, cell_count=cell_count, period_s=900, faults=faults)
    )
    (label,), time = device.info.faults, device.table["time"]
    assert label.onset - time.iloc[0] >= timedelta(days=5)
    assert timedelta(days=3) <= label.failure - label.onset <= timedelta(days=30)
    assert label.failure < time.iloc[-1]
    assert np.isfinite(device.table.drop(columns="time")).all().all()
    assert np.isfinite(device.truth.drop(columns="rul_cycles")).all().all()
