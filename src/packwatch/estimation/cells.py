"""Each cell against the typical one: its charge, its capacity and its resistance.

A cell's SOC is the typical cell's, plus `shift`, plus `stretch` times the depth of discharge. So a
shift is an imbalance at the top, and a stretch a difference in capacity. Both are read sideways off
the curve, wherever it is steep enough.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    FilterModel,
    look_up,
    point_at,
    soc_at,
)
from packwatch.estimation.readings import (
    KNOWN_STEP_SQUARES,
    LARGEST_RESISTANCE_V_PER_C,
    RESISTANCE_MEMORY_SQUARES,
)
from packwatch.estimation.records import Fields, Table, float_fields, new_table
from packwatch.estimation.voltage import overvoltage_v, place_cell

CELL = float_fields(
    "shift", "stretch", "shift_variance", "stretch_variance", "covariance", "last_v",
    "step_squares", "step_products", "first_resistance",
)  # fmt: skip

SHIFT_SIGMA, STRETCH_SIGMA = 0.025, 0.025
SHIFT_DRIFT_IN_A_DAY, STRETCH_DRIFT_IN_A_DAY = 0.004, 0.002
STRETCH_LIMITS = (-1.5, 0.5)
DEVIATION_NOISE_V, DEVIATION_NOISE_SHARE = 0.002, 0.1
READABLE_SOC_SIGMA, READABLE_SHARE = 0.012, 0.25
LEAST_SOC_SIGMA, SOC_SIGMA_SHARE = 0.004, 0.2
CURVE_ERROR_V, PLACE_ERROR = 0.015, 0.015
TOP_KNEE_SOC = 0.985
LIKELY_OVER_LEAST_LAG = 1.5
SURPRISING_SIGMAS = 3.0
SETTLED_STEP_SQUARES = 1.0


def new_cells(count: int) -> Table:
    spread = float(count > 1)
    return new_table(
        CELL, count, shift_variance=spread * SHIFT_SIGMA**2,
        stretch_variance=spread * STRETCH_SIGMA**2, last_v=np.nan, first_resistance=np.nan,
    )  # fmt: skip


@compiled
def resistance_of(cell: Fields) -> float:
    known = cell.step_squares > KNOWN_STEP_SQUARES
    return float(cell.step_products / cell.step_squares) if known else np.nan


@compiled
def learn_resistances(cells: Table, cell_v: Floats, reading: Fields) -> None:
    """From the steps of current that the typical cell's resistance is learned from."""
    weight = reading.step_squares
    kept = 1 - weight / RESISTANCE_MEMORY_SQUARES
    for index in range(len(cells)):
        cell = cells[index]
        resistance = (cell_v[index] - cell.last_v) / (reading.step_c * reading.coldness)
        if abs(resistance) < 2 * LARGEST_RESISTANCE_V_PER_C:
            cell.step_squares = kept * cell.step_squares + weight
            cell.step_products = kept * cell.step_products + weight * resistance
            if np.isnan(cell.first_resistance) and cell.step_squares > SETTLED_STEP_SQUARES:
                cell.first_resistance = resistance_of(cell)


@compiled
def _learn_place(cell: Fields, depth: float, seen: float, noise_variance: float) -> None:
    miss = seen - cell.shift - cell.stretch * depth
    by_shift = cell.shift_variance + cell.covariance * depth
    by_stretch = cell.covariance + cell.stretch_variance * depth
    variance = by_shift + by_stretch * depth + noise_variance
    surprising = miss**2 > SURPRISING_SIGMAS**2 * variance
    variance = max(variance, (miss / SURPRISING_SIGMAS) ** 2)
    cell.shift += by_shift * miss / variance
    cell.stretch += by_stretch * miss / variance
    cell.stretch = min(max(cell.stretch, STRETCH_LIMITS[0]), STRETCH_LIMITS[1])
    cell.shift_variance -= by_shift**2 / variance
    cell.covariance -= by_shift * by_stretch / variance
    cell.stretch_variance -= by_stretch**2 / variance
    # One surprise may be a bad reading; a run of them means that the cell has changed.
    if surprising:
        cell.shift_variance += SHIFT_DRIFT_IN_A_DAY**2
        cell.stretch_variance += STRETCH_DRIFT_IN_A_DAY**2


@compiled
def typical_place(
    belief: Fields, reading: Fields, load: Fields, model: FilterModel, by: Floats
) -> float:
    """The belief's place on the curve, moved towards the voltage's where that is the surer."""
    believed = place_cell(belief.mean, load, model.points, 0.0, by)
    point = point_at(model.points, believed)
    ocv_v = reading.typical_v - overvoltage_v(belief.mean, load, point, model.lasting_error_v, by)
    lowest = soc_at(model.ocv_v, model.soc_at_ocv, ocv_v - CURVE_ERROR_V)
    highest = soc_at(model.ocv_v, model.soc_at_ocv, ocv_v + CURVE_ERROR_V)
    variance = belief.soc_sigma**2 + PLACE_ERROR**2
    share = variance / (variance + ((highest - lowest) / 2) ** 2)
    return float(believed + share * (soc_at(model.ocv_v, model.soc_at_ocv, ocv_v) - believed))


@compiled
def learn_places(
    cells: Table, deviation_v: Floats, place: float, days: float, ocv_v: Floats, soc_at_ocv: Floats
) -> None:
    typical_v = look_up(ocv_v, place)
    depth = min(max(1 - place, 0.0), 1.0)
    for index in range(len(cells)):
        cell, cell_v = cells[index], typical_v + deviation_v[index]
        if cell.shift_variance < SHIFT_SIGMA**2:
            cell.shift_variance += days * SHIFT_DRIFT_IN_A_DAY**2
        if cell.stretch_variance < STRETCH_SIGMA**2:
            cell.stretch_variance += days * STRETCH_DRIFT_IN_A_DAY**2
        noise_v = DEVIATION_NOISE_V + DEVIATION_NOISE_SHARE * abs(deviation_v[index])
        lowest = soc_at(ocv_v, soc_at_ocv, cell_v - noise_v)
        highest = soc_at(ocv_v, soc_at_ocv, cell_v + noise_v)
        seen, sigma = (highest + lowest) / 2 - place, (highest - lowest) / 2
        if sigma < READABLE_SOC_SIGMA + READABLE_SHARE * abs(seen):
            variance = (2 * sigma) ** 2 + LEAST_SOC_SIGMA**2 + (SOC_SIGMA_SHARE * seen) ** 2
            _learn_place(cell, depth, seen, variance)
        elif place > TOP_KNEE_SOC and highest - place < cell.shift:
            # A cell left behind on the plateau shows only the least by which it lags.
            least = highest - place
            variance = LEAST_SOC_SIGMA**2 + (SOC_SIGMA_SHARE * least) ** 2
            _learn_place(cell, depth, LIKELY_OVER_LEAST_LAG * least, variance)
