"""The MATR ageing set: 123 fast-charged LFP cells in three batches, with early discharge curves."""

from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceJob, Split
from packwatch.datasets.public.ageing_cells import RESTORE, lab_cell, read_published
from packwatch.datasets.public.location import public_folder

_FIRST_CURVE_CYCLE = 2
_LAST_CURVE_CYCLE = 100
# The median of three cycles passes over a bad one.
_EARLY_CYCLES, _LATE_CYCLES = np.array([9, 10, 11]), np.array([98, 99, 100])
_INDEX_COLUMNS = ["cell_id", "batch", "split", "cycle_life", "qv_file", "capacity_file"]


def delta_q_features(delta_q_ah: Floats) -> dict[str, float]:
    """Of ΔQ(V), the change in the charge given at each voltage (after Severson et al. 2019)."""
    standard = (delta_q_ah - delta_q_ah.mean()) / delta_q_ah.std()
    lower, upper = np.percentile(delta_q_ah, [25, 75])
    sizes = {
        "variance": delta_q_ah.var(),
        "iqr": upper - lower,
        "minimum": delta_q_ah.min(),
        "skewness": np.mean(standard**3),
        "kurtosis": np.mean(standard**4),
    }
    return {f"delta_q_log_{name}": float(np.log10(abs(size))) for name, size in sizes.items()}


def _import_cell(folder: Path, entry: dict[str, str]) -> Device:
    capacities = read_published(folder / entry["capacity_file"], [0, 1], float, header=False)
    table = pd.DataFrame({"cycle": capacities[0].astype(np.int64), "capacity_ah": capacities[1]})
    wanted = np.append(_EARLY_CYCLES, _LATE_CYCLES) - _FIRST_CURVE_CYCLE
    curves = read_published(folder / entry["qv_file"], wanted.tolist(), float, header=False)
    early, late = np.split(curves[wanted].to_numpy(), 2, axis=1)
    for name, value in delta_q_features(np.median(late, 1) - np.median(early, 1)).items():
        table[name] = np.where(table["cycle"] == _LAST_CURVE_CYCLE, value, np.nan)
    split: Split = "train" if entry["split"] == "train" else "test"
    # Most files stop a cycle short of the end of life, so the life is the published one.
    life_cycles = float(entry["cycle_life"])
    return lab_cell(f"matr-{entry['cell_id']}", table, split, life_cycles, f"matr-{entry['batch']}")


class MatrCells(Settings):
    type: Literal["matr"]

    credit: ClassVar[str] = "MATR cells: Severson, Attia et al., Nature Energy 2019 (CC BY 4.0)."

    def _entries(self) -> list[dict[str, str]]:
        path = public_folder("lab/matr") / "cells.csv"
        index = read_published(path, _INDEX_COLUMNS, str)[_INDEX_COLUMNS].dropna()
        if not index["cycle_life"].str.isdecimal().all():
            raise InputError(path, "a cycle_life is not a whole number", RESTORE)
        return [dict(zip(_INDEX_COLUMNS, row, strict=True)) for row in index.to_numpy()]

    def input_files(self) -> list[Path]:
        return sorted(public_folder("lab/matr").rglob("*.csv"))

    def jobs(self, seed: int) -> list[DeviceJob]:
        folder = public_folder("lab/matr")
        return [partial(_import_cell, folder, entry) for entry in self._entries()]
