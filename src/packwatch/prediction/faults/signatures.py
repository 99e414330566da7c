"""Splits each cell's deviation from the median cell into four physical signatures.

    deviation = offset + resistance * drop - slope * (top * soc + bottom * (1 - soc))

A Kalman filter follows the four numbers, hour by hour, and holds those that the duty does not
show. It runs twice: on the deviation (the cell's *level*), and on what is left of it after the
cell's own baseline (its *change*). All cells share the regressors, and so one covariance.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.prediction.faults.operating_point import ZONES
from packwatch.prediction.faults.records import Records, Row, Stage, fields

OFFSET, RESISTANCE, TOP, BOTTOM = range(4)
SIGNATURES = 4
# In mV, % of the cell's resistance, and % of capacity twice: how far a cell may be from the
# median at first, and how far a fault may move it in a day.
FIRST_SIGMA = (5.0, 30.0, 3.0, 5.0)
DAILY_SIGMA = (2.5, 20.0, 1.0, 2.0)

LEARNING_H = 72.0
# Afterwards the baseline follows ageing and the seasons, too slowly to hide a fault of weeks.
BASELINE_H = 40 * 24.0
LATE_WEIGHT = LEARNING_H / BASELINE_H
TRUSTED_ZONE_H = 0.1  # a zone's baseline is half trusted at this weight
LATER_HOURS = 3.0
GROWTH_H = 48.0
MISFIT_H = 12.0

NOISE_MV = 1.5
POSITION_DOUBT_PCT = 0.5
CORRELATION_H = 0.5  # model errors last about this long, so faster sampling tells no more
LARGEST_SURPRISE = 12.0  # sigmas; one wild reading must not move a fit for days
KNEE_MV_PER_PCT = 40.0
LEAST_KNEE_SHARE = 0.1
TOP_MEMORY_H = 24.0
SLIGHT_TOP = 40.0  # mV squared times hours on the top knee; less than this says little
KEPT_TOP = 10 * SLIGHT_TOP
LIGHT_DROP_MV = 5.0  # below this resistive drop, a misfit says little about resistance

_CELL = fields(
    *("hour_misfit", "hour_flicker", "misfit", "flicker", "top_lag", "top_lag_change"),
    level=SIGNATURES,
    change=SIGNATURES,
    usual_level=SIGNATURES,
    recent_change=SIGNATURES,
    level_pull=SIGNATURES,
    change_pull=SIGNATURES,
)
_ZONE = fields("weight_h", "updated_h", regressors=SIGNATURES)
_FILTER = fields(covariance=(SIGNATURES, SIGNATURES), hour_information=(SIGNATURES, SIGNATURES))
_PACK = fields(
    *("observed_h", "hour_h", "hour_load", "hour_top", "load", "top_share"),
    *("hour_weight", "hour_flicker_weight", "weight", "flicker_weight", "top_weight"),
)
LEVEL, CHANGE = range(2)


class Signatures(Stage):
    def __init__(self, cell_count: int) -> None:
        self.cells = np.zeros(cell_count, _CELL)
        self.zones = np.zeros(ZONES, _ZONE)
        self.baseline_mv = np.zeros((ZONES, cell_count))
        self.filters = np.zeros(2, _FILTER)
        self.filters["covariance"][LEVEL] = np.diag(np.square(FIRST_SIGMA))
        self.pack = np.zeros(1, _PACK)

    def update(self, blocks: Records, cell_v: Floats, features: Records) -> Floats:
        """Fill in this stage's features, and return the hours of data seen by each step."""
        observed_h = np.empty(len(features))
        state = self.cells, self.zones, self.baseline_mv, self.filters, self.pack
        _follow(blocks, cell_v, *state, features, observed_h)
        return observed_h


@compiled
def _doubt_mv(block: Row, cell_v: Floats) -> float:
    """How far to trust a block: least where healthy cells spread, as they do at the knees."""
    total, largest, count = 0.0, 0.0, 0
    for column in range(len(cell_v)):
        distance = abs(cell_v[column] - block["median_v"])
        if not np.isnan(distance):
            total += distance
            largest = max(largest, distance)
            count += 1
    spread_mv = 1000 * (total - largest) / max(count - 1, 1)
    position_mv = POSITION_DOUBT_PCT * block["slope_mv_per_pct"]
    return float(np.sqrt(NOISE_MV**2 + (spread_mv / 2) ** 2 + position_mv**2))


@compiled
def _straightened_mv(deviation_mv: float, cell: Row, block: Row) -> float:
    """Scale what lies past a knee to the median cell's slope, so that it reads as charge."""
    level = cell["level"]
    by_charge_mv = deviation_mv - level[OFFSET] - level[RESISTANCE] * block["per_resistance_pct"]
    past_mv = by_charge_mv - min(max(by_charge_mv, block["lower_knee_mv"]), block["upper_knee_mv"])
    share = min(max(block["slope_mv_per_pct"] / KNEE_MV_PER_PCT, LEAST_KNEE_SHARE), 1.0)
    return float(deviation_mv - (1 - share) * past_mv)


@compiled
def _take_block(
    block: Row,
    cell_v: Floats,
    cells: Records,
    zone: Row,
    baseline_mv: Floats,
    filters: Records,
    pack: Row,
) -> None:
    shape = (1.0, block["per_resistance_pct"], block["per_top_pct"], block["per_bottom_pct"])
    doubt_mv = _doubt_mv(block, cell_v)
    limit_mv = LARGEST_SURPRISE * doubt_mv
    weight = block["hours"] / CORRELATION_H / doubt_mv**2

    zone["weight_h"] /= 1 + (pack["observed_h"] - zone["updated_h"]) / BASELINE_H
    zone["updated_h"] = pack["observed_h"]
    trust = zone["weight_h"] / (zone["weight_h"] + TRUSTED_ZONE_H)
    change_weight = weight * trust
    top_weight = block["hours"] * block["above_top_mv"]
    taught_h = block["hours"] * (1.0 if pack["observed_h"] < LEARNING_H else LATE_WEIGHT)
    zone["weight_h"] += taught_h
    rate = taught_h / zone["weight_h"]
    drop_squared = (100 * block["per_resistance_pct"]) ** 2

    for column in range(len(cells)):
        cell = cells[column]
        deviation_mv = _straightened_mv(1000 * (cell_v[column] - block["median_v"]), cell, block)
        fitted_mv = usual_mv = changed_mv = 0.0
        for term in range(SIGNATURES):
            fitted_mv += cell["level"][term] * shape[term]
            usual_mv += cell["usual_level"][term] * (shape[term] - zone["regressors"][term])
            changed_mv += cell["change"][term] * shape[term]
        if np.isnan(deviation_mv):
            continue
        level_surprise = min(max(deviation_mv - fitted_mv, -limit_mv), limit_mv)
        surprise = deviation_mv - baseline_mv[column] - usual_mv - changed_mv
        surprise = min(max(surprise, -limit_mv), limit_mv)
        for term in range(SIGNATURES):
            cell["level_pull"][term] += weight * level_surprise * shape[term]
            cell["change_pull"][term] += change_weight * surprise * shape[term]
        cell["hour_misfit"] += change_weight * surprise**2
        cell["hour_flicker"] += change_weight * surprise**2 * drop_squared
        cell["top_lag"] -= top_weight * deviation_mv
        cell["top_lag_change"] -= (
            trust * top_weight * (deviation_mv - baseline_mv[column] - usual_mv)
        )
        baseline_mv[column] += rate * (deviation_mv - baseline_mv[column])

    for term in range(SIGNATURES):
        zone["regressors"][term] += rate * (shape[term] - zone["regressors"][term])
        for other in range(SIGNATURES):
            product = shape[term] * shape[other]
            filters[LEVEL]["hour_information"][term, other] += weight * product
            filters[CHANGE]["hour_information"][term, other] += change_weight * product
    pack["hour_weight"] += change_weight
    pack["hour_flicker_weight"] += change_weight * (drop_squared + LIGHT_DROP_MV**2) ** 2
    pack["hour_h"] += block["hours"]
    pack["hour_load"] += block["hours"] * abs(block["c_rate"])
    pack["hour_top"] += block["hours"] * (block["above_top_mv"] > 0)
    pack["top_weight"] += top_weight * block["above_top_mv"]
    pack["observed_h"] += block["hours"]


@compiled
def _invert(matrix: Floats) -> None:
    """In place. The matrix is positive definite, so it needs no pivoting."""
    for pivot in range(SIGNATURES):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(SIGNATURES):
            matrix[pivot, column] *= scale
        for row in range(SIGNATURES):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(SIGNATURES):
                    matrix[row, column] -= factor * matrix[pivot, column]


@compiled
def _advance_covariance(kalman: Row) -> None:
    covariance, information = kalman["covariance"], kalman["hour_information"]
    for term in range(SIGNATURES):
        # Doubt about a signature that the duty never shows stops growing at its first value.
        room = max(1 - covariance[term, term] / FIRST_SIGMA[term] ** 2, 0.0)
        covariance[term, term] += room * DAILY_SIGMA[term] ** 2 / 24
    _invert(covariance)
    for term in range(SIGNATURES):
        for other in range(SIGNATURES):
            covariance[term, other] += information[term, other]
            information[term, other] = 0.0
    _invert(covariance)


@compiled
def _close_hour(cells: Records, filters: Records, pack: Row) -> None:
    level_filter, change_filter = filters[LEVEL], filters[CHANGE]
    _advance_covariance(level_filter)
    _advance_covariance(change_filter)
    learning = pack["observed_h"] < LEARNING_H
    # While learning, later hours count for more, as the first fits have seen little of the curve.
    usual_rate = LATER_HOURS / (LATER_HOURS + pack["observed_h"]) if learning else 1 / BASELINE_H
    keep = 1 - 1 / MISFIT_H
    # The last visit to the top is remembered until the next.
    keep_top = 1 - 1 / TOP_MEMORY_H if pack["top_weight"] > KEPT_TOP else 1.0
    pack["top_weight"] *= keep_top
    for column in range(len(cells)):
        cell = cells[column]
        for term in range(SIGNATURES):
            level, change = cell["level"][term], cell["change"][term] * (1 - 1 / BASELINE_H)
            for other in range(SIGNATURES):
                level += level_filter["covariance"][term, other] * cell["level_pull"][other]
                change += change_filter["covariance"][term, other] * cell["change_pull"][other]
            cell["level"][term], cell["change"][term] = level, change
            cell["usual_level"][term] += usual_rate * (level - cell["usual_level"][term])
            cell["recent_change"][term] += (change - cell["recent_change"][term]) / GROWTH_H
        for term in range(SIGNATURES):
            cell["level_pull"][term] = cell["change_pull"][term] = 0.0
        cell["misfit"] = keep * cell["misfit"] + cell["hour_misfit"]
        cell["flicker"] = keep * cell["flicker"] + cell["hour_flicker"]
        cell["hour_misfit"] = cell["hour_flicker"] = 0.0
        cell["top_lag"] *= keep_top
        cell["top_lag_change"] *= keep_top
    pack["weight"] = keep * pack["weight"] + pack["hour_weight"]
    pack["flicker_weight"] = keep * pack["flicker_weight"] + pack["hour_flicker_weight"]
    pack["load"] += (pack["hour_load"] - pack["hour_h"] * pack["load"]) / GROWTH_H
    pack["top_share"] += (pack["hour_top"] - pack["hour_h"] * pack["top_share"]) / GROWTH_H
    pack["hour_weight"] = pack["hour_flicker_weight"] = 0.0
    pack["hour_h"] = pack["hour_load"] = pack["hour_top"] = 0.0


@compiled
def _report(cells: Records, pack: Row, features: Records) -> None:
    per_day = 24 / GROWTH_H
    # As if a quiet hour had been seen too, so that a few stray rows cannot make a large misfit.
    weight = pack["weight"] + 1 / NOISE_MV**2
    flicker_weight = pack["flicker_weight"] + LIGHT_DROP_MV**4 / NOISE_MV**2
    for column in range(len(cells)):
        cell, out = cells[column], features[column]
        level, change, recent = cell["level"], cell["change"], cell["recent_change"]
        out["offset_mv"], out["offset_change_mv"] = level[OFFSET], change[OFFSET]
        out["resistance_pct"], out["resistance_change_pct"] = level[RESISTANCE], change[RESISTANCE]
        out["top_deficit_pct"], out["top_change_pct"] = level[TOP], change[TOP]
        out["bottom_deficit_pct"], out["bottom_change_pct"] = level[BOTTOM], change[BOTTOM]
        out["offset_mv_per_day"] = per_day * (change[OFFSET] - recent[OFFSET])
        out["resistance_pct_per_day"] = per_day * (change[RESISTANCE] - recent[RESISTANCE])
        out["top_pct_per_day"] = per_day * (change[TOP] - recent[TOP])
        out["bottom_pct_per_day"] = per_day * (change[BOTTOM] - recent[BOTTOM])
        out["top_lag_share"] = cell["top_lag"] / (pack["top_weight"] + SLIGHT_TOP)
        out["top_lag_change"] = cell["top_lag_change"] / (pack["top_weight"] + SLIGHT_TOP)
        out["usual_offset_mv"] = cell["usual_level"][OFFSET]
        out["usual_resistance_pct"] = cell["usual_level"][RESISTANCE]
        out["usual_deficit_pct"] = cell["usual_level"][BOTTOM]
        out["misfit_mv"] = np.sqrt(cell["misfit"] / weight)
        out["flicker_pct"] = 100 * np.sqrt(cell["flicker"] / flicker_weight)
        out["load_c_rate"], out["top_share"] = pack["load"], pack["top_share"]


@compiled
def _follow(
    blocks: Records,
    cell_v: Floats,
    cells: Records,
    zones: Records,
    baseline_mv: Floats,
    filters: Records,
    packs: Records,
    features: Records,
    observed_h: Floats,
) -> None:
    pack = packs[0]
    step = 0
    for index in range(len(blocks)):
        block = blocks[index]
        if block["hours"] > 0:
            zone = int(block["zone"])
            _take_block(block, cell_v[index], cells, zones[zone], baseline_mv[zone], filters, pack)
        if block["closes_hour"]:
            _close_hour(cells, filters, pack)
            _report(cells, pack, features[step])
            observed_h[step] = pack["observed_h"]
            step += 1
