"""Readings, with errors up to the bounds of GB/T 34131 Table 1, and gaps in the log.

Each bound is shared out among offset, gain, noise and quantisation, so their sum stays within it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.jit import compiled
from packwatch.datasets.simulator.plan import S_PER_DAY, S_PER_H, PackPlan, given_or, stream

CELL_BOUND_V = 0.005
CURRENT_BOUND_A = 2.0
TEMPERATURE_BOUND_C = 1.0
PACK_BOUND_V = 5.0
RELATIVE_BOUND = 0.01  # for currents from 200 A and pack voltages from 500 V
# The table's 5 V is meant for racks. On a few cells it would trip the pack-voltage thresholds.
_PACK_BOUND_V_PER_CELL = 0.064
_CELL_MID_V, _CELL_REACH_V = 3.3, 0.8
_MEDIAN_GAP_S, _LONGEST_GAP_S = 0.7 * S_PER_H, 30 * S_PER_H


@compiled
def _read(
    values: Floats,
    offsets: Floats,
    gains: Floats,
    noise: float,
    steps_per_unit: float,
    seed: int,
) -> None:
    # An inline generator (Knuth's 64-bit LCG) is several times faster than a library call. The sum
    # of two slices of its upper bits is triangular noise, which is bounded.
    state, half = np.uint64(seed), np.uint64(0xFFFF)
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            dice = np.int64((state >> np.uint64(48)) + ((state >> np.uint64(32)) & half))
            value = values[row, column] * gains[column] + offsets[column]
            value += noise * (dice * (1 / 0xFFFF) - 1)
            # Adding zero turns -0.0 into 0.0.
            values[row, column] = np.rint(value * steps_per_unit) / steps_per_unit + 0.0


@dataclass(frozen=True)
class Channels:
    """Sensors of one sort."""

    offsets: Floats
    gains: Floats
    noise: float  # the most, either way
    steps_per_unit: float
    seed: int

    def read(self, values: Floats) -> None:
        """Turn true values, of rows by channels or of one channel, into readings in place."""
        table = values.reshape(len(values), -1)
        _read(table, self.offsets, self.gains, self.noise, self.steps_per_unit, self.seed)


@dataclass(frozen=True)
class Sensors:
    cell_v: Channels
    current_a: Channels
    temp_c: Channels
    ambient_c: Channels
    pack_voltage_v: Channels

    @property
    def plateau_error_v(self) -> Floats:
        """Each cell's steady error, which the BMS acts on too."""
        return self.cell_v.offsets + (self.cell_v.gains - 1) * _CELL_MID_V


def _draw_channels(
    rng: np.random.Generator,
    count: int,
    share: float,
    *,
    bound: float,
    resolutions: tuple[int, ...],
    reach: float,
    centre: float = 0.0,
) -> Channels:
    """`reach` is how far from `centre` a value may lie before the gain's error uses up its part."""
    steps_per_unit = float(rng.choice(resolutions))
    budget = share * (bound - 0.5 / steps_per_unit)
    offset, gain, noise = budget * rng.dirichlet((5, 2.5, 2.5))
    # A lone sensor takes its whole part; several spread over it.
    lone = rng.choice((-1.0, 1.0), (2, 1))
    offset_shares, gain_shares = lone if count == 1 else rng.uniform(-1, 1, (2, count))
    gain_errors = gain_shares * gain / reach
    return Channels(
        offsets=offset_shares * offset - gain_errors * centre,
        gains=1 + gain_errors,
        noise=float(noise),
        steps_per_unit=steps_per_unit if share else 1e6,
        seed=int(rng.integers(2**62)),
    )


def draw_sensors(plan: PackPlan, probe_count: int) -> Sensors:
    rng = stream(plan.seed, "sensors")

    def draw(count: int, **sort: Any) -> Channels:
        share = given_or(plan.sensor_error, min(rng.uniform(0.15, 1.15), 1.0))
        return _draw_channels(rng, count, share, **sort)

    def thermometers(count: int) -> Channels:
        resolutions = (10, 10, 10, 2, 1)
        return draw(count, bound=TEMPERATURE_BOUND_C, resolutions=resolutions, reach=45, centre=25)

    cells = plan.cell_count
    pack_bound_v = min(PACK_BOUND_V, _PACK_BOUND_V_PER_CELL * cells)
    pack_bound_v = max(pack_bound_v, RELATIVE_BOUND * (_CELL_MID_V - _CELL_REACH_V) * cells)
    return Sensors(
        cell_v=draw(
            cells, bound=CELL_BOUND_V, resolutions=(1000,), reach=_CELL_REACH_V, centre=_CELL_MID_V
        ),
        current_a=draw(
            1, bound=CURRENT_BOUND_A, resolutions=(10, 100), reach=CURRENT_BOUND_A / RELATIVE_BOUND
        ),
        temp_c=thermometers(probe_count),
        ambient_c=thermometers(1),
        pack_voltage_v=draw(
            1,
            bound=pack_bound_v,
            resolutions=(100,) if cells < 32 else (10,),
            reach=(_CELL_MID_V + _CELL_REACH_V) * cells,
        ),
    )


def logged_rows(plan: PackPlan, time_s: Floats) -> Bools:
    """False where the logger was down. The first and last rows are always there."""
    rng = stream(plan.seed, "gaps")
    logged = np.ones(len(time_s), dtype=np.bool_)
    for _ in range(rng.poisson(plan.gaps_per_day * time_s[-1] / S_PER_DAY)):
        start_s = rng.uniform(0, time_s[-1])
        length_s = min(_MEDIAN_GAP_S * rng.lognormal(0, 1.4), _LONGEST_GAP_S)
        first, last = np.searchsorted(time_s, (start_s, start_s + length_s))
        logged[first:last] = False
    logged[[0, -1]] = True
    return logged
