"""Carries the belief from the last block to each row, and writes the row's columns."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.balance import DAYS_PER_MONTH, follow_balance
from packwatch.estimation.belief import OFFSET, look_up
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.cell_states import SECONDS_PER_DAY, typical_soc
from packwatch.estimation.counters import count_charge
from packwatch.estimation.power import Limits, peak_power
from packwatch.estimation.records import Fields, Table, float_fields
from packwatch.estimation.summary import SIGMAS_FOR_90_PCT, percent
from packwatch.estimation.voltage import drop_v

ROW = float_fields(
    "soc_pct", "soc_low_pct", "soc_high_pct", "soc_rated_pct", "soe_pct",
    "soh_pct", "soh_low_pct", "soh_high_pct", "soh_energy_pct", "present_capacity_ah",
    "corrected_current_a", "sop_charge_kw", "sop_discharge_kw", "backup_time_h",
    "cycles", "charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh",
    "last_charge_ah", "last_discharge_ah", "resistance_mohm", "resistance_growth_pct",
    "ocv_v", "ocv_spread_mv", "ocv_module_spread_mv", "ocv_spread_growth_mv_per_month",
    "lowest_cell_soc_pct", "highest_cell_soc_pct", "lowest_cell_soh_pct",
    "highest_cell_resistance_mohm",
)  # fmt: skip

CYCLE_SHARE = 0.8  # T/JES 013: a cycle is 80 % of the rated capacity discharged.
RATED_C_RATE = 0.1  # Energy is rated at the ten-hour current.
LEAST_LOAD_C_RATE = 0.01
SMALL_SOC = 0.01
SPREAD_EVERY_DAYS = 0.2 / 24


class Ratings(NamedTuple):
    nameplate_ah: float
    cell_count: int  # 0 where the log has only the extremes
    nominal_v: float
    energy_v: Floats  # on a uniform grid of SOC: the integral of the voltage in a slow discharge
    ocv_v: Floats
    points: Table
    limits: Limits


def energy_by_soc(cell: CellModel) -> Floats:
    discharge_v = cell.ocv_v - cell.hysteresis_v
    slices_v = np.diff(cell.soc) * (discharge_v[1:] + discharge_v[:-1]) / 2
    return np.append(0.0, np.cumsum(slices_v))


@compiled
def _write_soc(belief: Fields, step: Fields, survey: Fields, out: Fields) -> float:
    charge = step.open_charge - belief.mean[OFFSET] * step.open_hours
    soc = min(max(belief.soc + charge / belief.capacity, 0.0), 1.0)
    unseen_squared = SIGMAS_FOR_90_PCT**2 * step.open_variance
    out.soc_pct = 100 * soc
    out.soc_low_pct = percent(soc - np.sqrt(belief.soc_below**2 + unseen_squared))
    out.soc_high_pct = percent(soc + np.sqrt(belief.soc_above**2 + unseen_squared))
    out.soc_rated_pct = 100 * soc * belief.capacity
    out.lowest_cell_soc_pct = percent(typical_soc(belief, step) + survey.lowest_shift)
    out.highest_cell_soc_pct = percent(typical_soc(belief, step) + survey.highest_shift)
    return float(soc)


@compiled
def _write_health(
    belief: Fields, reading: Fields, survey: Fields, nameplate_ah: float, out: Fields
) -> None:
    soh = belief.capacity if np.isfinite(belief.soh_margin) else np.nan
    out.soh_pct, out.present_capacity_ah = 100 * soh, soh * nameplate_ah
    out.soh_low_pct = 100 * (soh - belief.soh_margin)
    out.soh_high_pct = 100 * (soh + belief.soh_margin)
    out.lowest_cell_soh_pct, out.resistance_growth_pct = survey.lowest_soh_pct, survey.growth_pct
    out.resistance_mohm = 1000 * reading.resistance_v_per_c / nameplate_ah
    out.highest_cell_resistance_mohm = 1000 * survey.highest_resistance / nameplate_ah


@compiled
def _write_counters(totals: Fields, nameplate_ah: float, out: Fields) -> None:
    kwh = nameplate_ah / 1000 if np.isfinite(totals.pack_v) else np.nan
    out.cycles = totals.discharged / CYCLE_SHARE
    out.charged_ah = totals.charged * nameplate_ah
    out.discharged_ah = totals.discharged * nameplate_ah
    out.charged_kwh, out.discharged_kwh = (
        totals.charged_energy * kwh,
        totals.discharged_energy * kwh,
    )
    out.last_charge_ah = totals.last_charge * nameplate_ah
    out.last_discharge_ah = totals.last_discharge * nameplate_ah


@compiled
def write_rows(
    all_totals: Table,
    balances: Table,
    zones: Table,
    readings: Table,
    steps: Table,
    summaries: Table,
    surveys: Table,
    pack_voltage_v: Floats,
    ratings: Ratings,
    rows: Table,
) -> None:
    """`summaries` and `surveys` start with those from before this chunk."""
    totals, balance = all_totals[0], balances[0]
    nameplate_ah, cell_count, nominal_v, energy_v, ocv_v, points, limits = ratings
    for row in range(len(steps)):
        reading, step, out = readings[row], steps[row], rows[row]
        belief, survey = summaries[int(step.blocks)], surveys[int(step.blocks)]
        mean = belief.mean
        soc = _write_soc(belief, step, survey, out)
        _write_health(belief, reading, survey, nameplate_ah, out)

        cells = cell_count if cell_count else pack_voltage_v[row] / reading.typical_v
        if cells * reading.typical_v > 0:
            totals.cells, totals.pack_v = cells, cells * reading.typical_v
        count_charge(totals, step.charge - mean[OFFSET] * step.hours, step.hours)
        _write_counters(totals, nameplate_ah, out)
        corrected_c = reading.c_rate - mean[OFFSET]
        out.corrected_current_a = corrected_c * nameplate_ah

        left_v, full_v = look_up(energy_v, soc), energy_v[-1]
        out.soe_pct = percent(left_v / full_v)
        rated_drop_v = RATED_C_RATE * np.fmax(reading.resistance_v_per_c, 0.0)
        out.soh_energy_pct = out.soh_pct * (full_v - rated_drop_v) / nominal_v
        # Loads mostly hold their power, and draw more current as the voltage falls.
        present_v = (look_up(energy_v, soc + SMALL_SOC) - left_v) / SMALL_SOC
        charge_left = belief.capacity * left_v / present_v
        loaded = min(totals.load_c_rate, -corrected_c) > LEAST_LOAD_C_RATE
        out.backup_time_h = charge_left / totals.load_c_rate if loaded else np.nan

        kw, cell_soc = totals.cells * nameplate_ah / 1000, min(max(typical_soc(belief, step), 0), 1)
        worst, load = survey.highest_resistance, step.load
        out.sop_charge_kw = kw * peak_power(
            mean, reading, load, cell_soc, worst, ocv_v, points, limits, 1.0
        )
        out.sop_discharge_kw = kw * peak_power(
            mean, reading, load, cell_soc, worst, ocv_v, points, limits, -1.0
        )

        if np.isfinite(reading.c_rate):
            balance.waiting_days += reading.seconds / SECONDS_PER_DAY
            if balance.waiting_days > SPREAD_EVERY_DAYS:
                follow_balance(balance, zones, reading, soc, balance.waiting_days)
                balance.waiting_days = 0.0
        out.ocv_v = reading.typical_v - drop_v(mean, load)
        out.ocv_spread_mv = 1000 * reading.spread_v
        out.ocv_module_spread_mv = 1000 * reading.module_spread_v if cell_count else np.nan
        out.ocv_spread_growth_mv_per_month = 1000 * DAYS_PER_MONTH * balance.growth_v_per_day
