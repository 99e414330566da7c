from dataclasses import replace

import numpy as np
import pytest

from packwatch.core.errors import InputError
from packwatch.core.settings import validate
from packwatch.prediction.life.tracker import OBSERVED_CAPACITY, LifeTracker
from packwatch.training.life.rul import RulSettings, train_rul
from packwatch.training.life.scoring import score_rul, score_soh
from packwatch.training.life.soh import SohSettings, train_soh
from support.ageing import NAMEPLATE_AH, aged_cell, aged_pack, train_models, with_columns

CELLS = [aged_cell(seed) for seed in range(12)]
QUICK = {"members": ["linear"]}


def censored(example, share):
    rows = int(share * len(example.cycles))
    return replace(
        example,
        cycles=example.cycles[:rows],
        true_soh_pct=example.true_soh_pct[:rows],
        true_rul_cycles=np.full(rows, np.nan),
    )


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_unseen_packs_beat_extrapolation_within_intervals_that_hold(tmp_path):
    soh_model, rul_model = train_models([aged_pack(seed) for seed in range(25)], tmp_path)
    assert soh_model.feature_names == (OBSERVED_CAPACITY,)
    unseen = [aged_pack(seed) for seed in range(100, 130)]
    soh, rul = score_soh(unseen, soh_model), score_rul(unseen, soh_model, rul_model)
    physical = score_rul(unseen, None, None)
    assert rul["validation_error_pct"] < min(8, physical["validation_error_pct"] / 2)
    assert 85 <= soh["validation_coverage_pct"] <= 98
    assert 85 <= rul["validation_coverage_pct"] <= 98


def test_the_seed_alone_decides_the_files(tmp_path):
    for name, seed, validation in (("first", 1, []), ("same", 1, CELLS[4:6]), ("other", 2, [])):
        train_soh(CELLS[:3], validation, SohSettings(folds=2), seed, tmp_path / name)
    assert files(tmp_path / "first") == files(tmp_path / "same") != files(tmp_path / "other")


def test_shuffled_labels_give_a_bad_model(tmp_path):
    random = np.random.default_rng(0)
    shuffled = [replace(each, true_soh_pct=random.permutation(each.true_soh_pct)) for each in CELLS]
    errors = [
        train_soh(examples[:9], CELLS[9:], SohSettings(**QUICK), 0, tmp_path)["validation_mape_pct"]
        for examples in (CELLS, shuffled)
    ]
    assert errors[0] < 1 < 4 < errors[1]


def test_capacity_alone_trains_remaining_life_but_not_soh(tmp_path):
    bare = [with_columns(each, features={"mode": np.ones(len(each.cycles))}) for each in CELLS]
    metrics = train_rul(bare[:9], bare[9:], None, RulSettings(**QUICK), 0, tmp_path)
    assert metrics["validation_error_pct"] < 8
    with pytest.raises(InputError, match="no feature"):
        train_soh(bare, [], SohSettings(), 0, tmp_path)


def test_censored_devices_teach_only_when_nearly_spent(tmp_path):
    def forecast(extra):
        models = train_models([*CELLS[:5], *extra], tmp_path, **QUICK)
        return LifeTracker(NAMEPLATE_AH, None, models[1]).update(CELLS[-1].cycles)["rul_cycles"][99]

    assert forecast([censored(CELLS[5], 0.3)]) == forecast([])
    assert forecast([censored(CELLS[5], 0.95)]) == pytest.approx(forecast([CELLS[5]]), rel=0.02)
    assert forecast([censored(CELLS[5], 0.95)]) != forecast([])


def test_empty_and_tiny_logs_do_no_harm(tmp_path):
    odd = [censored(CELLS[0], 0), CELLS[1].from_row(-2)]
    metrics = train_rul([*CELLS, *odd], odd, None, RulSettings(**QUICK), 0, tmp_path)
    metrics |= train_soh([*CELLS, *odd], odd, SohSettings(**QUICK), 0, tmp_path)
    assert np.isfinite(list(metrics.values())).all()


@pytest.mark.parametrize("examples", [[], CELLS[:2]])
def test_too_few_devices_are_refused(tmp_path, examples):
    with pytest.raises(InputError, match="fewer than 3"):
        train_soh(examples, [], SohSettings(), 0, tmp_path)
    with pytest.raises(InputError, match="fewer than 3"):
        train_rul(
            examples + [censored(each, 0.9) for each in CELLS], [], None, RulSettings(), 0, tmp_path
        )
    assert not files(tmp_path)


def test_an_unknown_member_is_refused():
    with pytest.raises(InputError, match='"forest" is not one of linear'):
        validate(RulSettings, {"members": ["forest"]}, "models.yaml")
