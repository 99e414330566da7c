"""The monitor's three promises: chunking changes nothing, it is causal, and it can be restored."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from packwatch.core.errors import InputError
from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.monitor.monitor import Monitor
from packwatch.telemetry.schema import Samples


@pytest.fixture(scope="module")
def log():
    """Long enough for every model to speak, with a fault, a trip and missing readings."""
    faults = [FaultPlan(kind="resistance_rise")]
    plan = PackPlan(
        seed=7, cell_count=16, duty="peak_shaving", days=90, period_s=300, faults=faults
    )
    device = simulate_pack(plan)
    samples = Samples.from_frame(device.table)
    samples.temp_c[3000:3010, 0] = 62
    samples.cell_v[4000:4040, 2] = np.nan
    samples.current_a[5000:5003] = np.nan
    return pack_of(device), samples


@pytest.fixture(params=["no bundle", "demo bundle"])
def bundle(request):
    return request.getfixturevalue("demo_bundle") if request.param == "demo bundle" else None


def run(pack, samples, bundle, cuts=(), restart=False):
    monitor, updates = Monitor(pack, bundle=bundle), []
    for start, stop in pairwise(sorted({0, *cuts, len(samples)})):
        updates.append(monitor.update(samples[start:stop]))
        if restart:
            saved = state_to_bytes(monitor.state())
            monitor = Monitor(pack, bundle=bundle)
            monitor.restore(state_from_bytes(saved))
    parts = [
        {**u.prediction.columns, "forecast": u.prediction.temp_forecast_c, "action": u.action}
        for u in updates
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return columns, [event for update in updates for event in update.events]


def test_the_log_exercises_every_part(log, bundle):
    columns, events = run(*log, bundle)
    assert {event.source for event in events} >= {"threshold", "model"}
    assert np.isfinite(columns["soc_pct"]).all()
    assert all(np.isfinite(values).any() for values in columns.values())


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_chunking_and_restarts_change_no_result(log, bundle, seed, restart):
    random = np.random.default_rng(seed)
    row_by_row = [
        *range(20),
        *range(2995, 3015),
        *(random.integers(len(log[1]) - 50) + np.arange(50)),
    ]
    cuts = [*row_by_row, *random.integers(len(log[1]), size=30)]
    np.testing.assert_equal(run(*log, bundle, cuts, restart), run(*log, bundle))


@pytest.mark.parametrize("share", [0.0001, 0.1, 0.8])
def test_changing_future_rows_changes_no_past_output(log, bundle, share):
    pack, samples = log
    now = int(share * len(samples))
    changed = replace(
        samples,
        current_a=np.concatenate([samples.current_a[:now], -samples.current_a[now:]]),
        cell_v=np.concatenate([samples.cell_v[:now], samples.cell_v[now:, ::-1] + 0.05]),
        temp_c=np.concatenate([samples.temp_c[:now], samples.temp_c[now:] + 20]),
    )

    def past(columns, events):
        earlier = [event for event in events if event.time_ns < samples.time_ns[now]]
        return {name: values[:now] for name, values in columns.items()}, earlier

    original, altered = run(pack, samples, bundle), run(pack, changed, bundle)
    np.testing.assert_equal(past(*altered), past(*original))
    assert not np.array_equal(altered[0]["soc_pct"][now:], original[0]["soc_pct"][now:])


def test_outside_its_scope_a_bundle_changes_nothing_and_says_so(log, demo_bundle):
    pack, samples = replace(log[0], chemistry="nmc"), log[1][:4000]
    columns, [notice, *events] = run(pack, samples, demo_bundle, cuts=[10], restart=True)
    assert (notice.source, notice.kind) == ("system", "out_of_scope")
    assert "nmc" in notice.evidence
    np.testing.assert_equal((columns, events), run(pack, samples, None))


def test_a_sample_given_twice_is_refused(log):
    monitor = Monitor(log[0])
    monitor.update(log[1][:10])
    with pytest.raises(InputError, match="do not rise"):
        monitor.update(log[1][9:20])


def test_the_state_of_another_pack_is_refused(log):
    other = Monitor(replace(log[0], capacity_ah=1))
    with pytest.raises(InputError, match="another capacity_ah"):
        other.restore(Monitor(log[0]).state())
