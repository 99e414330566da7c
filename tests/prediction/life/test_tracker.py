import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.life.tracker import (
    OBSERVED_CAPACITY,
    OBSERVED_CAPACITY_WIDTH,
    LifeTracker,
)
from packwatch.telemetry.schema import Cycles
from support.ageing import NAMEPLATE_AH, aged_cell, train_models

UNSEEN = aged_cell(100)
ROWS = len(UNSEEN.cycles)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("life")
    train_models([aged_cell(seed) for seed in range(16)], folder, folds=3)
    return folder


@pytest.fixture(scope="module")
def models(folder):
    return SohModel.load(folder), RulModel.load(folder)


def track(cycles, soh_model=None, rul_model=None):
    return LifeTracker(NAMEPLATE_AH, soh_model, rul_model).update(cycles)


def with_capacities(rows):
    capacity_ah = np.full(ROWS, np.nan)
    capacity_ah[rows] = UNSEEN.cycles.capacity_ah[rows]
    return replace(UNSEEN.cycles, capacity_ah=capacity_ah)


def steady_fade(cycle):
    """Reaches 80 % at cycle 1,000."""
    return Cycles(cycle, 100 - 0.02 * cycle, {})


def ragged(seed):
    random = np.random.default_rng(seed)

    def spoil(values):
        values = values.copy()
        values[random.random(ROWS) < random.choice([0, 0.3, 0.98])] = np.nan
        values[random.integers(ROWS, size=8)] = random.choice([0, -1, np.inf, 150, 1e9], 8)
        return values

    features = {name: spoil(values) for name, values in UNSEEN.cycles.features.items()}
    cycle = np.cumsum(random.choice([1, 1, 1, 2, 9], ROWS))
    return Cycles(cycle, spoil(UNSEEN.cycles.capacity_ah), features)


def in_chunks(cycles, edges, models):
    parts, saved = [], state_to_bytes(LifeTracker(NAMEPLATE_AH, *models).state())
    for start, stop in zip([0, *edges], [*edges, len(cycles)], strict=True):
        tracker = LifeTracker(NAMEPLATE_AH, *models)
        tracker.restore(state_from_bytes(saved))
        parts.append(tracker.update(cycles[start:stop]))
        saved = state_to_bytes(tracker.state())
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@settings(max_examples=15)
@given(st.integers(0, 1000), st.lists(st.integers(0, ROWS), max_size=5), st.booleans())
def test_chunks_and_restarts_change_nothing(models, seed, edges, learned):
    models = models if learned else (None, None)
    cycles = ragged(seed)
    np.testing.assert_equal(in_chunks(cycles, sorted(edges), models), track(cycles, *models))


def test_one_row_at_a_time_changes_nothing(models):
    cycles = with_capacities(slice(3, None, 2))[:130]
    np.testing.assert_equal(in_chunks(cycles, range(130), models), track(cycles, *models))


@given(st.integers(0, 1000), st.booleans())
def test_intervals_are_ordered_and_never_negative(models, seed, learned):
    found = track(ragged(seed), *(models if learned else ()))
    for name, unit in (("soh", "pct"), ("rul", "cycles")):
        bounds = np.array([found[f"{name}{part}_{unit}"] for part in ("_low", "", "_high")])
        known = bounds[:, ~np.isnan(bounds[1])]
        assert np.isfinite(known).all()
        assert (np.diff(known, axis=0, prepend=0) >= 0).all()


def test_state_is_a_copy_of_fixed_size(models):
    tracker = LifeTracker(NAMEPLATE_AH, *models)
    tracker.update(UNSEEN.cycles[:10])
    early = tracker.state()
    saved = state_to_bytes(early)
    tracker.update(UNSEEN.cycles[10:])
    np.testing.assert_equal(early, state_from_bytes(saved))
    assert len(state_to_bytes(tracker.state())) == len(saved)


def test_a_capacity_is_no_input_to_its_own_estimate(models):
    full, first, none = (
        track(with_capacities(rows), *models)["soh_pct"] for rows in (slice(None), [0], [])
    )
    np.testing.assert_array_equal(full, first)
    assert full[0] == none[0]
    assert (full[1:] != none[1:]).any()


def test_the_cycle_number_is_no_input(models):
    renumbered = replace(UNSEEN.cycles, cycle=UNSEEN.cycles.cycle + 5000)
    expected = track(UNSEEN.cycles, *models)
    for name, values in track(renumbered, *models).items():
        np.testing.assert_allclose(values, expected[name], atol=0.01)


@pytest.mark.parametrize(
    "cycles",
    [
        UNSEEN.cycles,
        with_capacities([]),
        with_capacities([0]),
        with_capacities(slice(None, None, 25)),
        replace(UNSEEN.cycles, features={}),
        UNSEEN.cycles[::7],
        UNSEEN.cycles[300:],
    ],
    ids=["all", "no capacity", "one capacity", "few capacities", "no features", "gaps", "late"],
)
def test_an_unseen_cell_is_followed(models, cycles):
    found = track(cycles, *models)
    rows = cycles.cycle - 1
    assert np.mean(np.abs(found["soh_pct"] - UNSEEN.true_soh_pct[rows])) < 1.5
    errors = np.abs(found["rul_cycles"] - UNSEEN.true_rul_cycles[rows])
    assert np.mean(errors[rows >= rows[0] + 100]) < 0.06 * ROWS


def test_intervals_widen_for_inputs_unlike_the_training_devices(models):
    features = {name: 5 * values for name, values in UNSEEN.cycles.features.items()}
    usual = track(UNSEEN.cycles, *models)
    strange = track(replace(UNSEEN.cycles, features=features), *models)
    widths = [np.mean(each["soh_high_pct"] - each["soh_low_pct"]) for each in (usual, strange)]
    assert widths[1] > 2 * widths[0]


@pytest.mark.parametrize("step", [1, 10, 50])
def test_without_models_a_steady_fade_is_extrapolated(step):
    cycle = np.arange(1, 1200, step)
    found = track(steady_fade(cycle))
    assert np.isnan(found["rul_cycles"][cycle <= 20]).all()
    settled = cycle > 150
    expected = np.maximum(1000 - cycle, 0)
    np.testing.assert_allclose(found["rul_cycles"][settled], expected[settled], atol=5)
    np.testing.assert_allclose(found["soh_pct"][settled], 100 - 0.02 * cycle[settled], atol=0.02)


def test_spikes_are_passed_over():
    clean, spiked = steady_fade(np.arange(1, 600)), steady_fade(np.arange(1, 600))
    spiked.capacity_ah[[0, 200, 201, 400, 450]] = [140, 150, 150, 30, 0]
    expected, found = track(clean), track(spiked)
    np.testing.assert_allclose(found["soh_pct"][3:], expected["soh_pct"][3:], atol=0.1)
    np.testing.assert_allclose(found["rul_cycles"][100:], expected["rul_cycles"][100:], rtol=0.03)
    assert found["soh_measured_pct"][200] == 150


def test_life_runs_down_while_nothing_is_measured():
    cycles = steady_fade(np.arange(1, 601))
    cycles.capacity_ah[400:] = np.nan
    found = track(cycles)
    assert found["rul_cycles"][-1] == pytest.approx(400, abs=2)
    assert found["soh_low_pct"][-1] < 88 < found["soh_high_pct"][-1]


def test_the_observed_capacity_serves_when_none_is_measured():
    steady = steady_fade(np.arange(1, 501))
    features = {OBSERVED_CAPACITY: steady.capacity_ah, OBSERVED_CAPACITY_WIDTH: np.full(500, 4.0)}
    found = track(Cycles(steady.cycle, np.full(500, np.nan), features))
    last = [found[name][-1] for name in ("soh_low_pct", "soh_pct", "soh_high_pct", "rul_cycles")]
    assert last == pytest.approx([88, 90, 92, 500], rel=1e-3)


def test_with_no_evidence_nothing_is_claimed(models):
    found = track(replace(with_capacities([]), features={}), *models)
    assert np.isnan(list(found.values())).all()


def test_any_damaged_file_is_named(folder, tmp_path):
    for original in sorted(folder.iterdir()):
        copy = shutil.copytree(folder, tmp_path / original.name)
        content = original.read_bytes()
        (copy / original.name).write_bytes(content[: len(content) // 2])
        model = SohModel if original.name.startswith("soh") else RulModel
        with pytest.raises(InputError) as caught:
            model.load(copy)
        assert caught.value.place == str(copy / original.name)
