"""The HUST ageing set: 77 LFP cells, with features of the end of each charge."""

from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from packwatch.core.errors import InputError
from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceInfo, DeviceJob, Split
from packwatch.datasets.public.location import public_folder

_NAMEPLATE_AH = 1.1
# The tests stopped just short of 0.88 Ah, so the last row is the life, unless it is above this.
_CENSORED_ABOVE_AH = 0.89


def _read(path: Path, needed: list[str], dtype: type) -> pd.DataFrame:
    cure = "Restore the file as it was published"
    try:
        table = pd.read_csv(path, dtype=dtype)
    except (OSError, ValueError) as error:
        raise InputError(path, f"it cannot be read ({error})", cure) from None
    if table.empty or not set(needed) <= set(table):
        raise InputError(path, f"it needs rows, and the columns {', '.join(needed)}", cure)
    return table


def _import_cell(path: Path, split: Split) -> Device:
    table = _read(path, ["capacity"], float).rename(columns={"capacity": "capacity_ah"})
    table = table.replace([np.inf, -np.inf], np.nan)
    table.insert(0, "cycle", np.arange(1, len(table) + 1))
    life_cycles = None if table["capacity_ah"].iloc[-1] > _CENSORED_ABOVE_AH else len(table)
    info = DeviceInfo(
        device_id=f"hust-{path.stem}",
        source="laboratory",
        kind="cycles",
        capacity_ah=_NAMEPLATE_AH,
        cell_count=1,
        duty="fast_cycling",
        split=split,
        life_cycles=life_cycles,
    )
    truth = pd.DataFrame(
        {
            "cycle": table["cycle"],
            "soh_pct": 100 * table["capacity_ah"] / _NAMEPLATE_AH,
            "rul_cycles": (life_cycles or np.nan) - table["cycle"],
        }
    )
    return Device(info, table, truth)


class HustCells(Settings):
    type: Literal["hust"]
    published_split: Literal["soh_split", "rul_split"]
    # The published splits have no validation cells, so every n-th training cell becomes one.
    validate_every: int = Field(6, ge=2)

    credit: ClassVar[str] = (
        "HUST cells: Ma et al., Energy Environ. Sci. 2022 (CC BY 4.0); "
        "charge features by Wang et al., PINN4SOH, 2024."
    )

    def input_files(self) -> list[Path]:
        return sorted(public_folder("lab/hust").glob("*.csv"))

    def jobs(self, seed: int) -> list[DeviceJob]:
        folder = public_folder("lab/hust")
        index = _read(folder / "cells.csv", ["cell_id", self.published_split], str)
        is_test = index[self.published_split] == "test"
        splits: dict[str, Split] = dict.fromkeys(index["cell_id"][is_test], "test")
        for count, cell in enumerate(index["cell_id"][~is_test], start=1):
            splits[cell] = "train" if count % self.validate_every else "validation"
        return [
            partial(_import_cell, folder / f"{cell}.csv", splits[cell]) for cell in sorted(splits)
        ]
