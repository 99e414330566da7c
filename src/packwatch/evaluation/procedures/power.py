"""GB/T 38661 Annex D: the state of power against pulses of constant power."""

from itertools import product

import numpy as np

from packwatch.datasets.simulator.plan import S_PER_H
from packwatch.estimation.power import PULSE_S, limits_of
from packwatch.evaluation.procedures.bench import (
    NAMEPLATE_AH,
    REST_S,
    TEMPERATURES_C,
    Bench,
    Result,
    Schedule,
    cell_voltages,
    estimate_after_setting,
    steady,
)
from packwatch.evaluation.procedures.soc import usable_capacity_ah
from packwatch.protection.profile import Profile

# At the default 1 C the current would limit nearly every pulse, and leave nothing to estimate.
_PROFILE = Profile(cell_low_stop_v=2.7, cell_high_stop_v=3.55, current_derate_i10=30)
_LIMITS = limits_of(_PROFILE)
_SOC_POINTS_PCT = (15, 50, 85)
_DESCENT_A = 0.5 * NAMEPLATE_AH
_SECONDS = round(PULSE_S)
_BISECTIONS = 9


def _peak_power_kw(bench: Bench, before: Schedule, direction: int) -> float:
    """Bisection takes the place of the curve that D.2 j fits through five pulses."""
    pack_v = np.full(_SECONDS, cell_voltages(bench.run(before))[-1].sum())
    largest_a = _LIMITS.c_rate * NAMEPLATE_AH
    held_w, failed_w = 0.0, 1.2 * largest_a * pack_v[0]
    for _ in range(_BISECTIONS):
        power_w = (held_w + failed_w) / 2
        # Each pulse's voltages set the next one's currents, so the power comes to be constant.
        current_a = direction * power_w / pack_v
        device = bench.run(np.vstack([before, np.column_stack([np.ones(_SECONDS), current_a])]))
        cell_v = cell_voltages(device)[-_SECONDS:]
        delivered = np.allclose(device.truth["current_a"].to_numpy()[-_SECONDS:], current_a)
        if delivered:
            pack_v = cell_v.sum(axis=1)
        within = _LIMITS.lowest_v <= cell_v.min() and cell_v.max() <= _LIMITS.highest_v
        if delivered and within and power_w / pack_v.min() <= largest_a:
            held_w = power_w
        else:
            failed_w = power_w
    return float(held_w + failed_w) / 2 / 1000


def _error_pct(bench: Bench, soc_pct: float, direction: int) -> float:
    drawn_ah = (1 - soc_pct / 100) * usable_capacity_ah(bench.seed)
    descent = steady(drawn_ah / _DESCENT_A * S_PER_H, -_DESCENT_A)
    before = np.vstack([steady(REST_S), descent, steady(REST_S)])
    columns = estimate_after_setting(bench.run(before), REST_S, 100, _PROFILE)
    estimate_kw = columns["sop_charge_kw" if direction > 0 else "sop_discharge_kw"][-1]
    return float(100 * abs(estimate_kw / _peak_power_kw(bench, before, direction) - 1))


def state_of_power(seed: int, temperatures_c: tuple[float, ...] = TEMPERATURES_C) -> list[Result]:
    """The worst error over the SOC points."""
    return [
        Result(
            clause="GB/T 38661 D.2",
            test=f"SOP error, {name}, {ambient_c:g} °C",
            measured=max(
                _error_pct(Bench(seed, ambient_c, start_soc_pct=100), soc_pct, direction)
                for soc_pct in _SOC_POINTS_PCT
            ),
            unit="%",
            limit=None,
        )
        for (name, direction), ambient_c in product(
            (("discharge", -1), ("charge", 1)), temperatures_c
        )
    ]
