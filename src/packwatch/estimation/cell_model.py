"""What is assumed of a cell before any of its data has been seen."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.telemetry.cell_file import CellCurves, load_cell_curves
from packwatch.telemetry.pack import Chemistry

GRID_POINTS = 401
_NOMINAL_V = {"lfp": 3.2, "nmc": 3.7}


@dataclass(frozen=True)
class CellModel:
    """`CellCurves` on a uniform grid of SOC from 0 to 1, in volts."""

    soc: Floats
    ocv_v: Floats  # the mid-line between charge and discharge, strictly rising
    hysteresis_v: Floats  # half-width
    ocv_v_per_k: Floats
    nominal_v: float
    ocv_error_v: float
    staging_error: float
    resistance_v_per_c: float | None

    def ocv_between(self, soc: tuple[float, float]) -> tuple[float, float]:
        lowest_v, highest_v = np.interp(soc, self.soc, self.ocv_v)
        return float(lowest_v), float(highest_v)


@cache
def default_curves(chemistry: Chemistry) -> CellCurves:
    return load_cell_curves(Path(__file__).with_name("defaults") / f"{chemistry}.json", chemistry)


def cell_model_of(curves: CellCurves, chemistry: Chemistry) -> CellModel:
    soc = np.linspace(0.0, 1.0, GRID_POINTS)
    return CellModel(
        soc=soc,
        ocv_v=np.interp(100 * soc, curves.soc_pct, curves.ocv_v),
        hysteresis_v=np.interp(100 * soc, curves.soc_pct, curves.hysteresis_mv) / 1000,
        ocv_v_per_k=np.interp(100 * soc, curves.soc_pct, curves.ocv_mv_per_k) / 1000,
        nominal_v=_NOMINAL_V[chemistry],
        ocv_error_v=curves.ocv_error_mv / 1000,
        staging_error=curves.staging_error_pct / 100,
        resistance_v_per_c=curves.resistance_ohm_ah,
    )


def default_cell_model(chemistry: Chemistry) -> CellModel:
    return cell_model_of(default_curves(chemistry), chemistry)
