from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.estimation.estimator import Estimator
from support.plain_pack import run_pack

ROWS = 864


def rough_run(seed=0):
    run = run_pack(3, period_s=300, offset_a=1.0)
    random = np.random.default_rng(seed)
    for readings in (run.samples.current_a, run.samples.cell_v, run.samples.temp_c):
        readings[random.random(readings.shape) < 0.05] = np.nan
    run.samples.time_ns[500:] += 5 * 3600 * 10**9
    return run


def as_matrix(estimates):
    return np.column_stack([*estimates.columns.values(), estimates.temp_forecast_c])


@given(st.lists(st.integers(0, ROWS), max_size=6))
def test_chunks_and_restarts_change_nothing(cuts):
    run = rough_run()
    estimator, parts = Estimator(run.pack), []
    for start, stop in pairwise([0, *sorted(cuts), ROWS]):
        parts.append(as_matrix(estimator.update(run.samples[start:stop])))
        saved = state_from_bytes(state_to_bytes(estimator.state()))
        estimator = Estimator(run.pack)
        estimator.restore(saved)
    whole = as_matrix(Estimator(run.pack).update(run.samples))
    np.testing.assert_array_equal(np.vstack(parts), whole)


def test_row_by_row_equals_all_at_once():
    run = rough_run()
    estimator = Estimator(run.pack)
    rows = [as_matrix(estimator.update(run.samples[row : row + 1])) for row in range(ROWS)]
    whole = as_matrix(Estimator(run.pack).update(run.samples))
    np.testing.assert_array_equal(np.vstack(rows), whole)


@given(st.integers(0, ROWS))
def test_a_cut_changes_no_cell(cut):
    run = rough_run()
    whole, parts = Estimator(run.pack), Estimator(run.pack)
    hourly = [parts.update(part).cells.states for part in (run.samples[:cut], run.samples[cut:])]
    assert np.concatenate(hourly).tobytes() == whole.update(run.samples).cells.states.tobytes()
    np.testing.assert_equal(parts.cell_table(), whole.cell_table())
    np.testing.assert_equal(parts.ocv_balance(), whole.ocv_balance())


def test_a_state_is_a_copy():
    run = rough_run()
    estimator = Estimator(run.pack)
    estimator.update(run.samples[:300])
    saved = estimator.state()
    first = as_matrix(estimator.update(run.samples[300:]))
    for _ in range(2):
        estimator.restore(saved)
        np.testing.assert_array_equal(as_matrix(estimator.update(run.samples[300:])), first)


def test_another_packs_state_and_samples_are_refused():
    run = rough_run()
    other = Estimator(replace(run.pack, cell_numbers=(1, 2)))
    with pytest.raises(InputError, match="does not fit this pack"):
        other.restore(Estimator(run.pack).state())
    with pytest.raises(ValueError, match="2 cells"):
        other.update(run.samples)


@given(
    seed=st.integers(0, 10_000),
    share=st.sampled_from([0.02, 0.3, 1.0]),
    nameplate_ah=st.sampled_from([5.0, 100.0, 5000.0]),
    chemistry=st.sampled_from(["lfp", "nmc"]),
)
def test_nonsense_still_gives_an_ordered_soc_interval(seed, share, nameplate_ah, chemistry):
    run = rough_run(seed)
    random = np.random.default_rng(seed)
    for readings in (run.samples.current_a, run.samples.cell_v, run.samples.temp_c):
        spoilt = random.random(readings.shape) < share
        nonsense = [0, 1.6, 2.5, 3.3, 4.5, -38, 89, -400, 65535, np.inf, np.nan]
        readings[spoilt] = random.choice(nonsense, spoilt.sum())
    pack = replace(run.pack, capacity_ah=nameplate_ah, chemistry=chemistry)
    columns = Estimator(pack).update(run.samples).columns
    ladder = [np.zeros(ROWS), *(columns[f"soc{end}_pct"] for end in ("_low", "", "_high"))]
    assert (np.diff([*ladder, np.full(ROWS, 100)], axis=0) >= 0).all()
    assert (np.diff(columns["discharged_ah"]) >= 0).all()
