"""The statistical detector: each finding over a limit, so that a score of 1 is abnormal.

A limit is a floor, below which a finding is physically trivial, widened by the spread of the same
finding among the other cells. So a pack whose cells all drift apart with age raises nothing.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.features import FEATURE_NAMES, as_matrix
from packwatch.prediction.faults.neighbours import FEWEST_CELLS, keep_own
from packwatch.prediction.faults.records import Records, Row

FLOORS = {
    "offset_change_mv": 6.0,
    "resistance_change_pct": 25.0,
    "top_change_pct": 1.5,
    "bottom_change_pct": 3.0,
    "top_lag_change": 0.5,
    "offset_mv": 20.0,  # four times the sensor error of GB/T 34131 Table 1
    "resistance_pct": 70.0,
    "top_deficit_pct": 8.0,
    "bottom_deficit_pct": 14.0,
    "own_offset_mv": 20.0,
    "own_resistance_pct": 70.0,
    "own_top_pct": 8.0,
    "own_bottom_pct": 14.0,
    "misfit_mv": 6.0,
    "noise_mv": 4.0,
    "missing_pct": 10.0,
    "impossible_pct": 2.0,
    "stuck_score": 1.0,
}
LIMITS = np.dtype([(name, np.float64) for name in FLOORS])
SPREADS = 7.0  # mean absolute deviations; 5.6 sigma of a normal spread
OUTLIER_SPREADS = 3.0  # a cell counts for no more than this in the spread
OWN_SPREADS = 11.0  # the same, once what adjacent cells share is taken out

# Findings that count only as far as they are the cell's own, and where that part is kept.
_OWN_PARTS = {
    "offset_mv": "own_offset_mv",
    "resistance_pct": "own_resistance_pct",
    "top_deficit_pct": "own_top_pct",
    "bottom_deficit_pct": "own_bottom_pct",
    **{name: name for name in FLOORS if "change" in name},
}
_DEFICITS = [
    name for name in FLOORS if name.endswith("_pct") and ("top" in name or "bottom" in name)
]
MIDDLE_SOC = (0.3, 0.9)

STANDING_READY_H = 3.0
CHANGE_READY_H = 48.0
# A cell that has long been this far from the median is that much harder to predict.
ODD_OFFSET_MV = 8.0
ODD_DEFICIT_PCT = 4.0
ODD_RESISTANCE_PCT = 80.0
SENSOR_ERROR_MV = 5.0
CHARGE_ERROR_PCT = 1.5
RENEWAL_MV = 10.0
FEWEST_TO_COMPARE = 3

_COLUMNS = np.array([FEATURE_NAMES.index(name) for name in FLOORS])
_OWN_SOURCES = np.array([FEATURE_NAMES.index(name) for name in _OWN_PARTS])
_OWN_TARGETS = np.array([FEATURE_NAMES.index(name) for name in _OWN_PARTS.values()])
_BOTTOM = list(FLOORS).index("bottom_change_pct")
_MISFIT = np.array([FEATURE_NAMES.index("misfit_mv")])
_OWN_SPREADS = np.array(
    [OWN_SPREADS if name in _OWN_PARTS.values() else SPREADS for name in FLOORS]
)
_SPREADS = np.full(len(FLOORS), SPREADS)


def floors_of(cell_model: CellModel) -> Floats:
    """On a sloping curve a smaller deficit counts: one that shows as plainly as an offset does."""
    low_v, high_v = cell_model.ocv_between(MIDDLE_SOC)
    slope_mv_per_pct = 1000 * (high_v - low_v) / (100 * (MIDDLE_SOC[1] - MIDDLE_SOC[0]))
    share = min(FLOORS["offset_mv"] / slope_mv_per_pct / FLOORS["top_deficit_pct"], 1.0)
    # A change is small to begin with, so its floor comes only half of the way.
    shares = {name: np.sqrt(share) if "change" in name else share for name in _DEFICITS}
    return np.array([floor * shares.get(name, 1) for name, floor in FLOORS.items()])


def score_cells(features: Records, observed_h: Floats, floors: Floats) -> None:
    """Fill in the scores."""
    limits = np.empty((len(features), len(FLOORS)))
    spreads = _OWN_SPREADS if features.shape[1] >= FEWEST_CELLS else _SPREADS
    _find_limits(as_matrix(features), floors, spreads, limits)
    _score(features, limits.view(LIMITS).ravel(), observed_h)
    # How far the other cells' spread has widened the limit on lost charge.
    features["charge_spread"] = limits[:, _BOTTOM, None] / floors[_BOTTOM]


def level_of(score: Floats) -> Floats:
    """A score on the scale of the detectors: 0.5 at the limit, 0.94 at twice the limit."""
    odds = np.square(np.square(score))
    result: Floats = odds / (1 + odds)
    return result


@compiled
def _spread(values: Records, column: int) -> float:
    """The mean size of one finding among all cells but the worst."""
    cells = len(values)
    if cells < FEWEST_TO_COMPARE:
        return 0.0
    total = largest = spread = 0.0
    for cell in range(cells):
        total += abs(values[cell, column])
        largest = max(largest, abs(values[cell, column]))
    cap = OUTLIER_SPREADS * (total - largest) / (cells - 1)
    for cell in range(cells):
        spread += min(abs(values[cell, column]), cap)
    return (spread - min(largest, cap)) / (cells - 1)


@compiled
def _find_limits(values: Records, floors: Floats, spreads: Floats, limits: Floats) -> None:
    line = np.empty(values.shape[1])
    for step in range(len(values)):
        keep_own(values[step], _OWN_SOURCES, _OWN_TARGETS, line)
        for index in range(len(floors)):
            spread = spreads[index] * _spread(values[step], _COLUMNS[index])
            limits[step, index] = np.sqrt(floors[index] ** 2 + spread**2)
        # All cells have some misfit, and its limit has to grow with that.
        keep_own(values[step], _MISFIT, _MISFIT, line)


@compiled
def _score_standing(cell: Row, limit: Row, readiness: float) -> None:
    cell["standing_score"] = readiness * max(
        abs(cell["offset_mv"]) / limit["offset_mv"],
        -cell["own_offset_mv"] / limit["own_offset_mv"],
        cell["resistance_pct"] / limit["resistance_pct"],
        cell["own_resistance_pct"] / limit["own_resistance_pct"],
    )
    cell["standing_charge_score"] = readiness * max(
        abs(cell["top_deficit_pct"]) / limit["top_deficit_pct"],
        cell["own_top_pct"] / limit["own_top_pct"],
        cell["bottom_deficit_pct"] / limit["bottom_deficit_pct"],
        cell["own_bottom_pct"] / limit["own_bottom_pct"],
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
    # No fault takes charge from the top and adds it at the bottom: that is a larger, new cell.
    top_pct += min(cell["bottom_change_pct"], 0.0) / 2
    bottom_pct = min(cell["bottom_change_pct"], cell["bottom_deficit_pct"] + CHARGE_ERROR_PCT)
    lag = min(cell["top_lag_change"], cell["top_lag_share"]) / limit["top_lag_change"]
    offset_mv *= np.sign(cell["offset_change_mv"])
    # A new cell is better than the old one was, and not quite in the way that the signatures say.
    gain = max(
        -cell["resistance_change_pct"] / limit["resistance_change_pct"],
        -cell["bottom_change_pct"] / limit["bottom_change_pct"],
        0.0,
    )
    doubt_mv = min(gain, 1.0) * RENEWAL_MV
    cell["offset_score"] = share * offset_mv / np.sqrt(limit["offset_change_mv"] ** 2 + doubt_mv**2)
    cell["resistance_score"] = (
        share * cell["resistance_change_pct"] / limit["resistance_change_pct"]
    )
    cell["top_score"] = share * max(top_pct / limit["top_change_pct"], lag)
    cell["bottom_score"] = share * bottom_pct / limit["bottom_change_pct"]
    cell["misfit_score"] = (
        share * cell["misfit_mv"] / np.sqrt(limit["misfit_mv"] ** 2 + doubt_mv**2)
    )


@compiled
def highest_score(cell: Row, cell_count: int) -> float:
    # A cell that gains charge or loses resistance is being balanced, or is new.
    worse = max(cell["resistance_score"], cell["top_score"], cell["bottom_score"], 0.0)
    if cell_count < FEWEST_TO_COMPARE:
        # Two cells mirror each other, so only the one that gets worse is blamed.
        return float(max(worse, -cell["offset_score"]))
    standing = max(cell["standing_score"], cell["standing_charge_score"])
    odd = max(abs(cell["offset_score"]), cell["misfit_score"], standing)
    return float(max(worse, odd, cell["sensor_score"], cell["shape_score"]))


@compiled
def _score(features: Records, limits: Records, observed_h: Floats) -> None:
    steps, cells = features.shape
    for step in range(steps):
        limit = limits[step]
        for column in range(cells):
            cell = features[step, column]
            if observed_h[step] >= CHANGE_READY_H:
                _score_changes(cell, limit)
            # In the first hours only a gross outlier counts.
            _score_standing(cell, limit, min(observed_h[step] / STANDING_READY_H, 1.0))
            if observed_h[step] >= STANDING_READY_H:
                _score_sensor(cell, limit)
            cell["score"] = highest_score(cell, cells)
