"""Figures for saved models on validation devices, through the tracker that runs in service."""

from collections.abc import Sequence

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.prediction.life.ensemble import Estimate
from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.training.life.examples import LifeExample

FIRST_SCORED_CYCLE = 100


def life_cycles(example: LifeExample) -> float:
    """The cycle at which life ends; NaN for a censored device."""
    ends = example.cycles.cycle + example.true_rul_cycles
    ahead = example.true_rul_cycles > 0
    return max(float(np.median(ends[ahead])), 1.0) if ahead.any() else np.nan


def _score(estimate: Estimate, truth: Floats, whole: Floats) -> list[float] | None:
    """Error as a share of `whole`, coverage and width. No answer is wholly wrong."""
    rows = np.isfinite(truth) & (whole > 0)
    if not rows.any():
        return None
    error = np.nan_to_num(np.abs(estimate.value - truth)[rows] / whole[rows], nan=1.0)
    covered = ((estimate.low <= truth) & (truth <= estimate.high))[rows]
    width = np.nan_to_num((estimate.high - estimate.low)[rows] / whole[rows], nan=1.0)
    return [100 * float(np.mean(values)) for values in (error, covered, width)]


def _mean_over_devices(error_name: str, scores: list[list[float] | None]) -> dict[str, float]:
    known = [score for score in scores if score]
    if not known:
        return {}
    names = (f"validation_{name}_pct" for name in (error_name, "coverage", "width"))
    return dict(zip(names, np.mean(known, axis=0).tolist(), strict=True))


def score_soh(examples: Sequence[LifeExample], model: SohModel) -> dict[str, float]:
    scores = []
    for example in examples:
        found = LifeTracker(example.nameplate_ah, model, None).update(example.cycles)
        estimate = Estimate(found["soh_pct"], found["soh_low_pct"], found["soh_high_pct"])
        scores.append(_score(estimate, example.true_soh_pct, example.true_soh_pct))
    return _mean_over_devices("mape", scores)


def score_rul(
    examples: Sequence[LifeExample], soh_model: SohModel | None, model: RulModel | None
) -> dict[str, float]:
    scores = []
    for example in examples:
        found = LifeTracker(example.nameplate_ah, soh_model, model).update(example.cycles)
        estimate = Estimate(found["rul_cycles"], found["rul_low_cycles"], found["rul_high_cycles"])
        scored = (example.cycles.cycle >= FIRST_SCORED_CYCLE) & (example.true_rul_cycles > 0)
        life = np.where(scored, life_cycles(example), np.nan)
        scores.append(_score(estimate, example.true_rul_cycles, life))
    return _mean_over_devices("error", scores)
