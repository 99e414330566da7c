"""Fits a cell model to slow charges and discharges, and to any steps of current beside them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.estimation.cell_model import default_curves
from packwatch.estimation.estimator import Estimator
from packwatch.estimation.sweeps import EMPTY_V, SPAN_V, Sweep, find_sweeps
from packwatch.telemetry.cell_file import CellCurves
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Pack, Samples

_SOC_PCT = np.array(
    [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, *range(10, 97, 2), 97, 98, 98.5, 99, 99.5, 100]
)
_REFERENCE_C = 25.0
_USABLE_C = (10.0, 50.0)  # In the cold even a slow sweep is far from rest.
_SAME_TEMPERATURE_C = 4.0
_LEAST_SPAN_C = 15.0
_LARGEST_CAPACITY_MISMATCH = 0.06
# Near the ends, two sweeps differ mostly by where they stopped.
_ALIGNED_SOC_PCT = (10.0, 86.0)
_HYSTERESIS_SOC_PCT = (4.0, 97.0)
_SMOOTHING_PCT = 5.0
_LEAST_RISE_V = 0.0001
_LEAST_HYSTERESIS_MV = 1.0
# Under a steady current the drop exceeds that of a step by the polarisation. Volts for 1 C.
_POLARISATION_V_PER_C = 0.08
# Cells of one make differ less than makes do, but their sensors err as much.
_OCV_ERROR_MV = {"lfp": 4.0, "nmc": 8.0}
_STAGING_ERROR_PCT = {"lfp": 1.5, "nmc": 0.0}


@dataclass(frozen=True)
class Calibration:
    curves: CellCurves
    capacity_ah: float  # of the tested cell
    temperatures_c: list[float]  # of the pairs of sweeps that were used


@dataclass(frozen=True)
class _Loop:
    temp_c: float
    capacity: float  # in nameplates
    ocv_v: Floats
    hysteresis_v: Floats


def _loop(down: Sweep, up: Sweep, drop_v_per_c: float, empty_v: float) -> _Loop:
    above_empty = np.argmax(down.voltage_v >= empty_v)
    unused = down.charge[above_empty] / down.charge[-1]
    shares = unused + (1 - unused) * _SOC_PCT / 100
    down_v, up_v = (
        np.interp(shares * s.charge[-1], s.charge, s.voltage_v - drop_v_per_c * s.c_rate)
        for s in (down, up)
    )
    capacity = (1 - unused) * down.charge[-1]
    return _Loop((down.temp_c + up.temp_c) / 2, capacity, (up_v + down_v) / 2, (up_v - down_v) / 2)


def _pairs(sweeps: list[Sweep]) -> list[tuple[Sweep, Sweep]]:
    """Each discharge with the charge nearest to it in temperature, of a like capacity."""
    pairs = []
    for down in (s for s in sweeps if not s.charging and _USABLE_C[0] <= s.temp_c <= _USABLE_C[1]):
        apart = [
            (abs(up.temp_c - down.temp_c), index)
            for index, up in enumerate(sweeps)
            if up.charging and abs(up.charge[-1] / down.charge[-1] - 1) < _LARGEST_CAPACITY_MISMATCH
        ]
        if apart and min(apart)[0] <= _SAME_TEMPERATURE_C:
            pairs.append((down, sweeps[min(apart)[1]]))
    return pairs


def _held_outside(values: Floats, soc_pct: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(_SOC_PCT.clip(*soc_pct), _SOC_PCT, values))


def _ocv_v_per_k(loops: list[_Loop], chemistry: Chemistry) -> Floats:
    temperatures_c = [loop.temp_c for loop in loops]
    if np.ptp(temperatures_c) < _LEAST_SPAN_C:
        default = default_curves(chemistry)
        return np.asarray(np.interp(_SOC_PCT, default.soc_pct, default.ocv_mv_per_k) / 1000)
    slopes = np.polyfit(temperatures_c, np.array([loop.ocv_v for loop in loops]), 1)[0]
    weights = np.exp(-(((_SOC_PCT[:, None] - _SOC_PCT) / _SMOOTHING_PCT) ** 2) / 2)
    return np.asarray(weights @ _held_outside(slopes, _ALIGNED_SOC_PCT) / weights.sum(axis=1))


def _resistance_ohm_ah(tests: Sequence[tuple[Pack, Samples]]) -> float | None:
    found = np.array([Estimator(p).update(s).columns["resistance_mohm"][-1] for p, s in tests])
    found = found[np.isfinite(found)]
    return (
        round(float(np.median(found)) * tests[0][0].capacity_ah / 1000, 4) if found.size else None
    )


def _no_sweeps(sweeps: list[Sweep], chemistry: Chemistry, place: str) -> InputError:
    charges = sum(sweep.charging for sweep in sweeps)
    cause = (
        "there is no pair of a slow, full charge and discharge "
        f"(charges found: {charges}; discharges: {len(sweeps) - charges})"
    )
    cure = (
        "Give one of each at C/5 or slower, from below {} V to above {} V, of one capacity and at "
        "one temperature between {:g} and {:g} °C; and check the nameplate and the current's sign"
    )
    return InputError(place, cause, cure.format(*SPAN_V[chemistry], *_USABLE_C))


def calibrate(tests: Sequence[tuple[Pack, Samples]], place: str) -> Calibration:
    """All tests are of one type of cell."""
    nameplate_ah, chemistry = tests[0][0].capacity_ah, tests[0][0].chemistry
    sweeps = [each for _, log in tests for each in find_sweeps(log, nameplate_ah, chemistry)]
    pairs = _pairs(sweeps)
    if not pairs:
        raise _no_sweeps(sweeps, chemistry, place)
    resistance_ohm_ah = _resistance_ohm_ah(tests)
    drop_v_per_c = (resistance_ohm_ah or 0.0) + _POLARISATION_V_PER_C
    loops = [_loop(down, up, drop_v_per_c, EMPTY_V[chemistry]) for down, up in pairs]
    nearest = min(loops, key=lambda loop: abs(loop.temp_c - _REFERENCE_C))
    ocv_v_per_k = _ocv_v_per_k(loops, chemistry)
    ocv_v = nearest.ocv_v - ocv_v_per_k * (nearest.temp_c - _REFERENCE_C)
    ramp_v = _LEAST_RISE_V * np.arange(len(ocv_v))
    ocv_v = np.maximum.accumulate((ocv_v - ramp_v).round(4)) + ramp_v
    hysteresis_mv = 1000 * _held_outside(nearest.hysteresis_v, _HYSTERESIS_SOC_PCT)
    try:
        curves = CellCurves(
            soc_pct=tuple(_SOC_PCT.tolist()),
            ocv_v=tuple(ocv_v.round(4).tolist()),
            hysteresis_mv=tuple(hysteresis_mv.clip(min=_LEAST_HYSTERESIS_MV).round(1).tolist()),
            ocv_mv_per_k=tuple((1000 * ocv_v_per_k).round(3).tolist()),
            ocv_error_mv=_OCV_ERROR_MV[chemistry],
            staging_error_pct=_STAGING_ERROR_PCT[chemistry],
            resistance_ohm_ah=resistance_ohm_ah,
        )
    except ValueError as error:
        cure = "Give tests of one type of cell, with voltages in the right unit"
        raise InputError(place, f"the fit is not that of a cell ({error})", cure) from None
    temperatures_c = sorted({round(loop.temp_c) for loop in loops})
    return Calibration(curves, nearest.capacity * nameplate_ah, [*map(float, temperatures_c)])
