"""GB/T 38661 Annex B, the drift of SOC, and Annex C, its recovery from a wrong value."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.datasets.simulator.plan import S_PER_H
from packwatch.evaluation.procedures.bench import (
    DRIVE_CYCLES,
    NAMEPLATE_AH,
    REST_S,
    TEMPERATURES_C,
    Bench,
    DriveCycle,
    Result,
    Schedule,
    charge_ah,
    drive_cycle,
    estimate_after_setting,
    length_s,
    steady,
)

_DRIFT_LIMIT_POINTS = 5.0  # 5.5
_DRIFT_ROUNDS, _RECOVERY_ROUNDS = 10, 3
_CHARGE_A = 0.5 * NAMEPLATE_AH
_PEAK_A = 1.5 * NAMEPLATE_AH
_REST = steady(REST_S)
# B.2 lets the maker choose the currents. The pack's own limits end each of these.
_FILL = np.vstack([steady(3 * S_PER_H, _CHARGE_A), _REST])
_EMPTY = np.vstack([steady(3.5 * S_PER_H, -NAMEPLATE_AH / 3), _REST])
_CAPACITY_ROUNDS, _CAPACITY_PERIOD_S = 3, 5


class _Case(NamedTuple):
    clause: str
    start_pct: float
    told_pct: float
    lowest_pct: float = 30
    highest_pct: float = 80


RECOVERIES = (
    _Case("C.2.1", start_pct=90, told_pct=75, highest_pct=95),
    _Case("C.2.2.1", start_pct=75, told_pct=90),
    _Case("C.2.2.2", start_pct=75, told_pct=60),
    _Case("C.2.2.3", start_pct=35, told_pct=50),
    _Case("C.2.2.4", start_pct=35, told_pct=20),
    _Case("C.2.3", start_pct=20, told_pct=35, lowest_pct=5),
)


@cache
def usable_capacity_ah(seed: int) -> float:
    """B.2: the mean of three discharges at room temperature."""
    schedule = np.vstack([_FILL, _EMPTY] * _CAPACITY_ROUNDS)
    current_a = Bench(seed, period_s=_CAPACITY_PERIOD_S).run(schedule).truth["current_a"]
    return float(-current_a.clip(upper=0).sum() * _CAPACITY_PERIOD_S / S_PER_H / _CAPACITY_ROUNDS)


def _drive(cycle: DriveCycle, drawn_ah: float, whole_cycles: bool) -> Schedule:
    one = drive_cycle(cycle, _PEAK_A)
    cycles = int(drawn_ah / -charge_ah(one))
    if whole_cycles:
        return np.tile(one, (cycles, 1))
    steps = np.tile(one, (cycles + 1, 1))
    return steps[: np.argmax(np.cumsum(steps.prod(axis=1)) <= -drawn_ah * S_PER_H) + 1]


def _rounds(
    case: _Case, cycle: DriveCycle, capacity_ah: float, count: int, whole_cycles: bool
) -> Schedule:
    parts, soc_pct = [], case.start_pct
    for _ in range(count):
        drive = _drive(cycle, (soc_pct - case.lowest_pct) / 100 * capacity_ah, whole_cycles)
        needed_ah = (case.highest_pct - soc_pct) / 100 * capacity_ah - charge_ah(drive)
        parts += [drive, _REST, steady(needed_ah / _CHARGE_A * S_PER_H, _CHARGE_A), _REST]
        soc_pct = case.highest_pct
    return np.vstack(parts)


def _errors(bench: Bench, case: _Case, cycle: DriveCycle, drift: bool) -> Floats:
    """Each second from when SOC is overwritten, against the tester's own count of charge."""
    capacity_ah = usable_capacity_ah(bench.seed)
    # B.1.2: the pack has been through the capacity test, of which the last round is kept here.
    before = np.vstack([_FILL, _EMPTY, _FILL])
    descent = np.vstack([steady((1 - case.start_pct / 100) * S_PER_H, -capacity_ah), _REST])
    count = _DRIFT_ROUNDS if drift else _RECOVERY_ROUNDS
    device = bench.run(
        np.vstack([before, descent, _rounds(case, cycle, capacity_ah, count, drift)])
    )
    full_row = length_s(before)
    told_row = full_row if drift else full_row + length_s(descent)
    moved_ah = np.cumsum(device.truth["current_a"].to_numpy()[full_row:]) / S_PER_H
    true_pct = 100 * (1 + moved_ah[told_row - full_row :] / capacity_ah)
    estimate_pct = estimate_after_setting(device, told_row, case.told_pct)["soc_pct"]
    return np.asarray(np.abs(estimate_pct - true_pct))


def soc_drift(seed: int, temperatures_c: tuple[float, ...] = TEMPERATURES_C) -> list[Result]:
    case = _Case("B.3", start_pct=80, told_pct=100)
    return [
        Result(
            clause="GB/T 38661 5.5, B.3",
            test=f"SOC error after ten rounds, {cycle}, {ambient_c:g} °C",
            measured=_errors(Bench(seed, ambient_c), case, cycle, drift=True)[-1],
            unit="points",
            limit=_DRIFT_LIMIT_POINTS,
        )
        for cycle, ambient_c in product(DRIVE_CYCLES, temperatures_c)
    ]


def soc_recovery(seed: int, temperatures_c: tuple[float, ...] = TEMPERATURES_C) -> list[Result]:
    """The worst of each case over both drive cycles and all temperatures."""
    results = []
    for case in RECOVERIES:
        runs = [
            _errors(Bench(seed, ambient_c), case, cycle, drift=False)
            for cycle, ambient_c in product(DRIVE_CYCLES, temperatures_c)
        ]
        first_within_s = [np.argmax(np.append(run, 0) <= _DRIFT_LIMIT_POINTS) for run in runs]
        told = f"Told {case.told_pct:g} % at {case.start_pct:g} %"
        results += [
            Result(
                clause=f"GB/T 38661 {case.clause}",
                test=f"{told}: {figure}",
                measured=measured,
                unit=unit,
                limit=None,
            )
            for figure, measured, unit in (
                ("time until within 5 points", float(max(first_within_s)) / S_PER_H, "h"),
                ("SOC error at the end", max(run[-1] for run in runs), "points"),
            )
        ]
    return results
