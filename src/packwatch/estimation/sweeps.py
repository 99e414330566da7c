"""Finds the slow, full charges and discharges in a cell's test log."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from packwatch.core.arrays import NS_PER_H, Floats
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Samples

FASTEST_C_RATE = 0.21
_IDLE_C_RATE = 0.004
_LEAST_CHARGE = 0.5  # of the nameplate
_LEAST_ROWS = 50
_LONGEST_STEP_H = 1.0
_LARGEST_STEP_CHARGE = 0.03
_ROOM_C = 25.0

# Nameplates are given down to these voltages; some tests go further.
EMPTY_V: dict[Chemistry, float] = {"lfp": 2.5, "nmc": 3.0}
# A sweep is full if it reaches below the first and above the second.
SPAN_V: dict[Chemistry, tuple[float, float]] = {"lfp": (2.95, 3.38), "nmc": (3.3, 4.05)}


@dataclass(frozen=True)
class Sweep:
    charging: bool
    charge: Floats  # in nameplates, rising from 0 at the sweep's empty end
    voltage_v: Floats
    c_rate: Floats
    temp_c: float


def _mean_temperature_c(samples: Samples) -> float:
    for readings in (samples.temp_c, samples.ambient_c):
        if np.isfinite(readings).any():
            return float(np.nanmean(readings))
    return _ROOM_C


def find_sweeps(samples: Samples, nameplate_ah: float, chemistry: Chemistry) -> list[Sweep]:
    """A sweep may pause. It ends where the current turns, or where rows are missing."""
    c_rate, voltage_v = samples.current_a / nameplate_ah, samples.cell_v.mean(axis=1)
    read = np.flatnonzero(np.isfinite(c_rate) & np.isfinite(voltage_v))
    hours = np.diff(samples.time_ns[read], prepend=samples.time_ns[read[:1]]) / NS_PER_H
    loaded = np.abs(c_rate[read]) > _IDLE_C_RATE
    rows, hours = read[loaded], hours[loaded]
    moved = c_rate[rows] * hours
    breaks = (hours > _LONGEST_STEP_H) | (np.abs(moved) > _LARGEST_STEP_CHARGE)
    breaks[1:] |= np.diff(np.sign(c_rate[rows])) != 0
    lowest_v, highest_v = SPAN_V[chemistry]
    sweeps = []
    for start, stop in pairwise([0, *np.flatnonzero(breaks), len(rows)]):
        if stop - start < _LEAST_ROWS:
            continue
        part, charging = rows[start:stop], bool(moved[start + 1] > 0)
        charge = np.append(0.0, np.cumsum(moved[start + 1 : stop]))
        slow = np.median(np.abs(c_rate[part])) <= FASTEST_C_RATE
        full = voltage_v[part].min() < lowest_v and voltage_v[part].max() > highest_v
        if slow and full and abs(charge[-1]) >= _LEAST_CHARGE:
            temp_c = _mean_temperature_c(samples[part[0] : part[-1] + 1])
            part, charge = (part, charge) if charging else (part[::-1], charge[::-1] - charge[-1])
            sweeps.append(Sweep(charging, charge, voltage_v[part], c_rate[part], temp_c))
    return sweeps
