"""The statistical detector: each finding over a limit, so that a score of 1 is abnormal.

A limit is a floor, below which a finding is physically trivial, widened by the spread of the same
finding among the other cells. So a pack whose cells all drift apart with age raises nothing.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.prediction.faults.features import FEATURE_NAMES, as_matrix
from packwatch.prediction.faults.records import Records, Row

FLOORS = {
    "offset_change_mv": 6.0,
    "resistance_change_pct": 25.0,
    "top_change_pct": 2.0,
    "bottom_change_pct": 3.5,
    "top_lag_change": 0.5,
    "offset_mv": 20.0,  # four times the sensor error of GB/T 34131 Table 1
    "resistance_pct": 70.0,
    "top_deficit_pct": 8.0,
    "bottom_deficit_pct": 14.0,
    "misfit_mv": 6.0,
    "noise_mv": 4.0,
    "missing_pct": 10.0,
    "impossible_pct": 2.0,
    "stuck_score": 1.0,
}
LIMITS = np.dtype([(name, np.float64) for name in FLOORS])
SPREADS = 7.0  # mean absolute deviations; 5.6 sigma of a normal spread
OUTLIER_SPREADS = 3.0  # a cell counts for no more than this in the spread

STANDING_READY_H = 3.0
CHANGE_READY_H = 48.0
# A cell that has long been this far from the median is that much harder to predict.
ODD_OFFSET_MV = 8.0
ODD_DEFICIT_PCT = 4.0
ODD_RESISTANCE_PCT = 80.0
SENSOR_ERROR_MV = 5.0
CHARGE_ERROR_PCT = 1.5
FEWEST_TO_COMPARE = 3

_COLUMNS = np.array([FEATURE_NAMES.index(name) for name in FLOORS])
_FLOORS = np.array(list(FLOORS.values()))


def score_cells(features: Records, observed_h: Floats) -> Floats:
    """Fill in the scores, and return `score`, steps by cells."""
    limits = np.empty((len(features), len(FLOORS)))
    _widen(as_matrix(features), _COLUMNS, _FLOORS, limits)
    scores = np.empty(features.shape)
    _score(features, limits.view(LIMITS).ravel(), observed_h, scores)
    return scores


def probability(score: Floats) -> Floats:
    """A score on the scale of the detectors: 0.5 at the limit, 0.94 at twice the limit."""
    odds = np.square(np.square(score))
    result: Floats = odds / (1 + odds)
    return result


@compiled
def _widen(values: Records, columns: Records, floors: Floats, limits: Floats) -> None:
    steps, cells, _ = values.shape
    for step in range(steps):
        for index in range(len(columns)):
            column = columns[index]
            total = largest = spread = 0.0
            if cells >= FEWEST_TO_COMPARE:
                for cell in range(cells):
                    total += abs(values[step, cell, column])
                    largest = max(largest, abs(values[step, cell, column]))
                cap = OUTLIER_SPREADS * (total - largest) / (cells - 1)
                for cell in range(cells):
                    spread += min(abs(values[step, cell, column]), cap)
                spread = (spread - min(largest, cap)) / (cells - 1)
            limits[step, index] = np.sqrt(floors[index] ** 2 + (SPREADS * spread) ** 2)


@compiled
def _standing_score(cell: Row, limit: Row) -> float:
    return float(
        max(
            abs(cell["offset_mv"]) / limit["offset_mv"],
            cell["resistance_pct"] / limit["resistance_pct"],
            abs(cell["top_deficit_pct"]) / limit["top_deficit_pct"],
            cell["bottom_deficit_pct"] / limit["bottom_deficit_pct"],
        )
    )


@compiled
def _score_sensor(cell: Row, limit: Row) -> None:
    cell["stuck_score"] /= limit["stuck_score"]
    cell["dropout_score"] = max(
        cell["missing_pct"] / limit["missing_pct"], cell["impossible_pct"] / limit["impossible_pct"]
    )
    noise = cell["noise_mv"] / limit["noise_mv"]
    cell["sensor_score"] = max(cell["stuck_score"], cell["dropout_score"], noise)


@compiled
def _score_changes(cell: Row, limit: Row) -> None:
    oddness = (cell["usual_deficit_pct"] / ODD_DEFICIT_PCT) ** 2
    oddness += (cell["usual_resistance_pct"] / ODD_RESISTANCE_PCT) ** 2
    oddness += (cell["usual_offset_mv"] / ODD_OFFSET_MV) ** 2
    share = 1 / np.sqrt(1 + oddness)
    # A cell that only comes back to the others is being balanced, so a change counts no further
    # than it takes the cell away from them.
    offset_mv = min(abs(cell["offset_change_mv"]), abs(cell["offset_mv"]) + SENSOR_ERROR_MV)
    top_pct = min(cell["top_change_pct"], cell["top_deficit_pct"] + CHARGE_ERROR_PCT)
    bottom_pct = min(cell["bottom_change_pct"], cell["bottom_deficit_pct"] + CHARGE_ERROR_PCT)
    lag = min(cell["top_lag_change"], cell["top_lag_share"]) / limit["top_lag_change"]
    offset_mv *= np.sign(cell["offset_change_mv"])
    cell["offset_score"] = share * offset_mv / limit["offset_change_mv"]
    cell["resistance_score"] = (
        share * cell["resistance_change_pct"] / limit["resistance_change_pct"]
    )
    cell["top_score"] = share * max(top_pct / limit["top_change_pct"], lag)
    cell["bottom_score"] = share * bottom_pct / limit["bottom_change_pct"]
    cell["misfit_score"] = share * cell["misfit_mv"] / limit["misfit_mv"]


@compiled
def _score(features: Records, limits: Records, observed_h: Floats, scores: Floats) -> None:
    steps, cells = features.shape
    for step in range(steps):
        limit = limits[step]
        for column in range(cells):
            cell = features[step, column]
            if observed_h[step] >= CHANGE_READY_H:
                _score_changes(cell, limit)
            if observed_h[step] >= STANDING_READY_H:
                cell["standing_score"] = _standing_score(cell, limit)
                _score_sensor(cell, limit)
            # A cell that gains charge or loses resistance is being balanced, or is new.
            worse = max(cell["resistance_score"], cell["top_score"], cell["bottom_score"], 0.0)
            if cells >= FEWEST_TO_COMPARE:
                odd = max(abs(cell["offset_score"]), cell["misfit_score"], cell["standing_score"])
                cell["score"] = max(worse, odd, cell["sensor_score"])
            else:
                # Two cells mirror each other, so only the one that gets worse is blamed.
                cell["score"] = max(worse, -cell["offset_score"])
            scores[step, column] = cell["score"]
