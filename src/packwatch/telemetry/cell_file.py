"""The cell-model file, which `packwatch calibrate` writes and a pack description can name."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packwatch.core.errors import InputError
from packwatch.core.settings import Record, load_record
from packwatch.telemetry.pack import Chemistry


@dataclass(frozen=True)
class CellCurves:
    """The first four have one value for each point, at 25 C, and are joined by straight lines."""

    soc_pct: tuple[float, ...]
    ocv_v: tuple[float, ...]  # the mid-line between charge and discharge
    hysteresis_mv: tuple[float, ...]  # half-width
    ocv_mv_per_k: tuple[float, ...]
    ocv_error_mv: float  # how far the monitored cells may lie from the mid-line (1 sigma)
    staging_error_pct: float  # and how far, in SOC, their step on the plateau may lie from this one
    resistance_ohm_ah: float | None = None  # times the nameplate, at 25 C

    def __post_init__(self) -> None:
        curves = (self.soc_pct, self.ocv_v, self.hysteresis_mv, self.ocv_mv_per_k)
        if len({len(curve) for curve in curves}) > 1:
            raise ValueError("the curves differ in length")
        if not all(np.isfinite(curve).all() for curve in curves):
            raise ValueError("a curve holds a value that is not a number")
        if self.soc_pct[:1] + self.soc_pct[-1:] != (0, 100) or min(np.diff(self.soc_pct)) <= 0:
            raise ValueError("soc_pct must rise from 0 to 100")
        if min(np.diff(self.ocv_v)) <= 0:
            raise ValueError("ocv_v must rise")
        resistance = 0.0 if self.resistance_ohm_ah is None else self.resistance_ohm_ah
        for name, values, least, most in (
            ("ocv_v", self.ocv_v, 1.5, 4.6),
            ("hysteresis_mv", self.hysteresis_mv, 0, 200),
            ("ocv_mv_per_k", self.ocv_mv_per_k, -2, 2),
            ("ocv_error_mv", (self.ocv_error_mv,), 1, 100),
            ("staging_error_pct", (self.staging_error_pct,), 0, 10),
            ("resistance_ohm_ah", (resistance,), 0, 1),
        ):
            if not all(least <= value <= most for value in values):
                raise ValueError(f"{name} must lie between {least} and {most}")


class CellFile(Record):
    format_version: int = 1
    chemistry: Chemistry
    source: str  # what it was fitted to
    curves: CellCurves


def load_cell_curves(path: Path, chemistry: Chemistry) -> CellCurves:
    file = load_record(CellFile, path, "Make it with `packwatch calibrate`")
    if file.chemistry != chemistry:
        cause = f"it models an {file.chemistry.upper()} cell, and the pack is {chemistry.upper()}"
        raise InputError(path, cause, "Correct chemistry or cell_model in the pack description")
    return file.curves
