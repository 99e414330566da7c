"""Finds the lowest and the highest cell of each row, which limit the pack in the knees.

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


def voltages_of(cell: CellModel, cell_count: int) -> Voltages:
    return Voltages(
        alike_v=cell.ocv_between(ALIKE_SOC),
        hysteresis_v=float(np.median(cell.hysteresis_v)),
        plausible_v=PLAUSIBLE_V,
        can_outvote=cell_count >= READINGS_TO_OUTVOTE_ONE,
    )


@compiled
def _cells_read_alike(reading: Fields, voltages: Voltages) -> bool:
    drop_v = WHOLE_DROP_OVER_OHMIC * reading.resistance_v_per_c * reading.coldness * reading.c_rate
    ocv_v = reading.typical_v - drop_v - np.sign(reading.c_rate) * voltages.hysteresis_v
    lowest_v, highest_v = voltages.alike_v
    return bool(abs(reading.c_rate) > LEAST_C_RATE and lowest_v < ocv_v < highest_v)


@compiled
def find_extremes(habits: Table, cell_v: Floats, voltages: Voltages, readings: Table) -> None:
    for row in range(len(readings)):
        reading = readings[row]
        typical_v, c_rate = reading.typical_v, reading.c_rate
        learning = voltages.can_outvote and _cells_read_alike(reading, voltages)
        # Normalised least mean squares.
        offset_gain = LEARNING_RATE / (1 + (c_rate / TYPICAL_C_RATE) ** 2)
        resistance_gain = offset_gain * c_rate / TYPICAL_C_RATE**2
        lowest_v = highest_v = typical_v
        for cell in range(len(habits)):
            habit, read_v = habits[cell], cell_v[row, cell]
            if not voltages.plausible_v[0] < read_v < voltages.plausible_v[1]:
                continue
            if read_v != habit.held_v:
                habit.held_v, habit.held_since_v = read_v, typical_v
            elif abs(typical_v - habit.held_since_v) > STUCK_V:
                continue
            corrected_v = read_v - habit.offset_v - habit.resistance_v_per_c * c_rate
            if habit.scatter_v < DISTRUST_SCATTER_V and abs(habit.offset_v) < DISTRUST_OFFSET_V:
                lowest_v, highest_v = min(lowest_v, corrected_v), max(highest_v, corrected_v)
            if learning:
                error_v = min(max(corrected_v - typical_v, -LARGEST_LESSON_V), LARGEST_LESSON_V)
                habit.offset_v += offset_gain * error_v
                habit.resistance_v_per_c += resistance_gain * error_v
                habit.scatter_v += LEARNING_RATE * (abs(error_v) - habit.scatter_v)
        reading.lowest_v, reading.highest_v = lowest_v, highest_v
