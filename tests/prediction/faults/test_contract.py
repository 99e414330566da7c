"""What the monitor relies on: any chunking, causality, restoring, and any shape of pack."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.telemetry.schema import Pack, Samples
from support.faults import Log, simulated_log


@pytest.fixture(scope="module")
def log():
    fault = {"kind": "resistance_rise", "cell": 3, "onset_day": 3, "days_to_failure": 3}
    return simulated_log(1001, days=7, cell_count=8, faults=[fault])


@given(cuts=st.lists(st.integers(0, 2000), max_size=6))
def test_chunking_and_restoring_change_nothing(log, cuts):
    whole = log.watch()
    edges = [0, *sorted(cuts), len(log.samples)]
    state, parts = log.watcher().state(), []
    for start, end in itertools.pairwise(edges):
        watcher = log.watcher()
        watcher.restore(state_from_bytes(state_to_bytes(state)))
        parts.append(log.feed(watcher, slice(start, end)))
        state = watcher.state()
    assert whole.events
    assert [event for part in parts for event in part.events] == whole.events
    for take in (lambda part: part.fault_probability, lambda part: part.features.values):
        np.testing.assert_array_equal(np.concatenate([take(part) for part in parts]), take(whole))


def test_row_by_row_at_a_short_period_equals_one_chunk():
    log = simulated_log(1002, days=0.15, period_s=25, cell_count=4)
    watcher = log.watcher()
    rows = [log.feed(watcher, slice(row, row + 1)) for row in range(len(log.samples))]
    values = np.concatenate([findings.features.values for findings in rows])
    assert len(values) >= 3
    np.testing.assert_array_equal(values, log.watch().features.values)


def test_future_rows_change_no_past_output(log):
    cell_v = log.samples.cell_v.copy()
    cell_v[1200:, 0] -= 0.2
    before = log.watch().fault_probability
    after = replace(log, samples=replace(log.samples, cell_v=cell_v)).watch().fault_probability
    np.testing.assert_array_equal(before[:1200], after[:1200])
    assert not np.array_equal(before[1200:], after[1200:])


def test_a_saved_state_is_a_copy(log):
    watcher = log.watcher()
    state = watcher.state()
    log.feed(watcher)
    watcher.restore(state)
    assert log.feed(watcher).events == log.watch().events


def test_steps_are_the_first_rows_of_new_hours(log):
    findings = log.watch()
    hour = log.samples.time_ns // 3_600_000_000_000
    np.testing.assert_array_equal(findings.step_rows, np.flatnonzero(np.diff(hour)) + 1)
    first = findings.step_rows[0]
    assert np.isnan(findings.fault_probability[:first]).all()
    assert np.isfinite(findings.fault_probability[first:]).all()


@given(
    cells=st.integers(1, 5),
    probes=st.integers(0, 3),
    period_s=st.sampled_from([1, 60, 900, 90_000]),
    missing=st.sampled_from([0, 0.3, 1]),
    extremes_only=st.booleans(),
)
def test_any_shape_and_any_holes_give_a_probability(
    cells, probes, period_s, missing, extremes_only
):
    random, rows = np.random.default_rng(0), 4000
    cells = 2 if extremes_only else cells

    def noise(low, high, *shape):
        values = random.uniform(low, high, (rows, *shape))
        return np.where(random.random(values.shape) < missing, np.nan, values)

    samples = Samples(
        time_ns=np.arange(rows) * period_s * 10**9,
        current_a=noise(-50, 50),
        cell_v=noise(0, 4, cells),
        temp_c=noise(0, 50, probes),
        pack_voltage_v=noise(0, 20),
        ambient_c=noise(0, 30),
        bms_soc_pct=noise(0, 100),
    )
    estimates = {
        "corrected_current_a": samples.current_a,
        "soc_pct": noise(0, 100),
        "resistance_mohm": noise(0, 5),
    }
    numbers = tuple(range(1, cells + 1)), tuple(range(1, probes + 1))
    findings = Log(Pack(100, *numbers, extremes_only=extremes_only), samples, estimates).watch()
    chance = findings.fault_probability[findings.step_rows]
    assert len(chance)
    assert ((chance >= 0) & (chance <= 1)).all()
    assert all(event.action != "stop" for event in findings.events)
