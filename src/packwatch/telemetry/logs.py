"""What the readers give for one device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from packwatch.core.settings import Record
from packwatch.core.state import State
from packwatch.telemetry.schema import Cycles, Samples

# Begins an assumption that the data speaks against, which the commands show prominently.
DOUBT = "Doubtful: "


class TelemetryQuality(Record):
    """Counts are of the rows that were kept. Those given for each column leave out the zeros."""

    rows: int
    rejected_rows: int = 0
    repeated_rows: int = 0  # the same time and readings again, as in overlapping exports
    start: str | None = None
    end: str | None = None
    period_s: float | None = None  # the median step
    gaps: int = 0
    longest_gap_s: float = 0.0
    coverage_pct: float | None = None  # the share of the time that lies outside gaps
    missing_values: dict[str, int] = {}
    invalid_values: dict[str, int] = {}
    stuck_values: dict[str, int] = {}
    # Pack voltage less the sum of the cells, in the rows that have them all.
    sum_mismatch_mean_v: float | None = None
    sum_mismatch_max_v: float | None = None


class CycleQuality(Record):
    rows: int
    rejected_rows: int = 0
    repeated_rows: int = 0
    first_cycle: int
    last_cycle: int
    missing_cycles: int = 0
    missing_values: dict[str, int] = {}
    invalid_values: dict[str, int] = {}


@dataclass(frozen=True)
class Bookmark:
    """Where a later reading can go on from, if no row up to `next_ns` has changed by then."""

    rows: int  # before it; no chunk spans it
    next_ns: int  # the time of the row after it, on which the cleaning of the one before depends
    state: State


@dataclass(frozen=True)
class TelemetryLog:
    device_id: str
    cell_numbers: tuple[int, ...]
    probe_numbers: tuple[int, ...]
    extremes_only: bool  # the two cells are the lowest and the highest, in that order
    timezone: str | None  # None: the log's own clock, in no known zone
    rows: int
    # Each call starts again, and yields bounded pieces in time order while the logs are open.
    chunks: Callable[[], Iterator[Samples]]
    assumptions: list[str]
    quality: TelemetryQuality
    rejected: pd.DataFrame  # file, row, reason, text
    signals: tuple[str, ...] = ()  # the keys of `Samples.signals`
    resumed: bool = False  # `chunks` start at a bookmark, while all else is of the whole log
    bookmarks: list[Bookmark] = field(default_factory=list)


@dataclass(frozen=True)
class CycleLog:
    device_id: str
    cycles: Cycles
    assumptions: list[str]
    quality: CycleQuality
    rejected: pd.DataFrame
