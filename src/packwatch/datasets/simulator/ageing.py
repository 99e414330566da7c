"""Calendar and cycle ageing, applied once a day.

The calendar terms are figures fitted to Naumann et al. 2018 (doi 10.17632/kxh42bfgtj.1, CC BY 4.0).
The cycle term and the knee are assumptions, sized to data-sheet lives of large prismatic cells.
"""

import math
from typing import NamedTuple

import numpy as np

from packwatch.core.jit import compiled
from packwatch.datasets.simulator.layout import Records, Row

_S_PER_DAY = 86400.0
_KELVIN, _REFERENCE_K = 273.15, 298.15

# At 25 C and half charge. The polynomials are in SOC less one half, from the linear term up.
_LOSS_PER_ROOT_DAY, _LOSS_ACTIVATION_K, _LOSS_BY_SOC = 1.96e-3, 3240.0, (0.741, -0.364, 0.801)
_GROWTH_PER_DAY, _GROWTH_ACTIVATION_K, _GROWTH_BY_SOC = 4.79e-5, 8230.0, (0.185, -1.913, 1.040)

_RATED_CYCLE_LOSS = 0.14  # cycling's part of the fade after the rated number of cycles
_CYCLE_ACTIVATION_K = 2500.0
_PLATING_BELOW_C, _PLATING_PER_C = 15.0, 0.06
_USUAL_C_RATE, _USUAL_DEPTH = 0.35, 0.8
_MOST_LOSS = 0.9
_DRY_SOC = 0.1  # below this, a cell has ever less lithium to lose


class AgeingLaw(NamedTuple):
    speed: float
    calendar_scale: float
    rated_cycles: float  # full cycles
    cycle_exponent: float
    knee_loss: float  # the fade at which it starts to feed on itself
    knee_gain: float  # 0: no knee
    growth_per_loss: float


class Stress(NamedTuple):
    """What a pack went through in some span of time."""

    days: float
    mean_soc: float
    full_cycles: float
    c_rate: float
    depth: float


def draw_law(speed: float, rng: np.random.Generator) -> AgeingLaw:
    return AgeingLaw(
        speed=float(speed),
        calendar_scale=rng.uniform(0.55, 1.0),
        rated_cycles=5000 * math.exp(rng.uniform(-0.35, 0.35)),
        cycle_exponent=rng.uniform(0.75, 1.0),
        knee_loss=rng.uniform(0.10, 0.17),
        knee_gain=rng.uniform(10, 40) * (rng.random() < 0.4),
        growth_per_loss=rng.uniform(0.8, 2.5),
    )


@compiled
def _soc_factor(terms: tuple[float, float, float], soc: float) -> float:
    linear, square, cube = terms
    offset = min(max(soc, 0.0), 1.0) - 0.5
    return 1 + offset * (linear + offset * (square + offset * cube))


@compiled
def _age_cell(cell: Row, law: AgeingLaw, stress: Stress, temp_c: float) -> None:
    warmth = 1 / _REFERENCE_K - 1 / (temp_c + _KELVIN)
    days = stress.days * law.speed
    # Summing the square lets a square-root law follow changing conditions.
    rate = _LOSS_PER_ROOT_DAY * law.calendar_scale * math.exp(_LOSS_ACTIVATION_K * warmth)
    cell.calendar_loss_squared += days * (rate * _soc_factor(_LOSS_BY_SOC, stress.mean_soc)) ** 2
    growth = _GROWTH_PER_DAY * law.calendar_scale * math.exp(_GROWTH_ACTIVATION_K * warmth)
    cell.calendar_growth += days * growth * _soc_factor(_GROWTH_BY_SOC, stress.mean_soc)

    harshness = (
        math.exp(_CYCLE_ACTIVATION_K * warmth)
        * (1 + _PLATING_PER_C * max(_PLATING_BELOW_C - temp_c, 0.0))
        * (0.75 + 0.25 * stress.c_rate / _USUAL_C_RATE)
        * (0.6 + 0.4 * stress.depth / _USUAL_DEPTH)
    )
    cell.stress_cycles += stress.full_cycles * law.speed * harshness
    cycle_loss = _RATED_CYCLE_LOSS * (cell.stress_cycles / law.rated_cycles) ** law.cycle_exponent
    loss = cell.fade_scale * (math.sqrt(cell.calendar_loss_squared) + cycle_loss)
    loss = min(loss + law.knee_gain * max(loss - law.knee_loss, 0.0) ** 2, _MOST_LOSS)
    cell.aged_capacity_ah = cell.new_capacity_ah * (1 - loss)
    cell.resistance_growth = 1 + cell.calendar_growth + law.growth_per_loss * loss


@compiled
def age_pack(packs: Records, cells: Records, law: AgeingLaw) -> None:
    """Age every cell by what the engine has recorded since the last call, and clear that record."""
    pack: Row = packs[0]
    stress = Stress(
        days=pack.stress_s / _S_PER_DAY,
        mean_soc=pack.soc_s / pack.stress_s,
        full_cycles=pack.stress_ah / (2 * pack.nameplate_ah),
        c_rate=pack.c_rate_ah / max(pack.stress_ah, 1e-9),
        depth=pack.most_soc - pack.least_soc,
    )
    for index in range(len(cells)):
        cell: Row = cells[index]
        _age_cell(cell, law, stress, cell.temp_c_s / pack.stress_s)
        capacity_ah = cell.aged_capacity_ah * (1 - cell.fault_lost_share)
        # Lost lithium comes out of the charge, so cells balanced at the top stay so.
        from_charge = min(max(cell.soc / _DRY_SOC, 0.0), 1.0)
        cell.soc -= from_charge * (1 - cell.soc) * (cell.capacity_ah / capacity_ah - 1)
        cell.capacity_ah, cell.temp_c_s = capacity_ah, 0.0
    pack.stress_s = pack.soc_s = pack.stress_ah = pack.c_rate_ah = 0.0
    pack.least_soc, pack.most_soc = 1.0, 0.0


@compiled
def _age_from_new(cells: Records, law: AgeingLaw, stress: Stress, temp_c: float) -> None:
    for index in range(len(cells)):
        cell: Row = cells[index]
        cell.calendar_loss_squared = cell.calendar_growth = cell.stress_cycles = 0.0
        _age_cell(cell, law, stress, temp_c + cell.air_offset_c)
        cell.capacity_ah = cell.aged_capacity_ah


def age_to_capacity(
    cells: Records, law: AgeingLaw, usual_day: Stress, temp_c: float, capacity_ah: float
) -> float:
    """Age new cells by usual days until the weakest has this capacity; give the full cycles."""
    law = law._replace(speed=law.speed or 1.0)

    def weakest_ah(days: float) -> float:
        stress = usual_day._replace(days=days, full_cycles=days * usual_day.full_cycles)
        _age_from_new(cells, law, stress, temp_c)
        return float(cells["capacity_ah"].min())

    if weakest_ah(0.0) <= capacity_ah:
        return 0.0
    fewest_days, most_days = 0.0, 1e6 / law.speed
    for _ in range(30):
        days = (fewest_days + most_days) / 2
        if weakest_ah(days) > capacity_ah:
            fewest_days = days
        else:
            most_days = days
    return days * usual_day.full_cycles
