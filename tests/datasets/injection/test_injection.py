"""Injected faults have the size and signature that their labels claim, and touch nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from packwatch.core.errors import InputError
from packwatch.datasets.injection.host import Host, lengthened
from packwatch.datasets.injection.inject import inject
from packwatch.datasets.injection.plan import SHAPES, SIZES, Injection
from packwatch.datasets.injection.source import InjectedHome, InjectedSimulations
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan


@pytest.fixture(scope="module")
def host():
    return Host.of(simulate_pack(PackPlan(seed=7, cell_count=4, days=8, period_s=120)))


def copy_with(host, kind, **changes):
    fault = Injection(**{"kind": kind, "cell": 2, "onset_day": 2, "days": 5, **changes})
    return inject(host, fault, "copy")


def added_v(host, kind, **changes):
    """After the onset of an abrupt fault, with the rows that it is for."""
    table = copy_with(host, kind, abrupt=True, **changes).table
    rows = np.flatnonzero(host.day[: len(table)] > 2)
    return (table["cell_v_2"] - host.device.table["cell_v_2"]).to_numpy()[rows], rows


@given(kind=st.sampled_from(list(SIZES)), shape=st.sampled_from(SHAPES), abrupt=st.booleans())
def test_only_one_channel_changes_and_only_after_the_onset(host, kind, shape, abrupt):
    copy = copy_with(host, kind, shape=shape, abrupt=abrupt)
    before = host.device.table.iloc[: len(copy.table)]
    changed = copy.table.drop(columns="pack_voltage_v") != before.drop(columns="pack_voltage_v")
    (label,) = copy.info.faults
    assert changed.any().sum() == 1
    assert copy.table["time"][changed.any(axis=1)].min() >= label.onset
    assert (label.kind, label.abrupt) == (kind, abrupt)
    assert label.failure - label.onset == pd.Timedelta(days=5)
    assert (copy.info.source, copy.info.origin) == ("injected", host.device.info.device_id)


def test_resistance_follows_the_current_and_drift_nothing(host):
    extra_v, rows = added_v(host, "resistance_rise")
    np.testing.assert_allclose(extra_v, 2 * host.resistance_ohm * host.current_a[rows], atol=1e-4)
    np.testing.assert_allclose(added_v(host, "voltage_drift")[0], -0.05, atol=1e-4)


@pytest.mark.parametrize("curve", ["own", "typical"])
def test_lost_charge_shows_at_the_top_and_lost_capacity_only_lower_down(host, curve):
    (lacking_v, rows), (smaller_v, _) = (
        added_v(host, kind, curve=curve) for kind in ("imbalance", "capacity_loss")
    )
    soc = host.soc[rows]
    top, bottom = soc > soc.max() - 0.001, soc < soc.min() + 0.02
    assert np.median(lacking_v[top]) < np.median(smaller_v[top]) - 0.03
    assert max(np.median(lacking_v[bottom]), np.median(smaller_v[bottom])) < -0.03


def test_a_sensors_fault_leaves_the_pack_voltage_alone(host):
    table = copy_with(host, "sensor_fault", sensor_mode="stuck").table
    assert table["pack_voltage_v"].equals(host.device.table["pack_voltage_v"][: len(table)])
    assert table["cell_v_2"].iloc[-100:].nunique() == 1


@pytest.mark.parametrize(("changes", "cause"), [({"cell": 9}, "no cell 9"), ({"days": 9}, "ends")])
def test_a_fault_that_does_not_fit_is_refused(host, changes, cause):
    with pytest.raises(InputError, match=cause):
        copy_with(host, "imbalance", **changes)


def test_a_faulty_log_is_no_host(host):
    with pytest.raises(InputError, match="healthy"):
        Host.of(copy_with(host, "imbalance"))


def test_a_lengthened_log_keeps_rising_in_time(host):
    time = lengthened(host.device, 20).table["time"]
    assert (time.diff().iloc[1:] > pd.Timedelta(0)).all()
    assert time.iloc[-1] - time.iloc[0] >= pd.Timedelta(days=20)


def test_simulated_hosts_are_for_training_only():
    cohort = {"name": "a", "packs": {"train": 1}, "faults": "imbalance", "days": 10}
    (job,) = InjectedSimulations(type="injected_simulated", cohorts=[cohort]).jobs(0)
    assert (job().info.split, job().info.faults[0].kind) == ("train", "imbalance")
    with pytest.raises(ValidationError, match="cannot be tested"):
        InjectedSimulations(type="injected_simulated", cohorts=[{**cohort, "packs": {"test": 1}}])


def test_copies_of_the_home_battery_are_one_test_device_and_repeatable(measured_data):
    group = {"name": "long", "kinds": ["self_discharge"], "copies": 2, "days": [20, 30]}
    source = InjectedHome(type="injected_home", groups=[group], period_s=300)
    copies = [job() for job in source.jobs(0)]
    assert {(copy.info.origin, copy.info.split) for copy in copies} == {("home", "test")}
    assert copies[0].info.faults[0].cell != copies[1].info.faults[0].cell
    pd.testing.assert_frame_equal(copies[0].table, source.jobs(0)[0]().table)
