"""Draws one pack: its cells, cooling, probes, charger and BMS."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.datasets.simulator import chemistry
from packwatch.datasets.simulator.layout import CELL, PACK, Records, Row
from packwatch.datasets.simulator.plan import S_PER_H, PackPlan, given_or, stream

NAMEPLATES_AH = (50, 72, 100, 105, 120, 150, 200, 230, 280, 304, 314, 320)
_HEAT_CAPACITY_J_PER_K_AH = 20.0  # about 20 g for each Ah, at 1 J/(g K)
_HOURS_PER_MONTH = 730.0


@dataclass(frozen=True)
class Hardware:
    pack: Records  # of one element, which compiled loops can change in place
    cells: Records
    curves: Records
    cold: Records
    probe_cells: Ints  # the index of the cell under each probe

    @property
    def nameplate_ah(self) -> float:
        return float(self.pack["nameplate_ah"][0])


def scatter(rng: np.random.Generator, count: int, deviation: float) -> Floats:
    """Normal, but without the far outliers that a factory's grading removes."""
    return rng.normal(0, deviation, count).clip(-2.5 * deviation, 2.5 * deviation)


def _draw_cells(count: int, nameplate_ah: float, rng: np.random.Generator) -> Records:
    def around(level: float, least: float, most: float) -> Floats:
        return level * np.exp(scatter(rng, count, rng.uniform(least, most)))

    cells = np.zeros(count, CELL)
    cells["new_capacity_ah"] = around(nameplate_ah * rng.uniform(1.02, 1.07), 0.002, 0.01)
    # A002 is a power cell. Large prismatic cells have several times its resistance for each Ah.
    ohmic_ohm = chemistry.OHMIC_OHM_AH * rng.uniform(2.0, 4.5) / nameplate_ah
    cells["ohmic_ohm"] = around(ohmic_ohm, 0.02, 0.08)
    cells["connection_ohm"] = around(ohmic_ohm * rng.uniform(0.15, 0.55), 0.15, 0.55)
    polarisation = around(1 / nameplate_ah, 0.02, 0.06)
    cells["fast_ohm"] = chemistry.FAST_OHM_AH * rng.uniform(0.7, 1.6) * polarisation
    cells["slow_ohm"] = chemistry.SLOW_OHM_AH * rng.uniform(0.7, 1.8) * polarisation
    cells["ocv_offset_v"] = scatter(rng, count, 0.0004)
    cells["hysteresis_scale"] = around(1, 0.01, 0.04)
    monthly_ah = nameplate_ah * rng.uniform(0.005, 0.025)
    cells["self_discharge_a"] = around(monthly_ah / _HOURS_PER_MONTH, 0.03, 0.12)
    cells["fade_scale"] = around(1, 0.015, 0.05)

    # Cells in the middle of a module cool more slowly, and the air warms along a rack.
    module_size = min(count, 16)
    inside = np.sin(np.pi * (np.arange(count) % module_size + 0.5) / module_size)
    cooling_s = around(rng.uniform(0.6, 1.8) * S_PER_H, 0.02, 0.08)
    cells["cooling_per_s"] = 1 / (cooling_s * (1 + rng.uniform(0.1, 0.4) * inside))
    rise_c = rng.uniform(0, 1.5 if count <= module_size else 4)
    cells["air_offset_c"] = np.linspace(0, rise_c, count) + scatter(rng, count, 0.2)
    return cells


def _draw_dynamics(pack: Row, rng: np.random.Generator) -> None:
    pack["fast_time_s"] = rng.uniform(15, 60)
    pack["slow_time_s"] = rng.uniform(400, 1500)
    pack["surface_lag_per_a"] = rng.uniform(0.02, 0.06) / pack["nameplate_ah"]
    pack["hysteresis_soc"] = rng.uniform(0.02, 0.09)
    pack["heat_capacity_j_per_k"] = (
        _HEAT_CAPACITY_J_PER_K_AH * rng.uniform(0.95, 1.3) * pack["nameplate_ah"]
    )
    pack["neighbour_per_s"] = 1 / (rng.uniform(1, 3) * S_PER_H)


def _draw_controls(pack: Row, plan: PackPlan, rng: np.random.Generator) -> None:
    pack["charge_v"] = rng.uniform(3.45, 3.55)
    pack["cell_high_v"] = rng.uniform(max(3.54, pack["charge_v"] + 0.03), 3.62)
    pack["cell_low_v"] = rng.uniform(2.82, 3.0)
    pack["tail_a"] = rng.uniform(0.02, 0.05) * pack["nameplate_ah"]
    pack["balance_a"] = rng.uniform(0.0004, 0.0015) * pack["nameplate_ah"]
    pack["balance_from_v"] = rng.uniform(3.39, 3.43)
    pack["balance_spread_v"] = rng.uniform(0.015, 0.04)
    pack["lowest_soc"], pack["highest_soc"] = -np.inf, np.inf
    if plan.profile is not None:
        # A laboratory's limits, so that a test procedure can use nearly all the capacity.
        pack["charge_v"], pack["cell_high_v"], pack["cell_low_v"] = 3.58, 3.62, 2.65
        return
    pack["constant_power"] = 1
    if plan.duty == "mid_range":
        pack["lowest_soc"], pack["highest_soc"] = rng.uniform(0.22, 0.3), rng.uniform(0.7, 0.78)
        return
    if rng.random() < 0.7:  # the others run down to the first cell's cut-off
        pack["lowest_soc"] = rng.uniform(0.04, 0.15)
    if plan.duty != "peak_shaving":
        pack["absorption_s"] = rng.uniform(0.1, 1) * S_PER_H
        if rng.random() < 0.75:  # the others rest at open circuit between charges
            pack["float_v"] = rng.uniform(3.375, 3.42)


def _place_probes(plan: PackPlan, rng: np.random.Generator) -> Ints:
    cells_per_probe = int(rng.choice((4, 4, 5, 8)))
    count = given_or(plan.probe_count, -(-plan.cell_count // cells_per_probe))
    return ((np.arange(count) + 0.5) * plan.cell_count / count).astype(np.int64)


def draw_hardware(plan: PackPlan) -> Hardware:
    drawn_ah = float(stream(plan.seed, "nameplate").choice(NAMEPLATES_AH))
    nameplate_ah = given_or(plan.capacity_ah, drawn_ah)
    pack = np.zeros(1, PACK)
    pack["nameplate_ah"] = nameplate_ah
    _draw_dynamics(pack[0], stream(plan.seed, "dynamics"))
    _draw_controls(pack[0], plan, stream(plan.seed, "controls"))
    return Hardware(
        pack=pack,
        cells=_draw_cells(plan.cell_count, nameplate_ah, stream(plan.seed, "cells")),
        curves=chemistry.draw_curves(stream(plan.seed, "curves")),
        cold=chemistry.draw_cold_factors(stream(plan.seed, "cold")),
        probe_cells=_place_probes(plan, stream(plan.seed, "probes")),
    )
