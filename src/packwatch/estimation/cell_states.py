"""Follows the cells through a chunk, and reports them each hour and at its end."""

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import COUNT, INVERSE_CAPACITY, OFFSET, SOC, FilterModel
from packwatch.estimation.cells import learn_places, learn_resistances, resistance_of, typical_place
from packwatch.estimation.readings import PLAUSIBLE_V
from packwatch.estimation.records import Fields, Table, float_fields, new_table
from packwatch.estimation.summary import SIGMAS_FOR_90_PCT, percent
from packwatch.estimation.voltage import drop_v

CELL_STATE = float_fields(
    "soc_pct", "soc_low_pct", "soc_high_pct", "ocv_v", "resistance_mohm", "resistance_growth_pct",
    "soh_pct", "soh_low_pct", "soh_high_pct", "present_capacity_ah",
)  # fmt: skip
# The extremes over the cells, as of the last block. `days` have passed since that block.
SURVEY = float_fields(
    "lowest_shift", "highest_shift", "lowest_soh_pct", "highest_resistance", "growth_pct", "days"
)
STATE_SIGMA_SHARE = 0.15  # of a cell's distance from the typical one, which never averages out
SECONDS_PER_DAY = 86400


def new_survey() -> Table:
    return new_table(SURVEY, lowest_soh_pct=np.nan, highest_resistance=np.nan, growth_pct=np.nan)


@compiled
def typical_soc(belief: Fields, step: Fields) -> float:
    charge = step.open_charge - belief.mean[OFFSET] * step.open_hours
    return float(belief.mean[SOC] + charge * belief.mean[INVERSE_CAPACITY])


@compiled
def _soh(cell: Fields, belief: Fields) -> float:
    known = np.isfinite(belief.soh_margin)
    return float(1 / belief.mean[INVERSE_CAPACITY] / (1 - cell.stretch)) if known else np.nan


@compiled
def _take_survey(cells: Table, belief: Fields, survey: Fields) -> None:
    depth = min(max(1 - belief.mean[SOC], 0.0), 1.0)
    lowest, highest, weakest, resistance, growth, grown = np.inf, -np.inf, 0, np.nan, 0.0, 0
    for index in range(len(cells)):
        cell = cells[index]
        apart = cell.shift + cell.stretch * depth
        lowest, highest = min(lowest, apart), max(highest, apart)
        weakest = index if cell.stretch < cells[weakest]["stretch"] else weakest
        resistance = np.fmax(resistance, resistance_of(cell))
        if cell.first_resistance > 0:
            growth, grown = growth + resistance_of(cell) / cell.first_resistance - 1, grown + 1
    survey.lowest_shift, survey.highest_shift = lowest, highest
    survey.lowest_soh_pct = 100 * _soh(cells[weakest], belief)
    survey.highest_resistance = resistance
    survey.growth_pct = 100 * growth / grown if grown else np.nan


@compiled
def _report(cell: Fields, belief: Fields, soc: float, nameplate_ah: float, state: Fields) -> None:
    depth = min(max(1 - soc, 0.0), 1.0)
    apart = cell.shift + cell.stretch * depth
    variance = cell.shift_variance + depth * (2 * cell.covariance + depth * cell.stretch_variance)
    margin = SIGMAS_FOR_90_PCT * np.sqrt(variance + (STATE_SIGMA_SHARE * apart) ** 2)
    state.soc_pct = percent(soc + apart)
    state.soc_low_pct = percent(soc + apart - np.hypot(belief.soc_below, margin))
    state.soc_high_pct = percent(soc + apart + np.hypot(belief.soc_above, margin))
    soh = _soh(cell, belief)
    sigma = np.sqrt(cell.stretch_variance + (STATE_SIGMA_SHARE * cell.stretch) ** 2)
    margin = np.hypot(belief.soh_margin, SIGMAS_FOR_90_PCT * sigma * soh / (1 - cell.stretch))
    state.soh_pct, state.present_capacity_ah = 100 * soh, soh * nameplate_ah
    state.soh_low_pct, state.soh_high_pct = 100 * (soh - margin), 100 * (soh + margin)
    state.resistance_mohm = 1000 * resistance_of(cell) / nameplate_ah
    growth = resistance_of(cell) / cell.first_resistance - 1
    state.resistance_growth_pct = 100 * growth if cell.first_resistance > 0 else np.nan


@compiled
def _ocv_v(cell: Fields, read_v: float, belief: Fields, reading: Fields, load: Fields) -> float:
    extra_resistance = resistance_of(cell) - reading.resistance_v_per_c
    extra_v = extra_resistance * load.ohmic if np.isfinite(extra_resistance) else 0.0
    plausible = PLAUSIBLE_V[0] < read_v < PLAUSIBLE_V[1]
    return float(read_v - drop_v(belief.mean, load) - extra_v) if plausible else np.nan


@compiled
def follow_cells(
    cells: Table,
    surveys: Table,
    cell_v: Floats,
    deviation_v: Floats,
    readings: Table,
    steps: Table,
    summaries: Table,
    model: FilterModel,
    nameplate_ah: float,
    reported: Bools,
    states: Table,
) -> None:
    """`surveys` and `summaries` start with those from before this chunk, and have one more for
    each block. `states` takes a row of cells for each row that is `reported`."""
    by, blocks, reports = np.zeros(COUNT), 0, 0
    for row in range(len(steps)):
        reading, step = readings[row], steps[row]
        belief = summaries[int(step.blocks)]
        if np.isfinite(reading.c_rate):
            surveys[blocks]["days"] += reading.seconds / SECONDS_PER_DAY
            if reading.step_squares > 0:
                learn_resistances(cells, cell_v[row], reading)
            for index in range(len(cells)):
                cells[index]["last_v"] = cell_v[row, index]
        if step.blocks > blocks:
            if model.several_cells:
                place = typical_place(belief, reading, step.load, model, by)
                days = surveys[blocks]["days"]
                learn_places(cells, deviation_v[row], place, days, model.ocv_v, model.soc_at_ocv)
            blocks += 1
            _take_survey(cells, belief, surveys[blocks])
        if reported[row]:
            for index in range(len(cells)):
                cell, state = cells[index], states[reports, index]
                _report(cell, belief, typical_soc(belief, step), nameplate_ah, state)
                state.ocv_v = _ocv_v(cell, cell_v[row, index], belief, reading, step.load)
            reports += 1
