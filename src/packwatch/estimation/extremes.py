"""Finds the lowest and the highest cell of each row, which limit the pack in the knees, and
the spread of the cells' open-circuit voltages.

On the flat part of the curve, cells read alike whatever their charge. What differs there is the
sensor or the resistance, so it is learned for each cell and taken off. A cell that still disagrees
cannot be the lowest or the highest until it agrees again.
"""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.readings import PLAUSIBLE_V, READINGS_TO_OUTVOTE_ONE
from packwatch.estimation.records import Fields, Table, float_fields

# `held_v` is the last reading, and `held_since_v` the typical voltage when it last changed.
CELL_HABITS = float_fields("offset_v", "resistance_v_per_c", "scatter_v", "held_v", "held_since_v")

ALIKE_SOC = (0.42, 0.9)
LEAST_C_RATE = 0.04  # At rest, a cell that is truly full would pass for a bad sensor.
TYPICAL_C_RATE = 0.25
WHOLE_DROP_OVER_OHMIC = 1.2
USUAL_RESISTANCE_V_PER_C = 0.1
DISTRUST_SCATTER_V = 0.025
DISTRUST_OFFSET_V = 0.04
STUCK_V = 0.015  # A reading that stays put while the others move this far is stuck.
LARGEST_LESSON_V = 0.1
LEARNING_RATE = 0.04


class Voltages(NamedTuple):
    alike_v: tuple[float, float]
    hysteresis_v: float
    plausible_v: tuple[float, float]
    can_outvote: bool
    cells_per_module: int


def voltages_of(cell: CellModel, cell_count: int, cells_per_module: int) -> Voltages:
    return Voltages(
        alike_v=cell.ocv_between(ALIKE_SOC),
        hysteresis_v=float(np.median(cell.hysteresis_v)),
        plausible_v=PLAUSIBLE_V,
        can_outvote=cell_count >= READINGS_TO_OUTVOTE_ONE,
        cells_per_module=cells_per_module,
    )


@compiled
def _cells_read_alike(reading: Fields, voltages: Voltages) -> bool:
    known = np.isfinite(reading.resistance_v_per_c)
    resistance = reading.resistance_v_per_c if known else USUAL_RESISTANCE_V_PER_C
    drop_v = WHOLE_DROP_OVER_OHMIC * resistance * reading.coldness * reading.c_rate
    ocv_v = reading.typical_v - drop_v - np.sign(reading.c_rate) * voltages.hysteresis_v
    lowest_v, highest_v = voltages.alike_v
    return bool(abs(reading.c_rate) > LEAST_C_RATE and lowest_v < ocv_v < highest_v)


@compiled
def _compare_cells(
    habits: Table, cell_v: Floats, voltages: Voltages, reading: Fields, deviation_v: Floats
) -> None:
    typical_v, c_rate = reading.typical_v, reading.c_rate
    learning = voltages.can_outvote and _cells_read_alike(reading, voltages)
    # Normalised least mean squares.
    offset_gain = LEARNING_RATE / (1 + (c_rate / TYPICAL_C_RATE) ** 2)
    resistance_gain = offset_gain * c_rate / TYPICAL_C_RATE**2
    lowest_v = highest_v = typical_v
    least_v, most_v, module_spread_v = np.inf, -np.inf, 0.0
    for first in range(0, len(habits), voltages.cells_per_module):
        module_least_v, module_most_v = np.inf, -np.inf
        for cell in range(first, min(first + voltages.cells_per_module, len(habits))):
            habit, read_v = habits[cell], cell_v[cell]
            deviation_v[cell] = np.nan
            if not voltages.plausible_v[0] < read_v < voltages.plausible_v[1]:
                continue
            # An index, not a branch: whether a reading repeats is as good as random.
            since_v = (typical_v, habit.held_since_v)[int(read_v == habit.held_v)]
            habit.held_v, habit.held_since_v = read_v, since_v
            if abs(typical_v - since_v) > STUCK_V:
                continue
            even_v = read_v - habit.resistance_v_per_c * c_rate
            module_least_v, module_most_v = min(module_least_v, even_v), max(module_most_v, even_v)
            corrected_v = even_v - habit.offset_v
            if habit.scatter_v < DISTRUST_SCATTER_V and abs(habit.offset_v) < DISTRUST_OFFSET_V:
                deviation_v[cell] = corrected_v - typical_v
                lowest_v, highest_v = min(lowest_v, corrected_v), max(highest_v, corrected_v)
            if learning:
                error_v = min(max(corrected_v - typical_v, -LARGEST_LESSON_V), LARGEST_LESSON_V)
                habit.offset_v += offset_gain * error_v
                habit.resistance_v_per_c += resistance_gain * error_v
                habit.scatter_v += LEARNING_RATE * (abs(error_v) - habit.scatter_v)
        least_v, most_v = min(least_v, module_least_v), max(most_v, module_most_v)
        module_spread_v = max(module_spread_v, module_most_v - module_least_v)
    reading.lowest_v, reading.highest_v = lowest_v, highest_v
    read = np.isfinite(typical_v + c_rate + most_v)
    reading.spread_v = most_v - least_v if read else np.nan
    reading.module_spread_v = module_spread_v if read else np.nan


@compiled
def find_extremes(
    habits: Table, cell_v: Floats, voltages: Voltages, readings: Table, deviation_v: Floats
) -> None:
    """`deviation_v` takes each trusted reading, less its habits and the typical cell's."""
    for row in range(len(readings)):
        _compare_cells(habits, cell_v[row], voltages, readings[row], deviation_v[row])
