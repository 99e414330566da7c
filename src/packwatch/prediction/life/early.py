"""The whole life, foretold from features measured once and early, such as those of ΔQ(V)."""

from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from packwatch.core.arrays import Floats
from packwatch.core.settings import Record
from packwatch.prediction.life.ensemble import row_sums
from packwatch.prediction.life.features import feature_columns
from packwatch.prediction.life.history import History
from packwatch.telemetry.schema import Cycles

# Early signs follow the speed of ageing, so this power of the life is nearer to linear in them
# than its log, which falls short on long lives.
LIFE_POWER = -0.5
_HISTORY_INPUTS = 2

_Positive = Annotated[FiniteFloat, Field(gt=0)]


def early_inputs(cycles: Cycles, history: History, names: list[str], nameplate_ah: float) -> Floats:
    """The features, the first SOH, and how far SOH rose from it."""
    first_pct = history.segments_pct[:, 0]
    rise_pct = history.segments_pct.max(axis=1) - first_pct
    return np.column_stack([*feature_columns(cycles, names, nameplate_ah), first_pct, rise_pct])


def life_from(power: Floats, limits_cycles: tuple[float, float]) -> Floats:
    shortest, longest = limits_cycles
    life: Floats = np.clip(power, longest**LIFE_POWER, shortest**LIFE_POWER) ** (1 / LIFE_POWER)
    return life


class EarlyLife(Record):
    feature_names: list[str]
    coefficients: list[FiniteFloat]
    intercept: FiniteFloat
    life_cycles: tuple[_Positive, _Positive]  # the shortest and longest that it will foretell
    interval_shares: tuple[_Positive, _Positive]  # of the life

    @model_validator(mode="after")
    def _check_count(self) -> "EarlyLife":
        if len(self.coefficients) != len(self.feature_names) + _HISTORY_INPUTS:
            raise ValueError("the coefficients do not match the features")
        return self

    def predict(self, inputs: Floats) -> Floats:
        """The cycle at which life ends; NaN where an input is missing."""
        known = np.where(np.isfinite(inputs), inputs, np.nan)
        return life_from(row_sums(known * self.coefficients) + self.intercept, self.life_cycles)
