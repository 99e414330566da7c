"""The sizes, paces and forecasts in the evidence, against faults of known size."""

import re

import numpy as np
import pytest

from packwatch.datasets.injection.host import Host
from packwatch.datasets.injection.inject import inject
from packwatch.datasets.injection.plan import Injection
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from support.faults import device_log, log_of

CELL = 3
LOSSES = [("self_discharge", "lost_charge_pct", 15), ("capacity_loss", "lost_capacity_pct", 20)]


@pytest.fixture(scope="module")
def host():
    plan = PackPlan(seed=2005, cell_count=8, days=30, period_s=300, duty="peak_shaving")
    return Host.of(simulate_pack(plan))


def injected(host, kind, days):
    fault = Injection(kind=kind, cell=CELL, onset_day=4.5, days=days, curve="typical")
    return device_log(inject(host, fault, "copy"))


@pytest.mark.parametrize(("kind", "feature", "size_pct"), LOSSES)
def test_a_slow_loss_is_reported_with_what_the_baseline_absorbed(host, kind, feature, size_pct):
    last_day = injected(host, kind, days=24).watch().features.records[-24:, CELL - 1]
    assert np.median(last_day[feature]) == pytest.approx(size_pct, rel=0.15)


def test_the_first_warning_gives_the_pace_within_a_factor_of_two(host):
    log = injected(host, "self_discharge", days=7)
    pace_ah = float(re.search(r"loses ([\d.]+) Ah a day", log.watch().events[0].evidence)[1])
    assert 0.5 < pace_ah / (0.15 * log.pack.capacity_ah / 7) < 2


def test_days_of_rest_do_not_hide_how_deep_the_duty_goes():
    plan = PackPlan(seed=2006, cell_count=4, days=12, period_s=300, duty="mid_range")
    host = Host.of(simulate_pack(plan))
    stop = int(np.argmax(host.soc * host.day.clip(max=3) * (host.day < 6)))
    resting = host.device.table[host.day < host.day[stop] + 6].copy()
    resting.loc[stop:, "current_a"] = 0.0
    resting.loc[stop:, resting.columns.str.startswith("cell_v_")] = 3.32
    records = log_of(resting, host.device.info.capacity_ah).watch().features.records[:, 0]
    before, after = records[-6 * 24], records[-1]
    assert after["lowest_v"] == pytest.approx(3.32)
    assert after["lowest_soc_pct"] == pytest.approx(before["lowest_soc_pct"] + 6, abs=1)
