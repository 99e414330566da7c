"""The learned state of health, from features and at most the first measured capacity."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.settings import Record, load_record
from packwatch.core.state import State
from packwatch.prediction.life.ensemble import (
    RETRAIN,
    Answer,
    Ensemble,
    EnsembleRecord,
    first_answer,
    load_variants,
    named_ensembles,
)
from packwatch.prediction.life.family import Family, all_feature_names, nearest_family
from packwatch.prediction.life.features import (
    OBSERVED_CAPACITY,
    Inputs,
    all_present,
    as_soh_pct,
    feature_changes,
    feature_columns,
    recent_change,
)
from packwatch.prediction.life.trends import MEDIUM, SHORT, Trend, TrendFilter
from packwatch.telemetry.schema import Cycles

SOH_FILE = "soh.json"

# "anchored" also reads the first measured capacity, and answers wherever it can.
SohVariant = Literal["anchored", "features"]

_NEW_SOH_PCT = 100.0
_SPAN_UNIT_CYCLES = 100.0


class SohFamily(Family):
    variants: dict[SohVariant, EnsembleRecord]


class SohRecord(Record):
    format_version: int = 1
    families: list[SohFamily] = Field(min_length=1)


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
        new_pct = np.full(len(cycles), _NEW_SOH_PCT)
        return {
            "anchored": self._inputs(since_anchor, anchor_pct, columns, anchor_pct),
            # With no capacity to start from, only the features' own levels tell the age.
            "features": self._inputs(since_start, new_pct, columns, since_start.level[..., SHORT]),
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

    def _inputs(
        self, trend: Trend, reference_pct: Floats, columns: list[Floats], levels: Floats
    ) -> Inputs:
        # The length of the log, never the cycle number: a log may begin at any age.
        span = trend.span_cycles.max(axis=1) / _SPAN_UNIT_CYCLES
        changes = [feature_changes(trend), recent_change(trend, MEDIUM), trend.noise]
        values = np.column_stack([*changes, levels, span, np.log1p(span)])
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
            "names": list(self._names),
        }

    def restore(self, state: State) -> None:
        names = state.get("names", self._names), self._names
        self._since_start.restore_named(state["since_start"], *names)
        self._since_anchor.restore_named(state["since_anchor"], *names)
        self._anchor_pct = state["anchor_pct"]


class DeviceSohModel:
    """The part of a model that serves one device."""

    def __init__(
        self, family: SohFamily, variants: dict[SohVariant, Ensemble], widening: float
    ) -> None:
        self.feature_names = family.feature_names
        self._variants, self._widening = variants, widening

    def predict(self, inputs: dict[SohVariant, Inputs]) -> Answer:
        """SOH in per cent, NaN where the features are absent."""
        answer = first_answer(self._variants, inputs)
        return answer._replace(estimate=answer.estimate.widened(self._widening))


class SohModel:
    def __init__(self, record: SohRecord, folder: Path) -> None:
        self.feature_names = all_feature_names(record.families)
        self._families = record.families
        self._variants = [load_variants(each.variants, folder) for each in record.families]

    @classmethod
    def load(cls, folder: Path) -> "SohModel":
        return cls(load_record(SohRecord, folder / SOH_FILE, RETRAIN), folder)

    def ensembles(self) -> dict[str, Ensemble]:
        return named_ensembles(self._variants)

    def for_device(self, nameplate_ah: float, columns: Sequence[str]) -> DeviceSohModel:
        index = nearest_family(self._families, nameplate_ah, columns)
        family = self._families[index]
        return DeviceSohModel(family, self._variants[index], family.widening(nameplate_ah))
