import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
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
from support.ageing import NAMEPLATE_AH, aged_cell, rul_figures, train_models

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


def track(cycles, soh_model=None, rul_model=None, end_of_life_pct=80):
    return LifeTracker(NAMEPLATE_AH, soh_model, rul_model, (), end_of_life_pct).update(cycles)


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
    features["cycle_duration_h"] = spoil(random.uniform(10, 40, ROWS))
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


@settings(max_examples=25)
@given(st.integers(0, 1000), st.booleans(), st.sampled_from([60, 80, 90]))
def test_intervals_are_ordered_and_never_negative(models, seed, learned, end_pct):
    found = track(ragged(seed), *(models if learned else (None, None)), end_pct)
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


def test_features_are_found_in_any_spelling(models):
    features = {
        name.upper().replace("_", " "): each for name, each in UNSEEN.cycles.features.items()
    }
    respelt = track(replace(UNSEEN.cycles, features=features), *models)
    np.testing.assert_equal(respelt, track(UNSEEN.cycles, *models))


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
def test_without_models_a_steady_fade_allows_for_a_knee_until_none_has_come(step):
    cycle = np.arange(1, 1200, step)
    found = track(steady_fade(cycle))
    assert np.isnan(found["rul_cycles"][cycle <= 20]).all()
    settled, late = cycle > 150, cycle > 700
    expected = np.maximum(1000 - cycle, 0)
    assert (found["rul_cycles"][settled] >= 0.6 * expected[settled]).all()
    assert (found["rul_cycles"][settled] <= 1.15 * expected[settled] + 1).all()
    np.testing.assert_allclose(found["rul_cycles"][late], expected[late], atol=30)
    np.testing.assert_allclose(found["soh_pct"][settled], 100 - 0.02 * cycle[settled], atol=0.02)


def test_without_models_a_knee_is_followed_and_intervals_are_wider(models):
    cells = [aged_cell(seed) for seed in range(100, 106)]
    physical, learned = rul_figures(cells, None, None), rul_figures(cells, *models)
    assert learned.error < physical.error < 20
    assert physical.coverage > 90
    assert physical.width > 2 * learned.width


def test_a_recovery_after_a_rest_hardly_moves_the_forecast(models):
    since = np.arange(ROWS) - 300
    recovery_pct = np.where(since >= 0, np.exp(-np.abs(since) / 15), 0)
    rested = replace(UNSEEN.cycles, capacity_ah=UNSEEN.cycles.capacity_ah + recovery_pct)
    shift = track(rested, *models)["rul_cycles"] - track(UNSEEN.cycles, *models)["rul_cycles"]
    assert np.mean(np.abs(shift[300:])) < 0.05 * ROWS


@pytest.mark.parametrize("end_pct", [92, 85])
def test_the_end_of_life_can_be_raised(models, end_pct):
    end_row = np.argmax(UNSEEN.true_soh_pct <= end_pct)
    found = track(UNSEEN.cycles, *models, end_pct)["rul_cycles"]
    expected = np.maximum(end_row - np.arange(ROWS), 0)
    assert np.mean(np.abs(found - expected)[100:end_row]) < 0.06 * ROWS
    assert (found[end_row + 10 :] == 0).all()


def test_a_lower_end_of_life_is_counted_down_to_past_the_usual_one():
    found = track(steady_fade(np.arange(1, 1601)), end_of_life_pct=70)["rul_cycles"]
    np.testing.assert_allclose(found[[990, 1010, 1300, 1550]], [509, 489, 199, 0], rtol=0.15)


def test_days_and_energy_follow_the_mean_cycle():
    cycle = np.arange(1, 501)
    hours = np.where(cycle % 5, 24.0, 72.0)  # it rests at weekends
    features = {"cycle_duration_h": hours, "cycle_energy_kwh": np.full(500, 4.0)}
    found = track(replace(steady_fade(cycle), features=features))
    for part in ("", "_low", "_high"):
        cycles = found[f"rul{part}_cycles"][-1]
        assert found[f"rul{part}_days"][-1] == pytest.approx(cycles * 7 / 5, rel=0.01)
        assert found[f"rul{part}_kwh"][-1] == pytest.approx(cycles * 4)
    assert np.isnan(track(steady_fade(cycle))["rul_days"]).all()


def test_the_forecast_curve_runs_from_now_to_the_end_of_life(models):
    tracker, restored = (LifeTracker(NAMEPLATE_AH, *models) for _ in range(2))
    tracker.update(UNSEEN.cycles[:10])
    assert tracker.forecast() == []
    found = tracker.update(UNSEEN.cycles[10:300])
    restored.restore(state_from_bytes(state_to_bytes(tracker.state())))
    curve = pd.DataFrame(restored.forecast())
    assert curve["soh_pct"].tolist() == list(range(int(UNSEEN.true_soh_pct[299]), 79, -1))
    assert curve["cycles"].iloc[-1] == found["rul_cycles"][-1]
    truth_pct = np.interp(300 + curve["cycles"], UNSEEN.cycles.cycle, UNSEEN.true_soh_pct)
    np.testing.assert_allclose(curve["soh_pct"], truth_pct, atol=2)


def test_spikes_are_passed_over():
    clean, spiked = steady_fade(np.arange(1, 600)), steady_fade(np.arange(1, 600))
    spiked.capacity_ah[[0, 200, 201, 400, 450]] = [140, 150, 150, 30, 0]
    expected, found = track(clean), track(spiked)
    np.testing.assert_allclose(found["soh_pct"][3:], expected["soh_pct"][3:], atol=0.1)
    np.testing.assert_allclose(found["rul_cycles"][100:], expected["rul_cycles"][100:], rtol=0.03)
    assert found["soh_measured_pct"][200] == 150


@pytest.mark.parametrize("length", [3, 12])
@pytest.mark.parametrize("shift_pct", [-40, -8, 20])
def test_a_run_of_bad_capacities_is_passed_over(length, shift_pct):
    clean, spoilt = (steady_fade(np.arange(1, 600)) for _ in range(2))
    spoilt.capacity_ah[200 : 200 + length] += shift_pct
    expected, found = track(clean), track(spoilt)
    np.testing.assert_allclose(found["soh_pct"], expected["soh_pct"], atol=0.5)
    np.testing.assert_allclose(found["rul_cycles"][100:], expected["rul_cycles"][100:], rtol=0.1)
    np.testing.assert_allclose(found["soh_measured_pct"], spoilt.capacity_ah)
    np.testing.assert_equal(in_chunks(spoilt, range(198, 216), (None, None)), found)


def test_a_lasting_step_is_followed():
    cycles = steady_fade(np.arange(1, 600))
    cycles.capacity_ah[200:] -= 8
    np.testing.assert_allclose(track(cycles)["soh_pct"][280:], cycles.capacity_ah[280:], atol=0.5)


@pytest.mark.parametrize("step", [25, 50, 100])
def test_capacity_tests_far_apart_are_followed_through_a_knee(step):
    tests, truth = UNSEEN.cycles[::step], UNSEEN.true_soh_pct[::step]
    np.testing.assert_allclose(track(tests)["soh_pct"][4:], truth[4:], atol=0.5)


def test_one_bad_capacity_test_among_few_is_passed_over():
    cycles = steady_fade(np.arange(1, 800, 50))
    truth = cycles.capacity_ah.copy()
    cycles.capacity_ah[8] = 40
    np.testing.assert_allclose(track(cycles)["soh_pct"][4:], truth[4:], atol=2.5)


def test_life_runs_down_while_nothing_is_measured():
    cycles = steady_fade(np.arange(1, 601))
    cycles.capacity_ah[400:] = np.nan
    found = track(cycles)
    assert found["rul_cycles"][-1] == pytest.approx(found["rul_cycles"][399] - 200)
    assert found["soh_low_pct"][-1] < 88 < found["soh_high_pct"][-1]


def test_the_observed_capacity_serves_when_none_is_measured():
    steady = steady_fade(np.arange(1, 501))
    features = {OBSERVED_CAPACITY: steady.capacity_ah, OBSERVED_CAPACITY_WIDTH: np.full(500, 4.0)}
    found = track(Cycles(steady.cycle, np.full(500, np.nan), features))
    last = [found[name][-1] for name in ("soh_low_pct", "soh_pct", "soh_high_pct")]
    assert last == pytest.approx([88, 90, 92], rel=1e-3)
    np.testing.assert_array_equal(found["rul_cycles"], track(steady)["rul_cycles"])


def test_with_no_evidence_nothing_is_claimed(models):
    found = track(replace(with_capacities([]), features={}), *models)
    assert np.isnan(list(found.values())).all()


def test_an_old_capacity_is_not_passed_off_as_the_present_one(models):
    found = track(replace(with_capacities([0]), features={}), *models)
    assert found["soh_low_pct"][300] < UNSEEN.true_soh_pct[300]
    assert np.isnan(found["soh_pct"][450:]).all()


@pytest.mark.parametrize("model", [SohModel, RulModel])
def test_a_failing_model_gives_way_to_the_physical_answer(folder, tmp_path, model):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for path in (copy / "soh.json", copy / "rul.json"):
        record = json.loads(path.read_text())
        for variant in record["families"][0]["variants"].values():
            variant["baseline_weight"] = 1e308
            variant["interval"]["log_sizes"] = [1e4, 1e4]
        path.write_text(json.dumps(record))
    broken = model.load(copy)
    tracker = LifeTracker(NAMEPLATE_AH, *((broken, None) if model is SohModel else (None, broken)))
    with np.errstate(all="ignore"):
        np.testing.assert_equal(tracker.update(UNSEEN.cycles), track(UNSEEN.cycles))
    assert tracker.failure.cycle == (1 if model is SohModel else 21)


def test_any_damaged_file_is_named(folder, tmp_path):
    for original in sorted(folder.iterdir()):
        copy = shutil.copytree(folder, tmp_path / original.name)
        content = original.read_bytes()
        (copy / original.name).write_bytes(content[: len(content) // 2])
        model = SohModel if original.name.startswith("soh") else RulModel
        with pytest.raises(InputError) as caught:
            model.load(copy)
        assert caught.value.place == str(copy / original.name)
