from dataclasses import replace

import numpy as np
import pytest

from packwatch.core.errors import InputError
from packwatch.core.settings import validate
from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.tracker import OBSERVED_CAPACITY, LifeTracker
from packwatch.training.life.rul import RulSettings, train_rul
from packwatch.training.life.soh import SohSettings, train_soh
from support.ageing import (
    aged_cell,
    aged_pack,
    followed,
    rul_figures,
    train_models,
    with_columns,
)

CELLS = [aged_cell(seed) for seed in range(12)]
QUICK = {"members": ["linear", "hybrid"], "rows_per_device": 24}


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


def bare(example):
    return with_columns(example, features={})


def rul_model(examples, folder, **settings):
    train_rul(examples, RulSettings(**(QUICK | settings)), 0, folder)
    return RulModel.load(folder)


def test_unseen_packs_beat_the_fade_law_within_intervals_that_hold(tmp_path):
    models = train_models([aged_pack(seed) for seed in range(25)], tmp_path, **QUICK)
    assert models[0].feature_names == (OBSERVED_CAPACITY,)
    unseen = [aged_pack(seed) for seed in range(100, 120)]
    rul = rul_figures(unseen, *models)
    assert rul.error < min(10, rul_figures(unseen, None, None).error / 2)
    assert 85 <= rul.coverage <= 98
    held = []
    for pack in unseen:
        found, truth = followed(pack, models[0], None), pack.true_soh_pct
        held.append(np.mean((found["soh_low_pct"] <= truth) & (truth <= found["soh_high_pct"])))
    assert 0.85 <= np.mean(held) <= 0.95


def test_cells_and_packs_in_one_model_are_each_served_as_by_their_own(tmp_path):
    cells = [replace(each, nameplate_ah=1.0) for each in CELLS[:6]]
    cells = [with_columns(each, capacity_ah=each.cycles.capacity_ah / 100) for each in cells]
    packs = [aged_pack(seed) for seed in range(6)]
    both = train_models(cells[1:] + packs[1:], tmp_path / "both", **QUICK)
    for name, (unseen, *seen) in (("cells", cells), ("packs", packs)):
        own = train_models(seen, tmp_path / name, **QUICK)
        for example in (unseen, bare(unseen)):
            np.testing.assert_equal(followed(example, *both), followed(example, *own))


def test_intervals_widen_for_a_size_that_no_family_has(tmp_path):
    model, cell = rul_model(CELLS[:6], tmp_path), CELLS[-1]
    large = with_columns(replace(cell, nameplate_ah=800.0), capacity_ah=8 * cell.cycles.capacity_ah)
    usual, strange = (rul_figures([each], None, model) for each in (cell, large))
    assert strange.error == pytest.approx(usual.error)
    assert strange.width > 1.8 * usual.width


def test_capacity_history_carries_over_to_far_longer_lives(tmp_path):
    model = rul_model([bare(each) for each in CELLS], tmp_path)
    figures = rul_figures([bare(aged_cell(seed, (2500, 4000))) for seed in range(3)], None, model)
    assert figures.error < 15  # the mean training life would be wrong by about 40
    assert figures.coverage > 80


def test_a_feature_measured_once_foretells_the_life(tmp_path):
    def with_sign(cell):
        sign = np.where(cell.cycles.cycle == 100, np.log(cell.life_cycles()), np.nan)
        return with_columns(cell, features={"early_sign": sign})

    model, unseen = (
        rul_model([with_sign(each) for each in CELLS], tmp_path),
        with_sign(aged_cell(50)),
    )
    found, blind = (followed(each, None, model)["rul_cycles"] for each in (unseen, bare(unseen)))
    np.testing.assert_array_equal(found[:99], blind[:99])
    assert 100 + found[99] == pytest.approx(unseen.life_cycles(), rel=0.02)
    first, second = (LifeTracker(unseen.nameplate_ah, None, model) for _ in range(2))
    first.update(unseen.cycles[:120])
    second.restore(first.state())
    np.testing.assert_array_equal(second.update(unseen.cycles[120:])["rul_cycles"], found[120:])


def test_the_seed_alone_decides_the_files(tmp_path):
    for name, seed in (("first", 1), ("same", 1), ("other", 2)):
        train_soh(CELLS[:3], SohSettings(folds=2), seed, tmp_path / name)
    assert files(tmp_path / "first") == files(tmp_path / "same") != files(tmp_path / "other")


def test_shuffled_labels_give_bad_models(tmp_path):
    shuffle = np.random.default_rng(0).permutation
    shuffled = [
        replace(
            each,
            true_soh_pct=shuffle(each.true_soh_pct),
            true_rul_cycles=shuffle(each.true_rul_cycles),
        )
        for each in CELLS
    ]
    models, unseen = train_models(shuffled, tmp_path, **QUICK), aged_cell(100)
    assert np.mean(np.abs(followed(unseen, *models)["soh_pct"] - unseen.true_soh_pct)) > 4
    assert rul_figures([unseen], *models).error > 12


def test_capacity_alone_trains_remaining_life_but_not_soh(tmp_path):
    plain = [with_columns(each, features={"mode": np.ones(len(each.cycles))}) for each in CELLS]
    assert rul_figures(plain[9:], None, rul_model(plain[:9], tmp_path)).error < 8
    with pytest.raises(InputError, match="no feature"):
        train_soh(plain, SohSettings(), 0, tmp_path)


def test_censored_devices_count_as_having_lasted_and_not_as_failed(tmp_path):
    short = [bare(aged_cell(seed, (400, 500))) for seed in range(6)]
    *long, unseen = (bare(aged_cell(seed, (1200, 1400))) for seed in range(10, 17))
    without, with_censored = (
        rul_figures([unseen], None, rul_model(short + extra, tmp_path)).error
        for extra in ([], [censored(each, 0.7) for each in long])
    )
    assert with_censored < 0.9 * without


def test_empty_and_tiny_logs_do_no_harm(tmp_path):
    examples = [*CELLS[:5], censored(CELLS[0], 0), CELLS[1].from_row(-2), censored(CELLS[2], 0.05)]
    metrics = train_rul(examples, RulSettings(**QUICK), 0, tmp_path)
    metrics |= train_soh(examples, SohSettings(**QUICK), 0, tmp_path)
    assert np.isfinite(list(metrics.values())).all()


@pytest.mark.parametrize("examples", [[], CELLS[:2]])
def test_too_few_devices_are_refused(tmp_path, examples):
    with pytest.raises(InputError, match="fewer than 3"):
        train_soh(examples, SohSettings(), 0, tmp_path)
    with pytest.raises(InputError, match="fewer than 3"):
        train_rul(examples + [censored(each, 0.9) for each in CELLS], RulSettings(), 0, tmp_path)
    assert not files(tmp_path)


def test_an_unknown_member_is_refused():
    with pytest.raises(InputError, match='"forest" is not one of linear'):
        validate(RulSettings, {"members": ["forest"]}, "models.yaml")
