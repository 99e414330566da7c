"""One device of a dataset: what is known about it, its table and its truth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import pandas as pd

from packwatch.core.events import FaultKind
from packwatch.core.settings import Record
from packwatch.telemetry.cell_file import CellCurves
from packwatch.telemetry.pack import CELLS_PER_MODULE, Chemistry

Source = Literal["field", "laboratory", "injected", "simulated"]
Split = Literal["train", "validation", "test"]
SOURCES: tuple[Source, ...] = ("field", "laboratory", "injected", "simulated")
SPLITS: tuple[Split, ...] = ("train", "validation", "test")
UNSPECIFIED_DUTY = "unspecified"
# Life models learn the cycles to 80 %, so a device whose life ends elsewhere has this truth too.
USUAL_RUL = "rul_to_80_pct_cycles"


class FaultLabel(Record):
    kind: FaultKind
    cell: int | None  # None where no one cell is at fault, or it is not known which
    onset: datetime
    failure: datetime | None  # None: the first threshold stop after the onset
    abrupt: bool = False


class DeviceInfo(Record):
    device_id: str
    source: Source
    kind: Literal["telemetry", "cycles"]
    capacity_ah: float  # nameplate
    chemistry: Chemistry = "lfp"
    cell_count: int
    duty: str
    site: str | None = None
    # The device that this one is a copy of. All injected copies of one log count as one device.
    origin: str | None = None
    # Set where the source has a split of its own, such as a published one.
    split: Split | None = None
    # The cycle at which SOH reached `end_of_life_pct`. None: the device is censored.
    life_cycles: float | None = None
    # Empty: known to be healthy. None: not labelled, so it scores no detector.
    faults: list[FaultLabel] | None = None
    # The table's two cells are the lowest and the highest of `cell_count`.
    extremes_only: bool = False
    # The settings in which this pack's protection differs from its chemistry's.
    protection: dict[str, Any] = {}
    cells_per_module: int = CELLS_PER_MODULE
    cell_curves: CellCurves | None = None  # None: the chemistry's default
    end_of_life_pct: float = 80.0


@dataclass(frozen=True)
class Device:
    """`table` has the telemetry or cycle-table format; `truth` has one row for each of its rows.

    The truth holds whichever of `soc_pct`, `soe_pct`, `soh_pct` and `rul_cycles` are known, with
    NaN in rows where they are not, and `cycle`, the cycles done since new. No model reads it.
    """

    info: DeviceInfo
    table: pd.DataFrame
    truth: pd.DataFrame
    # For the dataset's card: what was assumed, and what the reader left out of the table.
    notes: list[str] = field(default_factory=list)
    rejected_rows: int = 0
    invalid_values: int = 0


# Makes one device when called. It can be pickled, so that devices are built in parallel.
DeviceJob = Callable[[], Device]
