"""Intervals from the errors on held-out devices."""

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.prediction.life.ensemble import IntervalRecord
from packwatch.training.life.examples import Rows
from packwatch.training.life.learners import fit_ridge

TAIL_SHARE = 0.05

_PENALTY = 2.0  # in devices; strong, as the rows of one device err together
_COPY_WEIGHT = 0.3  # late and altered copies set the sizes, and real logs mostly set the reach
_SIZE_QUANTILES = (0.01, 1.0)
_SMALLEST_ERROR = 1e-9
_SIZE_FOLDS = 8
_MOST_HELD_SHARE = 0.99


def _fit_sizes(scaled: Floats, prediction: Floats, rows: Rows) -> IntervalRecord:
    errors = rows.target - prediction
    floor = max(float(np.median(np.abs(errors))) / 2, _SMALLEST_ERROR)
    spread = float(prediction.std()) or 1.0
    inputs = np.column_stack([scaled, prediction / spread])
    coefficients, intercept = fit_ridge(
        inputs, np.log(np.abs(errors) + floor), rows.weight, _PENALTY
    )
    least, most = np.quantile(inputs @ coefficients + intercept, _SIZE_QUANTILES)
    coefficients[-1] /= spread
    return IntervalRecord(
        coefficients=coefficients.tolist(),
        intercept=intercept,
        log_sizes=(least, most),
        below=1.0,
        above=1.0,
    )


def _unseen_sizes(scaled: Floats, prediction: Floats, rows: Rows) -> Floats:
    """Each row's size of error, by a fit that never saw its device."""
    sizes, devices = np.empty(len(prediction)), np.unique(rows.device)
    for fold in range(min(_SIZE_FOLDS, len(devices))):
        unseen = np.isin(rows.device, devices[fold::_SIZE_FOLDS])
        record = _fit_sizes(scaled[~unseen], prediction[~unseen], rows.where(~unseen))
        sizes[unseen] = record.error_size(scaled[unseen], prediction[unseen])
    return sizes


def calibrate(
    scaled: Floats, prediction: Floats, rows: Rows, *, lasting_errors: bool = False
) -> IntervalRecord:
    """Learn how large errors are where, then how many such sizes hold 90 % of the truths.

    With `lasting_errors`, a device errs alike all its life, and so counts as one sample: the sizes
    could learn it by heart, and the tails need the conformal allowance for a small sample.
    """
    record = _fit_sizes(scaled, prediction, rows)
    sizes, tail_share = record.error_size(scaled, prediction), TAIL_SHARE
    if lasting_errors:
        sizes = _unseen_sizes(scaled, prediction, rows)
        held_share = (1 - 2 * TAIL_SHARE) * (1 + 1 / len(np.unique(rows.device)))
        tail_share = (1 - min(held_share, _MOST_HELD_SHARE)) / 2
    low, high = np.quantile(
        (rows.target - prediction) / sizes,
        [tail_share, 1 - tail_share],
        weights=rows.weight * np.where(rows.scored, 1.0, _COPY_WEIGHT),
        method="inverted_cdf",
    )
    return record.model_copy(
        update={"below": max(-float(low), 0.0), "above": max(float(high), 0.0)}
    )


def holds(interval: IntervalRecord, scaled: Floats, prediction: Floats, truth: Floats) -> Bools:
    sizes = (truth - prediction) / interval.error_size(scaled, prediction)
    return (sizes >= -interval.below) & (sizes <= interval.above)
