"""A weighted mean of member models, with an interval calibrated over devices."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import Record, load_record
from packwatch.prediction.life.features import Inputs
from packwatch.prediction.runtimes import NetworkModel, TreeModel

RETRAIN = "Fetch or train the bundle again"

Runtime = Literal["linear", "lightgbm", "onnx"]
Variant = TypeVar("Variant", bound=str)


class Member(Protocol):
    """Gives one value for each row of scaled inputs, whatever other rows come with it."""

    input_count: int

    def predict(self, inputs: Floats) -> Floats: ...


class Estimate(NamedTuple):
    """A value and its 90 % interval, NaN where unknown."""

    value: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, value: Floats, half_width: Floats) -> "Estimate":
        return cls(value, value - half_width, value + half_width)

    @classmethod
    def unknown(cls, rows: int) -> "Estimate":
        return cls(*np.full((3, rows), np.nan))

    def otherwise(self, fallback: "Estimate") -> "Estimate":
        known = np.isfinite(self.value)
        return Estimate(*(np.where(known, *pair) for pair in zip(self, fallback, strict=True)))


def _row_sums(values: Floats) -> Floats:
    # A running sum has one order of addition; BLAS chooses its own by the size of the batch.
    return np.cumsum(values, axis=1)[:, -1]


class LinearRecord(Record):
    format_version: int = 1
    coefficients: list[FiniteFloat]
    intercept: FiniteFloat


class LinearModel:
    def __init__(self, path: Path) -> None:
        record = load_record(LinearRecord, path, RETRAIN)
        self._coefficients, self._intercept = np.array(record.coefficients), record.intercept
        self.input_count = len(record.coefficients)

    def predict(self, inputs: Floats) -> Floats:
        return _row_sums(inputs * self._coefficients) + self._intercept


LOADERS: dict[Runtime, Callable[[Path], Member]] = {
    "linear": LinearModel,
    "lightgbm": TreeModel,
    "onnx": NetworkModel,
}


class MemberRecord(Record):
    name: str
    runtime: Runtime
    file: str = Field(pattern=r"^\w[\w.-]*$")  # in the model's own folder
    weight: FiniteFloat
    hybrid: bool  # it gives a correction to the baseline


class InputRange(Record):
    """One input as training saw it."""

    mean: FiniteFloat
    deviation: Annotated[FiniteFloat, Field(gt=0)]
    lowest: FiniteFloat
    highest: FiniteFloat


class EnsembleRecord(Record):
    inputs: list[InputRange] = Field(min_length=1)
    baseline_weight: FiniteFloat
    members: list[MemberRecord]
    # The interval's half-width at several predicted values, which rise.
    interval_at: list[FiniteFloat] = Field(min_length=1)
    half_widths: list[FiniteFloat]

    @model_validator(mode="after")
    def _check_interval(self) -> "EnsembleRecord":
        if len(self.interval_at) != len(self.half_widths):
            raise ValueError("interval_at and half_widths differ in length")
        return self


class Scaler:
    """Holds inputs within the range of training, where the members can be trusted."""

    def __init__(self, ranges: list[InputRange]) -> None:
        self._mean, self._deviation, self._lowest, self._highest = np.array(
            [(each.mean, each.deviation, each.lowest, each.highest) for each in ranges]
        ).T

    def scale(self, values: Floats) -> Floats:
        held = np.clip(values, self._lowest, self._highest)
        scaled: Floats = (held - self._mean) / self._deviation
        return scaled

    def novelty(self, values: Floats) -> Floats:
        """How far each row lies outside that range, as a mean over inputs, in deviations."""
        outside = np.abs(values - np.clip(values, self._lowest, self._highest)) / self._deviation
        return _row_sums(outside) / len(self._mean)


class Ensemble:
    _MOST_WIDENING = 4.0

    def __init__(self, record: EnsembleRecord, folder: Path) -> None:
        self._record, self._folder = record, folder
        self._scaler = Scaler(record.inputs)
        self._members = [LOADERS[each.runtime](folder / each.file) for each in record.members]
        for entry, member in zip(record.members, self._members, strict=True):
            self._check_count(member.input_count, folder / entry.file)

    def _check_count(self, count: int, place: Path) -> None:
        if count != len(self._record.inputs):
            cause = f"{count} inputs meet a model of {len(self._record.inputs)}"
            raise InputError(place, cause, RETRAIN)

    def predict(self, inputs: Inputs) -> Estimate:
        self._check_count(inputs.values.shape[1], self._folder)
        value, half_width = np.full((2, len(inputs.usable)), np.nan)
        rows = inputs.usable
        if rows.any():
            values, baseline = inputs.values[rows], inputs.baseline[rows]
            scaled = self._scaler.scale(values)
            mean = self._record.baseline_weight * baseline
            for entry, member in zip(self._record.members, self._members, strict=True):
                mean += entry.weight * (member.predict(scaled) + entry.hybrid * baseline)
            widening = np.minimum(1.0 + self._scaler.novelty(values), self._MOST_WIDENING)
            calibrated = np.interp(mean, self._record.interval_at, self._record.half_widths)
            value[rows], half_width[rows] = mean, calibrated * widening
        return Estimate.around(value, half_width)


def first_answer(
    ensembles: Mapping[Variant, Ensemble], inputs: Mapping[Variant, Inputs]
) -> Estimate:
    """Answer each row by the first variant, in the order of `inputs`, that is able to."""
    answer = Estimate.unknown(len(next(iter(inputs.values())).usable))
    for variant, own in inputs.items():
        if variant in ensembles:
            still_open = own._replace(usable=own.usable & ~np.isfinite(answer.value))
            answer = answer.otherwise(ensembles[variant].predict(still_open))
    return answer
