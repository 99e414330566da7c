"""From a cycle table's columns to what the models read."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.prediction.life.trends import LONG, MEMORY_CYCLES, SHORT, Trend
from packwatch.telemetry.schema import Cycles
from packwatch.telemetry.tables.small import name_key

# In these features the monitor passes the estimator's capacity, and the whole width of its
# 90 % interval in points of SOH.
OBSERVED_CAPACITY = "observed_capacity_ah"
OBSERVED_CAPACITY_WIDTH = "observed_capacity_width_pct"
# These turn cycles into days and energy. Each is that of one cycle.
CYCLE_DURATION = "cycle_duration_h"
CYCLE_ENERGY = "cycle_energy_kwh"

STALE_CYCLES = 100  # a series with no reading for longer counts as absent

# Outside this, a capacity is a failed or interrupted measurement.
_CREDIBLE_SOH_PCT = (5.0, 200.0)


class Inputs(NamedTuple):
    """What an ensemble reads."""

    values: Floats  # rows by inputs
    baseline: Floats  # the answer without learning, in the units of the target
    usable: Bools  # the rows that have all they need


_key = lru_cache(maxsize=1024)(name_key)


def shared_count(names: Sequence[str], others: Sequence[str]) -> int:
    """How many names both have, whatever their case and spacing."""
    return len({_key(name) for name in names} & {_key(name) for name in others})


def as_soh_pct(capacity_ah: Floats, nameplate_ah: float) -> Floats:
    soh_pct = 100.0 * capacity_ah / nameplate_ah
    lowest, highest = _CREDIBLE_SOH_PCT
    return np.where((soh_pct >= lowest) & (soh_pct <= highest), soh_pct, np.nan)


def feature_column(cycles: Cycles, name: str, nameplate_ah: float) -> Floats:
    """NaN if absent. The observed capacity comes as SOH, so that it suits packs of any size."""
    values = cycles.features.get(name)
    if values is None:
        alike = (each for other, each in cycles.features.items() if _key(other) == _key(name))
        values = next(alike, np.full(len(cycles), np.nan))
    return as_soh_pct(values, nameplate_ah) if name == OBSERVED_CAPACITY else values


def feature_columns(cycles: Cycles, names: Sequence[str], nameplate_ah: float) -> list[Floats]:
    return [feature_column(cycles, name, nameplate_ah) for name in names]


def recent_change(trend: Trend, memory: int) -> Floats:
    """The change over a memory, or over the log if that is shorter: calmer than a slope."""
    cycles = np.minimum(trend.span_cycles, MEMORY_CYCLES[memory])
    change: Floats = np.nan_to_num(trend.slope[..., memory]) * cycles
    return change


def feature_changes(trend: Trend) -> Floats:
    """Free of each device's own offsets, by which a model would learn to tell devices apart."""
    return np.hstack([trend.level[..., SHORT] - trend.start, recent_change(trend, LONG)])


def all_present(trend: Trend) -> Bools:
    return np.asarray((trend.idle_cycles <= STALE_CYCLES).all(axis=1))
