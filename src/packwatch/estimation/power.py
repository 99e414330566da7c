"""State of power: the most that the pack can give or take for ten seconds (GB/T 38661 Annex D)."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    FAST_POLARISATION,
    RESISTANCE,
    SLOW_POLARISATION,
    look_up,
    point_at,
)
from packwatch.estimation.blocks import FAST_RELAXATION_S, SLOW_RELAXATION_S
from packwatch.estimation.records import Fields, Table
from packwatch.protection.profile import Profile

PULSE_S = 10.0
FAST_SHARE = float(1 - np.exp(-PULSE_S / FAST_RELAXATION_S))
SLOW_SHARE = float(1 - np.exp(-PULSE_S / SLOW_RELAXATION_S))
_I10_C_RATE = 0.1
WARY_RESISTANCE_V_PER_C = 0.25  # until a step of current has shown it
LEAST_RESISTANCE_V_PER_C = 0.005


class Limits(NamedTuple):
    """Where protection would step in."""

    lowest_v: float
    highest_v: float
    c_rate: float
    charge_c: tuple[float, float]
    discharge_c: tuple[float, float]


def limits_of(profile: Profile) -> Limits:
    return Limits(
        lowest_v=float(profile.cell_low_stop_v),
        highest_v=float(profile.cell_high_stop_v),
        c_rate=_I10_C_RATE * profile.current_derate_i10,
        charge_c=(float(profile.cold_charge_stop_c), float(profile.hot_charge_stop_c)),
        discharge_c=(float(profile.cold_discharge_stop_c), float(profile.hot_discharge_stop_c)),
    )


@compiled
def peak_power(
    mean: Floats,
    reading: Fields,
    load: Fields,
    soc: float,
    worst_resistance: float,
    ocv_v: Floats,
    points: Table,
    limits: Limits,
    direction: float,
) -> float:
    """Volts times C-rate of the typical cell, to charge (direction 1) or to discharge (-1).

    At the end of the pulse each cell reads what it would with no current, plus a resistance's drop.
    """
    coldest_c, hottest_c = limits.charge_c if direction > 0 else limits.discharge_c
    if reading.coldest_c <= coldest_c or reading.hottest_c >= hottest_c:
        return 0.0
    ohmic = reading.resistance_v_per_c
    ohmic = max(mean[RESISTANCE], WARY_RESISTANCE_V_PER_C) if np.isnan(ohmic) else ohmic
    growth = point_at(points, soc).polarisation
    fast = FAST_SHARE * growth * max(mean[FAST_POLARISATION], 0.0)
    slow = SLOW_SHARE * growth * max(mean[SLOW_POLARISATION], 0.0)
    relaxation_v = -fast * load.fast - slow * load.slow
    travel = direction * limits.c_rate * PULSE_S / 3600
    slope = abs(look_up(ocv_v, soc + travel) - look_up(ocv_v, soc)) / limits.c_rate
    unseen = FAST_RELAXATION_S / (FAST_RELAXATION_S + reading.period_s)
    beyond_ohmic = load.coldness * (fast * unseen + slow) + slope + LEAST_RESISTANCE_V_PER_C

    worst = np.fmax(worst_resistance, ohmic)
    worst_v = reading.highest_v if direction > 0 else reading.lowest_v
    limit_v = limits.highest_v if direction > 0 else limits.lowest_v
    room_v = direction * (limit_v - (worst_v - ohmic * load.ohmic + relaxation_v))
    c_rate = min(max(room_v / (load.coldness * worst + beyond_ohmic), 0.0), limits.c_rate)
    free_v = reading.typical_v - ohmic * load.ohmic + relaxation_v
    end_v = free_v + direction * c_rate * (load.coldness * ohmic + beyond_ohmic)
    return float(c_rate * np.maximum(end_v, 0.0))
