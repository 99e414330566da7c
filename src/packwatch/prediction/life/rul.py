"""The learned remaining life, from the history of SOH and any features."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Bools, Floats
from packwatch.core.settings import Record, load_record
from packwatch.prediction.life.early import EarlyLife
from packwatch.prediction.life.ensemble import (
    RETRAIN,
    Answer,
    Ensemble,
    EnsembleRecord,
    Estimate,
    first_answer,
    load_variants,
    named_ensembles,
)
from packwatch.prediction.life.family import Family, all_feature_names, nearest_family
from packwatch.prediction.life.features import Inputs, all_present, feature_changes, recent_change
from packwatch.prediction.life.history import History, history_inputs
from packwatch.prediction.life.law import LawForecast, from_target, to_target
from packwatch.prediction.life.trends import MEDIUM

RUL_FILE = "rul.json"

# Intervals widen with a forecast life that few training devices reached.
_RARITY_POWER, _MOST_LONG_LIFE_WIDENING = 1.5, 2.0

# "unmeasured" reads features alone, for a history that only the SOH model gives.
RulVariant = Literal["unmeasured", "features", "history"]


class RulFamily(Family):
    rolling_names: list[str]  # the features that are measured throughout a life
    early: EarlyLife | None
    long_life_cycles: float = Field(gt=0)  # few training devices lived longer
    variants: dict[RulVariant, EnsembleRecord]


class RulRecord(Record):
    format_version: int = 1
    families: list[RulFamily] = Field(min_length=1)


class Foretold(NamedTuple):
    """For each row, the latest answer of the early-life model."""

    life_cycles: Floats
    at_cycle: Floats


def rul_inputs(
    history: History, law: LawForecast, early_life_cycles: Floats | None, modelled: Bools
) -> dict[RulVariant, Inputs]:
    """For rows whose history is long enough. `modelled` marks those that the SOH model gave."""
    alone, features = history_inputs(history, law), feature_changes(history.features)
    columns = [alone, features]
    if early_life_cycles is not None:
        columns.append(np.log(early_life_cycles / np.maximum(history.cycle, 1.0))[:, None])
    together = np.hstack(columns)
    finer = [recent_change(history.features, MEDIUM), history.features.noise]
    bare = np.column_stack([history.soh.start, history.age_inputs(), features, *finer])
    present = all_present(history.features)
    return {
        "unmeasured": Inputs(bare, np.zeros(len(bare)), present & modelled),
        "features": Inputs(together, law.mean, present & np.isfinite(together).all(axis=1)),
        "history": Inputs(alone, law.mean, np.ones(len(alone), np.bool_)),
    }


class DeviceRulModel:
    """The part of a model that serves one device."""

    def __init__(
        self, family: RulFamily, variants: dict[RulVariant, Ensemble], widening: float
    ) -> None:
        self.feature_names = family.feature_names
        self.rolling_names, self.early = family.rolling_names, family.early
        self._variants, self._widening = variants, widening
        self._long_life_cycles = family.long_life_cycles

    def predict(
        self, history: History, law: LawForecast, foretold: Foretold, modelled: Bools
    ) -> Answer:
        """To the usual end of life, on the scale of `to_target`."""
        inputs = rul_inputs(history, law, foretold.life_cycles if self.early else None, modelled)
        answer = first_answer(self._variants, inputs)
        target = answer.estimate
        if self.early:
            # The early model answers at first, and hands over as the history doubles in length.
            share = np.nan_to_num(np.clip(2 - history.cycle / foretold.at_cycle, 0, 1))
            lives = np.outer([1.0, *self.early.interval_shares], foretold.life_cycles)
            early = to_target(np.maximum(lives - history.cycle, 0.0), history.soh.span_cycles)
            target = Estimate(*(target + share * np.nan_to_num(early - target)))
        life_cycles = history.cycle + from_target(target.value, history.soh.span_cycles)
        rarity = np.clip(
            (life_cycles / self._long_life_cycles) ** _RARITY_POWER, 1.0, _MOST_LONG_LIFE_WIDENING
        )
        return answer._replace(estimate=target.widened(self._widening * rarity))


class RulModel:
    def __init__(self, record: RulRecord, folder: Path) -> None:
        self.feature_names = all_feature_names(record.families)
        self._families = record.families
        self._variants = [load_variants(each.variants, folder) for each in record.families]

    @classmethod
    def load(cls, folder: Path) -> "RulModel":
        return cls(load_record(RulRecord, folder / RUL_FILE, RETRAIN), folder)

    def ensembles(self) -> dict[str, Ensemble]:
        return named_ensembles(self._variants)

    def for_device(self, nameplate_ah: float, columns: Sequence[str]) -> DeviceRulModel:
        index = nearest_family(self._families, nameplate_ah, columns)
        family = self._families[index]
        return DeviceRulModel(family, self._variants[index], family.widening(nameplate_ah))
