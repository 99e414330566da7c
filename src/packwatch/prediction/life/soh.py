"""The learned state of health, from features and at most the first measured capacity."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.settings import Record, load_record
from packwatch.core.state import State
from packwatch.prediction.life.ensemble import (
    RETRAIN,
    Ensemble,
    EnsembleRecord,
    Estimate,
    first_answer,
)
from packwatch.prediction.life.features import (
    OBSERVED_CAPACITY,
    Inputs,
    all_present,
    as_soh_pct,
    feature_columns,
    feature_inputs,
)
from packwatch.prediction.life.trends import Trend, TrendFilter
from packwatch.telemetry.schema import Cycles

SOH_FILE = "soh.json"

# "anchored" also reads the first measured capacity, and answers wherever it can.
SohVariant = Literal["anchored", "features"]

_NEW_SOH_PCT = 100.0
_SPAN_UNIT_CYCLES = 100.0


class SohRecord(Record):
    format_version: int = 1
    feature_names: list[str]
    variants: dict[SohVariant, EnsembleRecord]


class SohInputs:
    """Follows one device, in training and in service alike."""

    def __init__(self, nameplate_ah: float, feature_names: Sequence[str]) -> None:
        self._nameplate_ah, self._names = nameplate_ah, list(feature_names)
        self._since_start = TrendFilter(len(feature_names))
        self._since_anchor = TrendFilter(len(feature_names))
        self._anchor_pct: float | None = None

    def update(self, cycles: Cycles) -> dict[SohVariant, Inputs]:
        columns = feature_columns(cycles, self._names, self._nameplate_ah)
        anchor_row = self._find_anchor(cycles)
        row = np.arange(len(cycles))
        # A capacity is never an input to its own estimate.
        anchor_pct = np.where(row > anchor_row, self._anchor_pct or np.nan, np.nan)
        since_anchor = self._since_anchor.update(
            cycles.cycle, [np.where(row >= anchor_row, column, np.nan) for column in columns]
        )
        since_start = self._since_start.update(cycles.cycle, columns)
        return {
            "anchored": self._inputs(since_anchor, anchor_pct, columns),
            "features": self._inputs(since_start, np.full(len(cycles), _NEW_SOH_PCT), columns),
        }

    def _find_anchor(self, cycles: Cycles) -> int:
        """The row of the first capacity: before all rows if it has passed, after if to come."""
        if self._anchor_pct is not None:
            return -1
        measured_pct = as_soh_pct(cycles.capacity_ah, self._nameplate_ah)
        rows = np.flatnonzero(np.isfinite(measured_pct))
        if len(rows) == 0:
            return len(cycles)
        self._anchor_pct = float(measured_pct[rows[0]])
        return int(rows[0])

    def _inputs(self, trend: Trend, reference_pct: Floats, columns: list[Floats]) -> Inputs:
        # The length of the log, never the cycle number: a log may begin at any age.
        span = trend.span_cycles.max(axis=1) / _SPAN_UNIT_CYCLES
        values = np.column_stack([feature_inputs(trend), reference_pct, span, np.log1p(span)])
        baseline = reference_pct
        if OBSERVED_CAPACITY in self._names:
            baseline = columns[self._names.index(OBSERVED_CAPACITY)]
            values = np.column_stack([values, baseline])
        return Inputs(values, baseline, all_present(trend) & np.isfinite(values).all(axis=1))

    def state(self) -> State:
        return {
            "since_start": self._since_start.state(),
            "since_anchor": self._since_anchor.state(),
            "anchor_pct": self._anchor_pct,
        }

    def restore(self, state: State) -> None:
        self._since_start.restore(state["since_start"])
        self._since_anchor.restore(state["since_anchor"])
        self._anchor_pct = state["anchor_pct"]


class SohModel:
    def __init__(self, record: SohRecord, folder: Path) -> None:
        self.feature_names = tuple(record.feature_names)
        self._variants = {name: Ensemble(each, folder) for name, each in record.variants.items()}

    @classmethod
    def load(cls, folder: Path) -> "SohModel":
        return cls(load_record(SohRecord, folder / SOH_FILE, RETRAIN), folder)

    def predict(self, inputs: dict[SohVariant, Inputs]) -> Estimate:
        """SOH in per cent, NaN where the features are absent."""
        return first_answer(self._variants, inputs)
