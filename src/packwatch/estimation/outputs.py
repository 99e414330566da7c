"""Carries the filter's belief from the last block to each row, and keeps the counters."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.records import Fields, Table, float_fields, new_table

TOTALS = float_fields("charged", "discharged", "capacity_known", "fullest", "emptiest")

SIGMAS_FOR_90_PCT = 1.645
# The cell model's error repeats in every cycle, so no amount of data averages it out. It is least
# in the knees, and so depends on how near to each the pack has lately come.
MODEL_SIGMA_LIMITS = (0.008, 0.04)
MODEL_SIGMA_PER_SOC_SHORT = 0.15
SURE_SOC_SIGMA = 0.05
REACH_LOST_PER_CHARGE = 0.005
LARGEST_MODEL_CAPACITY_SIGMA = 0.09
KNOWN_CAPACITY_SIGMA = 0.035
FORGOTTEN_CAPACITY_SIGMA = 0.08
CYCLE_SHARE = 0.8  # T/JES 013: a cycle is 80 % of the rated capacity discharged.
IDLE_C_RATE = 0.002  # Below this the counters would add up noise.


class Outputs(NamedTuple):
    soc_pct: Floats
    soc_low_pct: Floats
    soc_high_pct: Floats
    soe_pct: Floats
    soh_pct: Floats
    soh_low_pct: Floats
    soh_high_pct: Floats
    corrected_current_a: Floats
    cycles: Floats
    charged_ah: Floats
    discharged_ah: Floats
    resistance_mohm: Floats


def new_totals() -> Table:
    return new_table(TOTALS, emptiest=1.0)


def soe_pct_by_soc(cell: CellModel) -> Floats:
    discharge_v = cell.ocv_v - cell.hysteresis_v
    energy = np.concatenate([[0.0], np.cumsum(discharge_v[1:] + discharge_v[:-1])])
    return np.asarray(100 * (energy / energy[-1]))


@compiled
def _percent(share: float) -> float:
    return 100 * min(max(share, 0.0), 1.0)


@compiled
def _model_sigma(soc_short_of_knee: float) -> float:
    least, most = MODEL_SIGMA_LIMITS
    return min(least + MODEL_SIGMA_PER_SOC_SHORT * soc_short_of_knee, most)


@compiled
def _follow_reach(totals: Fields, soc: float, charge: float) -> None:
    totals.fullest = max(totals.fullest - REACH_LOST_PER_CHARGE * abs(charge), soc)
    totals.emptiest = min(totals.emptiest + REACH_LOST_PER_CHARGE * abs(charge), soc)


@compiled
def write_rows(
    all_totals: Table,
    steps: Table,
    summaries: Table,
    current_a: Floats,
    nameplate_ah: float,
    soe_pct: Floats,
    out: Outputs,
) -> None:
    """`summaries` starts with the belief from before this chunk."""
    totals = all_totals[0]
    for row in range(len(steps)):
        step = steps[row]
        belief = summaries[int(step.blocks)]
        soc = belief.soc + (step.open_charge - belief.offset_c * step.open_hours) / belief.capacity
        soc = min(max(soc, 0.0), 1.0)
        charge = step.charge - belief.offset_c * step.hours
        if belief.soc_sigma < SURE_SOC_SIGMA:
            _follow_reach(totals, soc, charge)
        top_sigma, bottom_sigma = _model_sigma(1 - totals.fullest), _model_sigma(totals.emptiest)
        model_sigma = soc * top_sigma + (1 - soc) * bottom_sigma
        variance = belief.soc_sigma**2 + step.open_variance + model_sigma**2
        margin = SIGMAS_FOR_90_PCT * np.sqrt(variance)
        out.soc_pct[row] = 100 * soc
        out.soc_low_pct[row] = _percent(soc - margin)
        out.soc_high_pct[row] = _percent(soc + margin)
        position = soc * (len(soe_pct) - 1)
        below = min(int(position), len(soe_pct) - 2)
        rise = soe_pct[below + 1] - soe_pct[below]
        out.soe_pct[row] = soe_pct[below] + (position - below) * rise

        reach = max(totals.fullest - totals.emptiest, SURE_SOC_SIGMA)
        model_sigma = np.sqrt(top_sigma**2 + bottom_sigma**2) / reach
        if totals.capacity_known:
            totals.capacity_known = belief.capacity_sigma < FORGOTTEN_CAPACITY_SIGMA
        elif model_sigma < LARGEST_MODEL_CAPACITY_SIGMA:
            totals.capacity_known = belief.capacity_sigma < KNOWN_CAPACITY_SIGMA
        model_sigma = min(model_sigma, LARGEST_MODEL_CAPACITY_SIGMA) * belief.capacity
        capacity = belief.capacity if totals.capacity_known else np.nan
        margin = SIGMAS_FOR_90_PCT * np.sqrt(belief.capacity_sigma**2 + model_sigma**2)
        out.soh_pct[row] = 100 * capacity
        out.soh_low_pct[row] = 100 * (capacity - margin)
        out.soh_high_pct[row] = 100 * (capacity + margin)

        if abs(charge) > IDLE_C_RATE * step.hours:
            totals.charged += max(charge, 0.0)
            totals.discharged += max(-charge, 0.0)
        out.corrected_current_a[row] = current_a[row] - belief.offset_c * nameplate_ah
        out.cycles[row] = totals.discharged / CYCLE_SHARE
        out.charged_ah[row] = totals.charged * nameplate_ah
        out.discharged_ah[row] = totals.discharged * nameplate_ah
        out.resistance_mohm[row] = 1000 * step.resistance_v_per_c / nameplate_ah
