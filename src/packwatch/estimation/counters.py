"""Counters of charge and energy (GB/T 34131 6.11.2), on the corrected current."""

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.records import Fields, float_fields

# Charge is in nameplates, and energy in nameplates times volts. `last_` is the present charge or
# discharge, or else the latest. `turned` has flowed the other way since it was at its largest.
TOTALS = float_fields(
    "charged", "discharged", "charged_energy", "discharged_energy", "last_charge",
    "last_discharge", "direction", "turned", "pack_v", "cells", "load_c_rate",
)  # fmt: skip

IDLE_C_RATE = 0.002  # Below this the counters would add up noise.
TURNING_CHARGE = 0.02  # A shorter burst the other way, such as braking, ends no discharge.
LOAD_MEMORY_H = 5 / 60


@compiled
def _follow_run(totals: Fields, charge: float) -> None:
    onward = charge * totals.direction if totals.direction else -abs(charge)
    totals.turned -= onward
    if totals.turned > TURNING_CHARGE or totals.direction == 0:
        totals.direction, totals.turned = np.sign(charge), -totals.turned
        if charge > 0:
            totals.last_charge = 0.0
        else:
            totals.last_discharge = 0.0
    if totals.turned < 0:
        if totals.direction > 0:
            totals.last_charge -= totals.turned
        else:
            totals.last_discharge -= totals.turned
        totals.turned = 0.0


@compiled
def count_charge(totals: Fields, charge: float, hours: float) -> None:
    if hours > 0:
        totals.load_c_rate += (-charge - totals.load_c_rate * hours) / (hours + LOAD_MEMORY_H)
    if abs(charge) <= IDLE_C_RATE * hours:
        return
    energy = abs(charge) * totals.pack_v if np.isfinite(totals.pack_v) else 0.0
    if charge > 0:
        totals.charged += charge
        totals.charged_energy += energy
    else:
        totals.discharged -= charge
        totals.discharged_energy += energy
    _follow_run(totals, charge)
