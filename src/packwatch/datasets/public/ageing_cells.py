"""What the laboratory ageing sets share: 1.1 Ah LFP cells, fast-cycled to their end of life."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.errors import InputError
from packwatch.datasets.device import Device, DeviceInfo, Split

RESTORE = "Restore the file as it was published"

_NAMEPLATE_AH = 1.1


def read_published(
    path: Path, needed: Sequence[str | int], dtype: type, *, header: bool = True
) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=dtype, header=0 if header else None)
    except (OSError, ValueError) as error:
        raise InputError(path, f"it cannot be read ({error})", RESTORE) from None
    if table.empty or not set(needed) <= set(table):
        cause = f"it needs rows, and the columns {', '.join(map(str, needed))}"
        raise InputError(path, cause, RESTORE)
    return table


def lab_cell(
    name: str,
    table: pd.DataFrame,
    split: Split,
    life_cycles: float | None,
    batch: str | None = None,
) -> Device:
    info = DeviceInfo(
        device_id=name,
        source="laboratory",
        kind="cycles",
        capacity_ah=_NAMEPLATE_AH,
        cell_count=1,
        duty="fast_cycling",
        site=batch,
        split=split,
        life_cycles=life_cycles,
    )
    truth = pd.DataFrame(
        {
            "cycle": table["cycle"],
            "soh_pct": 100 * table["capacity_ah"] / _NAMEPLATE_AH,
            "rul_cycles": ((life_cycles or np.nan) - table["cycle"]).clip(lower=0),
        }
    )
    return Device(info, table, truth)
