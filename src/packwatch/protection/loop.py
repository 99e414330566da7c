"""The compiled loop that trips and clears rules, sample by sample."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled


class Signal(IntEnum):
    HIGHEST_CELL_V = 0
    LOWEST_CELL_V = 1
    CELL_SPREAD_V = 2
    PACK_V = 3
    HOTTEST_C = 4
    COLDEST_C = 5
    CHARGE_A = 6
    DISCHARGE_A = 7


_SIGNAL_COUNT = len(Signal)

# `sign` turns a lower limit into an upper one; `trip` and `recover` are already multiplied by it.
LIMIT = np.dtype(
    [
        ("signal", "i8"),
        ("sign", "f8"),
        ("trip", "f8"),
        ("recover", "f8"),
        ("samples", "i8"),
        ("delay_ns", "i8"),
        ("hold_ns", "i8"),
        ("latch_trips", "f8"),
    ]
)
STATUS = np.dtype(
    [
        ("active", "?"),
        ("samples_past", "i8"),
        ("past_since_ns", "i8"),
        ("changed_ns", "i8"),
        ("trips", "i8"),
    ]
)

# Trips count as "in a row" unless the pack ran this long after the last one cleared.
_TRIPS_FORGOTTEN_NS = 600 * 10**9


@compiled
def _extremes(values: Floats) -> tuple[float, float, float]:
    """Lowest and highest of the readings that exist, and their sum if all do."""
    lowest, highest, total = np.inf, -np.inf, 0.0
    for value in values:
        total += value
        if value < lowest:
            lowest = value
        if value > highest:
            highest = value
    if lowest > highest:
        return np.nan, np.nan, np.nan
    return lowest, highest, total


@compiled
def _changes(limit: Any, status: Any, reading: float, now_ns: int) -> bool:
    value = limit.sign * reading
    if status.active:
        recovered = value <= limit.recover and value < limit.trip
        held = now_ns - status.changed_ns < limit.hold_ns
        if not recovered or held or status.trips >= limit.latch_trips:
            return False
    elif value < limit.trip:
        status.samples_past = 0
        return False
    else:
        if status.samples_past == 0:
            status.past_since_ns = now_ns
        status.samples_past += 1
        if status.samples_past < limit.samples or now_ns - status.past_since_ns < limit.delay_ns:
            return False
        if status.past_since_ns - status.changed_ns > _TRIPS_FORGOTTEN_NS:
            status.trips = 0
        status.trips += 1
    status.active = not status.active
    status.samples_past = 0
    status.changed_ns = now_ns
    return True


@compiled
def apply_limits(
    time_ns: Ints,
    current_a: Floats,
    cell_v: Floats,
    temp_c: Floats,
    pack_voltage_v: Floats,
    limits: NDArray[np.void],
    statuses: NDArray[np.void],
) -> list[tuple[int, int, bool, int, float]]:
    """Advance `statuses`; give each change as row, rule, now active, trips so far, reading."""
    changes = []
    signals = np.empty(_SIGNAL_COUNT)
    for row in range(len(time_ns)):
        lowest_v, highest_v, total_v = _extremes(cell_v[row])
        coldest_c, hottest_c, _ = _extremes(temp_c[row])
        pack_v = total_v if np.isnan(pack_voltage_v[row]) else pack_voltage_v[row]
        signals[Signal.HIGHEST_CELL_V.value] = highest_v
        signals[Signal.LOWEST_CELL_V.value] = lowest_v
        # Rounded to the microvolt, so that a derived value exactly on its limit compares equal.
        signals[Signal.CELL_SPREAD_V.value] = np.rint((highest_v - lowest_v) * 1e6) / 1e6
        signals[Signal.PACK_V.value] = np.rint(pack_v * 1e6) / 1e6
        signals[Signal.HOTTEST_C.value] = hottest_c
        signals[Signal.COLDEST_C.value] = coldest_c
        signals[Signal.CHARGE_A.value] = current_a[row]
        signals[Signal.DISCHARGE_A.value] = -current_a[row]
        for rule in range(len(limits)):
            limit, status = limits[rule], statuses[rule]
            reading = signals[limit.signal]
            # A missing reading neither trips nor clears.
            if not np.isnan(reading) and _changes(limit, status, reading, time_ns[row]):
                changes.append((row, rule, status.active, status.trips, reading))
    return changes
