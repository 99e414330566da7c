"""Reduces the cells of each row to a typical, a lowest and a highest voltage.

On the flat parts of the curve, cells read alike whatever their charge. What differs there is the
sensor or the resistance, so it is learned for each cell and taken off. A cell that still disagrees
cannot be the lowest or the highest until it agrees again.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.records import Table, float_fields

VOLTAGES = float_fields("typical_v", "lowest_v", "highest_v")
CELL_HABITS = float_fields("offset_v", "resistance_v_per_c", "scatter_v")

PLAUSIBLE_V = (1.5, 4.6)
CELLS_TO_OUTVOTE_ONE = 3
DISTRUST_SCATTER_V = 0.02
LARGEST_LESSON_V = 0.1
LEARNING_RATE = 0.02
TYPICAL_C_RATE = 0.25


@compiled
def _trimmed_mean(cell_v: Floats, row: int) -> tuple[float, int]:
    """The mean without the lowest and the highest reading, and the count of readings."""
    count, total, lowest, highest = 0, 0.0, np.inf, -np.inf
    for cell in range(cell_v.shape[1]):
        reading = cell_v[row, cell]
        if PLAUSIBLE_V[0] < reading < PLAUSIBLE_V[1]:
            count += 1
            total += reading
            lowest, highest = min(lowest, reading), max(highest, reading)
    if count >= CELLS_TO_OUTVOTE_ONE:
        return (total - lowest - highest) / (count - 2), count
    return (total / count if count else np.nan), count


@compiled
def reduce_cells(
    habits: Table, cell_v: Floats, c_rates: Floats, flat_v: tuple[float, float], out: Table
) -> None:
    """Fill `out`, and teach `habits` wherever the typical voltage is within `flat_v`."""
    for row in range(len(out)):
        typical_v, count = _trimmed_mean(cell_v, row)
        c_rate = c_rates[row]
        learning = count >= CELLS_TO_OUTVOTE_ONE and flat_v[0] < typical_v < flat_v[1]
        if not np.isfinite(c_rate):
            c_rate, learning = 0.0, False
        # Normalised least mean squares.
        offset_gain = LEARNING_RATE / (1 + (c_rate / TYPICAL_C_RATE) ** 2)
        resistance_gain = offset_gain * c_rate / TYPICAL_C_RATE**2
        lowest_v = highest_v = typical_v
        for cell in range(len(habits)):
            habit, reading = habits[cell], cell_v[row, cell]
            if not PLAUSIBLE_V[0] < reading < PLAUSIBLE_V[1]:
                continue
            corrected_v = reading - habit.offset_v - habit.resistance_v_per_c * c_rate
            if habit.scatter_v < DISTRUST_SCATTER_V:
                lowest_v, highest_v = min(lowest_v, corrected_v), max(highest_v, corrected_v)
            if learning:
                error_v = min(max(corrected_v - typical_v, -LARGEST_LESSON_V), LARGEST_LESSON_V)
                habit.offset_v += offset_gain * error_v
                habit.resistance_v_per_c += resistance_gain * error_v
                habit.scatter_v += LEARNING_RATE * (abs(error_v) - habit.scatter_v)
        voltages = out[row]
        voltages.typical_v, voltages.lowest_v, voltages.highest_v = typical_v, lowest_v, highest_v
