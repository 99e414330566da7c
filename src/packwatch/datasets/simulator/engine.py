"""The compiled loop: cells in series, their heat, and the charger and BMS that drive them.

A step is first tried and then committed. The charger picks the current at which the step *ends*
on its voltage limit, so the steep knees of LFP stay stable at any sample period.
"""

import math

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.datasets.simulator.layout import Records, Row

_S_PER_H = 3600.0
_KELVIN = 273.15
_NOMINAL_V = 3.25
_LONGEST_STEP_S = 900.0
_TAPER_STEP_S = 90.0
_CUT_OFF_STEP_S = 10.0  # the cut-off is found to within this
_TAPER_ROOM = 0.04  # the share of capacity, below full, that is charged in small steps
_TAPER_STEP_SOC = 0.006
_TOLERANCE_V = 0.0003
_SECANT_TRIES, _MOST_TRIES = 6, 30
_RELEASE_SOC = 0.02  # how far a full or empty pack must move before it may go back
_FLOAT_SINK_C_RATE = 0.02  # the load that the pack carries while it settles to the float voltage
_BALANCE_C_RATE = 0.002  # the balancer works above this charging current,
_BALANCE_AFTER_FULL_S = 2 * _S_PER_H  # and for this long after a full charge
_COLDEST_CHARGE_C = 3.0
_DERATE_FROM_C, _DERATE_TO_C = 48.0, 56.0
_OFFSET_MARGIN_SOC = 0.04
_DRY_SOC = 0.1  # below this, a cell has ever less lithium to lose


@compiled
def _try_step(pack: Row, cells: Records, curves: Records, current_a: float, step_s: float) -> None:
    """Work out every cell's voltage at the end of a step, without taking it."""
    fast_a = current_a + (pack.fast_a - current_a) * math.exp(-step_s / pack.fast_time_s)
    slow_a = current_a + (pack.slow_a - current_a) * math.exp(-step_s / pack.slow_time_s)
    first_soc, last_point = curves[0]["soc"], len(curves) - 1
    points_per_soc = last_point / (curves[last_point]["soc"] - first_soc)
    step_h, lag, per_loop = (
        step_s / _S_PER_H,
        pack.surface_lag_per_a * slow_a,
        1 / pack.hysteresis_soc,
    )
    lowest_v, highest_v, total_v = np.inf, -np.inf, 0.0
    for index in range(len(cells)):
        cell: Row = cells[index]
        own_a = current_a - cell.self_discharge_a - cell.bleed_a - cell.fault_drain_a
        change = own_a * step_h / cell.capacity_ah
        cell.next_soc = max(cell.soc + change, first_soc)
        crossed = abs(change) * per_loop
        branch = math.copysign(1.0, change)
        # A series stands in for exp(-crossed), which would cost as much as all the rest.
        left = 1 / (1 + crossed * (1 + crossed * (0.5 + crossed * (1 / 6))))
        cell.next_hysteresis = branch + (cell.hysteresis - branch) * left

        place = (cell.next_soc + lag * cell.cold_factor - first_soc) * points_per_soc
        place = min(max(place, 0.0), last_point - 1e-6)
        point = np.uint32(place)
        below: Row = curves[point]
        ocv_v = below.ocv_v + (curves[point + 1]["ocv_v"] - below.ocv_v) * (place - point)
        polarisation_v = cell.fast_ohm * fast_a + cell.slow_ohm * slow_a
        inner_v = cell.ohmic_ohm * current_a + polarisation_v * below.polarisation_factor
        loss_v = (
            inner_v * cell.cold_factor * cell.resistance_growth * (1 + cell.fault_resistance)
            + (cell.connection_ohm + cell.fault_ohm) * current_a
            + below.hysteresis_v * cell.hysteresis_scale * cell.next_hysteresis
        )
        cell.voltage_v = ocv_v + cell.ocv_offset_v + loss_v
        cell.heat_w = current_a * (loss_v + below.entropy_v_per_k * (cell.temp_c + _KELVIN))

        read_v = cell.voltage_v + cell.sensor_offset_v + cell.fault_drift_v
        lowest_v, highest_v = min(lowest_v, read_v), max(highest_v, read_v)
        total_v += cell.voltage_v
    pack.lowest_v, pack.highest_v, pack.mean_v = lowest_v, highest_v, total_v / len(cells)


@compiled
def _pack_soc(pack: Row) -> float:
    return float(pack.drawable_ah / (pack.drawable_ah + pack.room_ah))


@compiled
def _commit_cells(
    pack: Row, cells: Records, cold: Records, ambient_c: float, step_s: float
) -> None:
    """Take the step that was last tried, exchange heat, and set the balancer for the next."""
    balancing = pack.current_a > _BALANCE_C_RATE * pack.nameplate_ah or (
        pack.full > 0 and pack.time_s - pack.full_since_s < _BALANCE_AFTER_FULL_S
    )
    bleed_from_v = max(pack.balance_from_v, pack.lowest_v + pack.balance_spread_v)
    first_c, last_point, last_cell = cold[0]["temp_c"], len(cold) - 1, len(cells) - 1
    per_joule = 1 / pack.heat_capacity_j_per_k
    drawable_ah, room_ah, coldest_c, hottest_c = np.inf, np.inf, np.inf, -np.inf
    before_c = cells[0]["temp_c"]
    for index in range(len(cells)):
        cell: Row = cells[index]
        cell.soc, cell.hysteresis = cell.next_soc, cell.next_hysteresis
        drawable_ah = min(drawable_ah, cell.soc * cell.capacity_ah)
        room_ah = min(room_ah, (1 - cell.soc) * cell.capacity_ah)

        after_c = cells[min(index + 1, last_cell)]["temp_c"]
        heat_w = cell.heat_w + cell.fault_heat_w + cell.fault_drain_a * cell.voltage_v
        warming_c_per_s = (
            heat_w * per_joule
            + (ambient_c + cell.air_offset_c - cell.temp_c) * cell.cooling_per_s
            + (before_c + after_c - 2 * cell.temp_c) * pack.neighbour_per_s
        )
        before_c = cell.temp_c
        cell.temp_c += warming_c_per_s * step_s / (1 + 0.5 * step_s * cell.cooling_per_s)
        cell.temp_c_s += cell.temp_c * step_s
        coldest_c, hottest_c = min(coldest_c, cell.temp_c), max(hottest_c, cell.temp_c)
        place = min(max(cell.temp_c - first_c, 0.0), last_point - 1e-6)
        point = np.uint32(place)
        factor = cold[point]["factor"]
        cell.cold_factor = factor + (cold[point + 1]["factor"] - factor) * (place - point)

        read_v = cell.voltage_v + cell.sensor_offset_v + cell.fault_drift_v
        cell.bleed_a = pack.balance_a if balancing and read_v > bleed_from_v else 0.0
    pack.drawable_ah, pack.room_ah = drawable_ah, room_ah
    pack.coldest_c, pack.hottest_c = coldest_c, hottest_c


@compiled
def _commit_pack(pack: Row, current_a: float, step_s: float) -> None:
    pack.time_s += step_s
    pack.current_a = current_a
    pack.fast_a = current_a + (pack.fast_a - current_a) * math.exp(-step_s / pack.fast_time_s)
    pack.slow_a = current_a + (pack.slow_a - current_a) * math.exp(-step_s / pack.slow_time_s)
    moved_ah, soc = abs(current_a) * step_s / _S_PER_H, _pack_soc(pack)
    if current_a < 0:
        pack.discharged_ah += moved_ah
    pack.stress_s += step_s
    pack.soc_s += soc * step_s
    pack.stress_ah += moved_ah
    pack.c_rate_ah += moved_ah * abs(current_a) / pack.nameplate_ah
    pack.least_soc, pack.most_soc = min(pack.least_soc, soc), max(pack.most_soc, soc)


@compiled
def _regulate(pack: Row, cells: Records, curves: Records, most_a: float, step_s: float) -> float:
    """The largest current up to `most_a` that keeps the pack and its first cell within limits."""
    floating = pack.full > 0
    target_v = pack.float_v if floating else pack.charge_v
    least_a = -_FLOAT_SINK_C_RATE * pack.nameplate_ah if floating else 0.0
    low_a, high_a = least_a, most_a
    next_a = min(max(pack.current_a, least_a), most_a) if pack.regulating > 0 else most_a
    least_ohm = cells[0]["ohmic_ohm"]
    current_a, headroom_v = np.nan, np.nan
    for attempt in range(_MOST_TRIES):
        last_a, last_v, current_a = current_a, headroom_v, next_a
        _try_step(pack, cells, curves, current_a, step_s)
        headroom_v = min(target_v - pack.mean_v, pack.cell_high_v - pack.highest_v)
        at_bound = current_a >= most_a if headroom_v > 0 else current_a <= least_a
        if at_bound or abs(headroom_v) < _TOLERANCE_V:
            break
        if headroom_v > 0:
            low_a = current_a
        else:
            high_a = current_a
        slope_ohm = (last_v - headroom_v) / (current_a - last_a) if attempt else 4 * least_ohm
        next_a = min(max(current_a + headroom_v / max(slope_ohm, least_ohm), least_a), most_a)
        if attempt >= _SECANT_TRIES or not low_a <= next_a <= high_a or next_a == current_a:
            next_a = (low_a + high_a) / 2
    pack.regulating = 1.0 if current_a < most_a else 0.0
    return current_a


@compiled
def _permitted_current(pack: Row, demand_a: float) -> float:
    """The demand, less what the BMS bars on grounds of temperature or of a full or empty pack."""
    soc = _pack_soc(pack)
    if soc < pack.latch_soc - _RELEASE_SOC:
        pack.full = 0.0
    if soc > pack.latch_soc + _RELEASE_SOC:
        pack.empty = 0.0
    if demand_a < 0 and (pack.empty > 0 or soc <= pack.lowest_soc):
        if pack.empty == 0:
            pack.empty, pack.full, pack.latch_soc = 1.0, 0.0, soc
        return 0.0
    if demand_a > 0:
        charger_off = pack.full > 0 and pack.float_v == 0
        if charger_off or soc >= pack.highest_soc or pack.coldest_c < _COLDEST_CHARGE_C:
            return 0.0
    if pack.constant_power > 0:
        demand_a *= _NOMINAL_V / pack.mean_v
    share = (_DERATE_TO_C - pack.hottest_c) / (_DERATE_TO_C - _DERATE_FROM_C)
    return float(demand_a * min(max(share, 0.0), 1.0))


@compiled
def _step_limit_s(pack: Row, current_a: float) -> float:
    """Short steps where the charge tapers, and where the pack nears the end of its SOC window."""
    capacity_ah, soc = pack.drawable_ah + pack.room_ah, _pack_soc(pack)
    if current_a == 0 or (current_a > 0 and pack.full > 0):
        return _LONGEST_STEP_S
    window_soc = pack.highest_soc - soc if current_a > 0 else soc - pack.lowest_soc
    limit_s = max(window_soc * capacity_ah * _S_PER_H / abs(current_a), _CUT_OFF_STEP_S)
    if current_a > 0:
        likely_a = min(current_a, abs(pack.current_a)) if pack.regulating > 0 else current_a
        free_ah = max(pack.room_ah - _TAPER_ROOM * capacity_ah, _TAPER_STEP_SOC * capacity_ah)
        limit_s = min(limit_s, max(free_ah * _S_PER_H / likely_a, _TAPER_STEP_S))
    return float(min(limit_s, _LONGEST_STEP_S))


@compiled
def _watch_taper(pack: Row, current_a: float, step_s: float) -> None:
    if pack.full > 0 or pack.regulating == 0:
        return
    pack.absorbed_s += step_s
    if current_a < pack.tail_a and pack.absorbed_s >= pack.absorption_s:
        pack.full, pack.empty, pack.absorbed_s = 1.0, 0.0, 0.0
        pack.full_since_s, pack.latch_soc = pack.time_s, _pack_soc(pack)


@compiled
def _choose_step(
    pack: Row, cells: Records, curves: Records, demand_a: float, most_s: float
) -> tuple[float, float]:
    """The current and length of the next step, which is left tried."""
    current_a = _permitted_current(pack, demand_a)
    step_s = min(most_s, _step_limit_s(pack, current_a))
    if current_a > 0:
        current_a = _regulate(pack, cells, curves, current_a, step_s)
        _watch_taper(pack, current_a, step_s)
        return current_a, step_s
    pack.regulating = 0.0
    while True:
        _try_step(pack, cells, curves, current_a, step_s)
        if current_a == 0 or pack.lowest_v >= pack.cell_low_v:
            return current_a, step_s
        if step_s > _CUT_OFF_STEP_S:
            step_s /= 3
        else:
            pack.empty, pack.full, pack.latch_soc = 1.0, 0.0, _pack_soc(pack)
            current_a = 0.0


@compiled
def _move_charge(cell: Row, offset_ah: float) -> None:
    """Bring a cell towards this offset. The move waits while the cell is nearly empty or full."""
    least = min(_OFFSET_MARGIN_SOC - cell.soc, 0.0)
    most = max(1 - _OFFSET_MARGIN_SOC - cell.soc, 0.0)
    change = min(max((offset_ah - cell.fault_offset_ah) / cell.capacity_ah, least), most)
    cell.soc += change
    cell.fault_offset_ah += change * cell.capacity_ah


@compiled
def _apply_faults(pack: Row, cells: Records, effects: Records) -> None:
    for effect in effects:
        cell: Row = cells[int(effect["cell_index"])]
        cell.fault_resistance = cell.fault_ohm = cell.fault_heat_w = cell.fault_drift_v = 0.0
        cell.fault_lost_share = cell.fault_drain_a = 0.0
    for effect in effects:
        cell = cells[int(effect["cell_index"])]
        cell.fault_resistance += effect["resistance"]
        cell.fault_ohm += effect["extra_ohm"]
        cell.fault_drain_a += effect["drain_a"]
        cell.fault_heat_w += effect["heat_w"] + effect["load_heat_ohm"] * pack.current_a**2
        cell.fault_drift_v += effect["drift_v"]
        cell.fault_lost_share = max(cell.fault_lost_share, effect["lost_share"])
    for effect in effects:
        cell = cells[int(effect["cell_index"])]
        if effect["offset_ah"] != 0:
            _move_charge(cell, effect["offset_ah"])
        if effect["lost_share"] > 0:
            capacity_ah = cell.aged_capacity_ah * (1 - cell.fault_lost_share)
            from_charge = effect["lost_from_charge"] * min(max(cell.soc / _DRY_SOC, 0.0), 1.0)
            cell.soc -= from_charge * (1 - cell.soc) * (cell.capacity_ah / capacity_ah - 1)
            cell.capacity_ah = capacity_ah


@compiled
def run_rows(
    packs: Records,
    cells: Records,
    curves: Records,
    cold: Records,
    probe_cells: Ints,
    segments: Records,
    time_s: Floats,
    ambient_c: Floats,
    effects: Records,
    trace: Records,
    cell_v: Floats,
    probe_c: Floats,
) -> None:
    """Advance to each time in turn, and fill the last three arrays with the true values there."""
    pack: Row = packs[0]
    for row in range(len(time_s)):
        if effects.shape[1]:
            _apply_faults(pack, cells, effects[row])
        while pack.time_s < time_s[row] - 1e-6:
            while segments[int(pack.segment)]["until_s"] <= pack.time_s + 1e-6:
                pack.segment += 1
            segment: Row = segments[int(pack.segment)]
            most_s = min(segment.until_s, time_s[row]) - pack.time_s
            current_a, step_s = _choose_step(pack, cells, curves, segment.current_a, most_s)
            _commit_pack(pack, current_a, step_s)
            _commit_cells(pack, cells, cold, ambient_c[row], step_s)

        total_soc, total_ah = 0.0, 0.0
        for index in range(len(cells)):
            cell: Row = cells[index]
            cell_v[row, index] = cell.voltage_v + cell.fault_drift_v
            total_soc += cell.soc
            total_ah += cell.capacity_ah
        for probe in range(len(probe_cells)):
            probe_c[row, probe] = cells[probe_cells[probe]]["temp_c"]
        true: Row = trace[row]
        true.current_a, true.pack_voltage_v = pack.current_a, pack.mean_v * len(cells)
        true.drawable_ah, true.room_ah = pack.drawable_ah, pack.room_ah
        true.mean_soc, true.mean_capacity_ah = total_soc / len(cells), total_ah / len(cells)
        true.discharged_ah = pack.discharged_ah
