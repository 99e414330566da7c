"""A cell's voltage: its place on the curve, and what load and history add to the curve."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    COLD_DIFFUSION,
    COUNT,
    DIFFUSION,
    FAST_POLARISATION,
    HYSTERESIS,
    HYSTERESIS_SIZE,
    LAG,
    LASTING_BIAS,
    LEAD,
    LOCAL_BIAS,
    RESISTANCE,
    SLOW_POLARISATION,
    SOC,
    STAGING,
    point_at,
)
from packwatch.estimation.records import Fields, Table, float_fields

# What the present and recent currents do. The C-rates are scaled for the cold, and each is
# multiplied by an unknown. `coldness` is resistance over that at 25 C.
LOAD = float_fields("ohmic", "fast", "slow", "lasting", "sluggish", "coldness", "warmth_k")


@compiled
def place_cell(mean: Floats, load: Fields, points: Table, side: float, by: Floats) -> float:
    """The SOC at which to read the curve for the typical (side 0), highest (1) or lowest (-1) cell.

    `by` takes the factor of each unknown.
    """
    by[SOC], by[LEAD], by[LAG] = 1.0, max(side, 0.0), min(side, 0.0)
    by[DIFFUSION], by[COLD_DIFFUSION], by[STAGING] = load.lasting, load.sluggish, 0.0
    soc = 0.0
    for unknown in range(SOC, HYSTERESIS):
        soc += by[unknown] * mean[unknown]
    by[STAGING] = point_at(points, soc + point_at(points, soc).staging * mean[STAGING] / 2).staging
    return float(soc + by[STAGING] * mean[STAGING])


@compiled
def overvoltage_v(
    mean: Floats, load: Fields, point: Fields, lasting_error_v: float, by: Floats
) -> float:
    """The voltage less the curve's. `by` takes the factor of each unknown."""
    cold = np.sqrt(load.coldness)
    by[HYSTERESIS], by[HYSTERESIS_SIZE] = point.hysteresis_v * cold, 0.0
    by[LASTING_BIAS], by[LOCAL_BIAS] = lasting_error_v, point.local_error_v * max(cold, 1.0)
    by[RESISTANCE] = load.ohmic
    by[FAST_POLARISATION] = load.fast * point.polarisation
    by[SLOW_POLARISATION] = load.slow * point.polarisation
    total_v = point.ocv_v_per_k * load.warmth_k
    for unknown in range(HYSTERESIS, COUNT):
        total_v += by[unknown] * mean[unknown]
    return float(total_v)


@compiled
def drop_v(mean: Floats, load: Fields) -> float:
    """What the load adds, and what a rest would take away."""
    return float(
        mean[RESISTANCE] * load.ohmic
        + mean[FAST_POLARISATION] * load.fast
        + mean[SLOW_POLARISATION] * load.slow
    )
