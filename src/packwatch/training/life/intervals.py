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


def calibrate(scaled: Floats, prediction: Floats, rows: Rows) -> IntervalRecord:
    """Learn how large errors are where, then how many such sizes hold 90 % of the truths."""
    errors = rows.target - prediction
    floor = max(float(np.median(np.abs(errors))) / 2, _SMALLEST_ERROR)
    spread = float(prediction.std()) or 1.0
    inputs = np.column_stack([scaled, prediction / spread])
    coefficients, intercept = fit_ridge(
        inputs, np.log(np.abs(errors) + floor), rows.weight, _PENALTY
    )
    least, most = np.quantile(inputs @ coefficients + intercept, _SIZE_QUANTILES)
    coefficients[-1] /= spread
    record = IntervalRecord(
        coefficients=coefficients.tolist(),
        intercept=intercept,
        log_sizes=(least, most),
        below=1.0,
        above=1.0,
    )
    low, high = np.quantile(
        errors / record.error_size(scaled, prediction),
        [TAIL_SHARE, 1 - TAIL_SHARE],
        weights=rows.weight * np.where(rows.scored, 1.0, _COPY_WEIGHT),
        method="inverted_cdf",
    )
    return record.model_copy(
        update={"below": max(-float(low), 0.0), "above": max(float(high), 0.0)}
    )


def holds(interval: IntervalRecord, scaled: Floats, prediction: Floats, truth: Floats) -> Bools:
    sizes = (truth - prediction) / interval.error_size(scaled, prediction)
    return (sizes >= -interval.below) & (sizes <= interval.above)
