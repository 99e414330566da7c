"""Training of the early-life model: a ridge regression with one row for each device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.prediction.life.early import LIFE_POWER, EarlyLife, life_from
from packwatch.training.life.intervals import TAIL_SHARE
from packwatch.training.life.learners import fit_ridge

_FEWEST_DEVICES = 10
_PENALTIES = (0.3, 1.0, 3.0, 10.0)
# The power runs away beyond the lives that were seen, so answers stay within this factor of them.
_LIFE_MARGIN = 1.25


class FittedEarly(NamedTuple):
    model: EarlyLife
    life_cycles: Floats  # for each device, by a fit that never saw its life
    rmse_cycles: float


def _fit(inputs: Floats, lives: Floats, penalty: float) -> tuple[Floats, float]:
    deviation = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1.0)
    # Long lives weigh more, as the power squeezes their errors.
    scaled, intercept = fit_ridge(
        inputs / deviation, lives**LIFE_POWER, lives / lives.mean(), penalty
    )
    return scaled / deviation, intercept


def _limits(lives: Floats) -> tuple[float, float]:
    return float(lives.min()) / _LIFE_MARGIN, float(lives.max()) * _LIFE_MARGIN


def _left_out(inputs: Floats, lives: Floats, penalty: float) -> Floats:
    found = np.empty(len(lives))
    for device, others in enumerate(~np.eye(len(lives), dtype=np.bool_)):
        coefficients, intercept = _fit(inputs[others], lives[others], penalty)
        found[device] = life_from(inputs[device] @ coefficients + intercept, _limits(lives[others]))
    return found


def fit_early(names: Sequence[str], inputs: Floats, lives: Floats) -> FittedEarly | None:
    """`lives` is NaN for a censored device, and `inputs` for one without the features."""
    known = np.isfinite(inputs).all(axis=1) & np.isfinite(lives)
    if known.sum() < _FEWEST_DEVICES:
        return None
    seen, seen_lives = inputs[known], lives[known]
    held_out = {each: _left_out(seen, seen_lives, each) for each in _PENALTIES}
    errors = {each: np.abs(found / seen_lives - 1).mean() for each, found in held_out.items()}
    penalty = min(errors, key=errors.__getitem__)
    coefficients, intercept = _fit(seen, seen_lives, penalty)
    low, high = np.quantile(
        seen_lives / held_out[penalty], [TAIL_SHARE, 1 - TAIL_SHARE], method="weibull"
    )
    model = EarlyLife(
        feature_names=list(names),
        coefficients=coefficients.tolist(),
        intercept=intercept,
        life_cycles=_limits(seen_lives),
        interval_shares=(min(low, 1.0), max(high, 1.0)),
    )
    foretold = model.predict(inputs)
    foretold[known] = held_out[penalty]
    return FittedEarly(
        model, foretold, float(np.sqrt(np.mean((held_out[penalty] - seen_lives) ** 2)))
    )
