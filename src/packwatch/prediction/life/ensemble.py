"""A weighted mean of member models, with an interval calibrated over devices."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from packwatch.core.arrays import Bools, Floats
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

    def widened(self, factor: float | Floats) -> "Estimate":
        value, low, high = self
        return Estimate(value, value - factor * (value - low), value + factor * (high - value))

    def otherwise(self, fallback: "Estimate") -> "Estimate":
        known = np.isfinite(self.value)
        return Estimate(*(np.where(known, *pair) for pair in zip(self, fallback, strict=True)))


def row_sums(values: Floats) -> Floats:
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
        return row_sums(inputs * self._coefficients) + self._intercept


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


class IntervalRecord(Record):
    """The log of an error's usual size is linear in the scaled inputs and the prediction."""

    coefficients: list[FiniteFloat]
    intercept: FiniteFloat
    log_sizes: tuple[FiniteFloat, FiniteFloat]  # the least and the most
    # The interval's reach, in those sizes.
    below: Annotated[FiniteFloat, Field(ge=0)]
    above: Annotated[FiniteFloat, Field(ge=0)]

    def error_size(self, scaled: Floats, prediction: Floats) -> Floats:
        log_size = row_sums(np.column_stack([scaled, prediction]) * self.coefficients)
        size: Floats = np.exp(np.clip(log_size + self.intercept, *self.log_sizes))
        return size


class EnsembleRecord(Record):
    inputs: list[InputRange] = Field(min_length=1)
    baseline_weight: FiniteFloat
    members: list[MemberRecord]
    interval: IntervalRecord

    @model_validator(mode="after")
    def _check_interval(self) -> "EnsembleRecord":
        if len(self.interval.coefficients) != len(self.inputs) + 1:
            raise ValueError("the interval does not match the inputs")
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
        """How far each row lies outside that range, as a root mean square, in deviations."""
        outside = (values - np.clip(values, self._lowest, self._highest)) / self._deviation
        return np.sqrt(row_sums(outside**2) / len(self._mean))


class Ensemble:
    _MOST_WIDENING = 4.0

    def __init__(self, record: EnsembleRecord, folder: Path) -> None:
        self._record, self._folder = record, folder
        self.input_ranges = record.inputs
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
        value, size = np.full((2, len(inputs.usable)), np.nan)
        interval = self._record.interval
        rows = inputs.usable
        if rows.any():
            values, baseline = inputs.values[rows], inputs.baseline[rows]
            scaled = self._scaler.scale(values)
            mean = self._record.baseline_weight * baseline
            for entry, member in zip(self._record.members, self._members, strict=True):
                mean += entry.weight * (member.predict(scaled).ravel() + entry.hybrid * baseline)
            widening = np.minimum(1.0 + self._scaler.novelty(values), self._MOST_WIDENING)
            value[rows], size[rows] = mean, interval.error_size(scaled, mean) * widening
        return Estimate(value, value - interval.below * size, value + interval.above * size)


def load_variants(
    records: Mapping[Variant, EnsembleRecord], folder: Path
) -> dict[Variant, Ensemble]:
    return {name: Ensemble(record, folder) for name, record in records.items()}


def named_ensembles(families: Sequence[Mapping[Variant, Ensemble]]) -> dict[str, Ensemble]:
    return {
        f"{index}/{variant}": ensemble
        for index, variants in enumerate(families)
        for variant, ensemble in variants.items()
    }


class Answer(NamedTuple):
    estimate: Estimate  # NaN where no variant could answer, or the one that should have failed
    failed: Bools
    cause: str = "it gave a value that is not a finite number"

    @classmethod
    def silent(cls, rows: int) -> "Answer":
        return cls(Estimate.unknown(rows), np.zeros(rows, np.bool_))


def first_answer(ensembles: Mapping[Variant, Ensemble], inputs: Mapping[Variant, Inputs]) -> Answer:
    """Answer each row by the first variant, in the order of `inputs`, that has what it needs."""
    estimate, asked, cause = Answer.silent(len(next(iter(inputs.values())).usable))
    for variant, own in inputs.items():
        if variant in ensembles:
            try:
                found = ensembles[variant].predict(own._replace(usable=own.usable & ~asked))
                estimate = estimate.otherwise(found)
            except Exception as error:  # whatever a model does, the monitor goes on
                cause = f"{type(error).__name__}: {error}"
            asked = asked | own.usable
    sound = np.isfinite(estimate).all(axis=0)
    return Answer(Estimate(*np.where(sound, estimate, np.nan)), asked & ~sound, cause)
