"""The HUST ageing set: 77 LFP cells, with features of the end of each charge."""

from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceJob, Split
from packwatch.datasets.public.ageing_cells import lab_cell, read_published
from packwatch.datasets.public.location import public_folder

# The tests stopped just short of 0.88 Ah, so the last row is the life, unless it is above this.
_CENSORED_ABOVE_AH = 0.89


def _import_cell(path: Path, split: Split) -> Device:
    table = read_published(path, ["capacity"], float).rename(columns={"capacity": "capacity_ah"})
    table = table.replace([np.inf, -np.inf], np.nan)
    table.insert(0, "cycle", np.arange(1, len(table) + 1))
    life_cycles = None if table["capacity_ah"].iloc[-1] > _CENSORED_ABOVE_AH else len(table)
    return lab_cell(f"hust-{path.stem}", table, split, life_cycles)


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
        index = read_published(folder / "cells.csv", ["cell_id", self.published_split], str)
        is_test = index[self.published_split] == "test"
        splits: dict[str, Split] = dict.fromkeys(index["cell_id"][is_test], "test")
        for count, cell in enumerate(index["cell_id"][~is_test], start=1):
            splits[cell] = "train" if count % self.validate_every else "validation"
        return [
            partial(_import_cell, folder / f"{cell}.csv", splits[cell]) for cell in sorted(splits)
        ]
