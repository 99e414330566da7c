"""Calendar ageing of 3 Ah LFP cells in 17 storage conditions, each the mean of three cells."""

from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import pandas as pd

from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceInfo, DeviceJob
from packwatch.datasets.public.catalogue import PUBLIC_SETS
from packwatch.datasets.public.location import public_folder
from packwatch.telemetry.tables.small import read_small_table

_NAMEPLATE_AH = 3.0
_NUMBERS = (
    *("checkup_index", "capacity_ah", "elapsed_days"),
    *("temperature_c", "storage_soc_fraction", "resistance_dc_ohm"),
)


def _import_condition(condition: str, checkups: pd.DataFrame) -> Device:
    """The cells were stored, not cycled: `cycle` counts check-ups, and there is no cycle life."""
    checkups = checkups.sort_values("checkup_index", ignore_index=True)
    table = pd.DataFrame(
        {
            "cycle": checkups["checkup_index"].astype("int64") + 1,
            "capacity_ah": checkups["capacity_ah"],
            "elapsed_days": checkups["elapsed_days"],
            "temp_c": checkups["temperature_c"],
            "storage_soc_pct": 100 * checkups["storage_soc_fraction"],
            "resistance_ah_mohm": 1000 * _NAMEPLATE_AH * checkups["resistance_dc_ohm"],
        }
    )
    info = DeviceInfo(
        device_id=f"naumann-{condition.removeprefix('NAUMANN_CAL_')}",
        source="laboratory",
        kind="cycles",
        capacity_ah=_NAMEPLATE_AH,
        cell_count=1,
        duty="storage",
    )
    truth = table[["cycle"]].assign(soh_pct=100 * table["capacity_ah"] / _NAMEPLATE_AH)
    return Device(info, table, truth, notes=["Each row is a check-up, the mean of three cells."])


class NaumannCells(Settings):
    type: Literal["naumann"]

    credit: ClassVar[str] = PUBLIC_SETS["naumann"].credit_line

    def input_files(self) -> list[Path]:
        return [public_folder("lab/naumann") / "naumann_calendar_observations.csv"]

    def jobs(self, seed: int) -> list[DeviceJob]:
        names = ("condition_id", *_NUMBERS)
        table = read_small_table(self.input_files()[0], dict.fromkeys(names, ()), names)
        rows = pd.DataFrame({name: table.numbers(name) for name in _NUMBERS})
        conditions = rows.groupby(pd.Series(table.text("condition_id")))
        return [partial(_import_condition, str(name), group) for name, group in conditions]
