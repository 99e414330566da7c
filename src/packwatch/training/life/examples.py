"""Labelled devices, and the rows that are drawn from them for training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.prediction.life.features import Inputs, feature_column
from packwatch.telemetry.schema import Cycles

_LEAST_FEATURE_SHARE = 0.8  # of the devices
_LATE_STARTS = 4
_LATE_START_WEIGHT = 0.4  # all of them together, against 1 for the whole log
_LATEST_START_SHARE = 0.8


@dataclass(frozen=True)
class LifeExample:
    """One device. Its truth has a value for each row, NaN where unknown or censored."""

    device_id: str
    nameplate_ah: float
    cycles: Cycles
    true_soh_pct: Floats
    true_rul_cycles: Floats

    def from_row(self, row: int) -> "LifeExample":
        return replace(
            self,
            cycles=self.cycles[row:],
            true_soh_pct=self.true_soh_pct[row:],
            true_rul_cycles=self.true_rul_cycles[row:],
        )


class Log(NamedTuple):
    """A device's whole log, or the log that it would have if monitoring had begun late."""

    example: LifeExample
    device: int
    weight: float
    whole: bool


class Rows(NamedTuple):
    values: Floats  # rows by inputs
    baseline: Floats
    target: Floats
    error_scale: Floats  # how much a small error in the target adds to the reported error
    weight: Floats  # makes every device count the same
    device: Ints
    scored: Bools  # the row counts in the reported error

    def where(self, chosen: Bools) -> "Rows":
        return Rows._make(column[chosen] for column in self)

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def logs_of(example: LifeExample, device: int, random: np.random.Generator) -> Iterator[Log]:
    """Late starts teach the models that the first row need not be a new device's."""
    yield Log(example, device, 1.0, whole=True)
    for stretch in range(_LATE_STARTS):
        share = (stretch + random.random()) / _LATE_STARTS * _LATEST_START_SHARE
        late = example.from_row(int(share * len(example.cycles)))
        yield Log(late, device, _LATE_START_WEIGHT / _LATE_STARTS, whole=False)


def draw_rows(log: Log, inputs: Inputs, target: Floats, error_scale: Floats, count: int) -> Rows:
    """Evenly spaced rows: neighbours say much the same."""
    rows = np.flatnonzero(inputs.usable & np.isfinite(target))
    count = min(len(rows), count if log.whole else count // _LATE_STARTS)
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(np.int64)]
    return Rows(
        values=inputs.values[rows],
        baseline=inputs.baseline[rows],
        target=target[rows],
        error_scale=error_scale[rows],
        weight=np.full(count, log.weight / max(count, 1)),
        device=np.full(count, log.device),
        scored=np.full(count, log.whole),
    )


def useful_features(examples: Sequence[LifeExample]) -> list[str]:
    """The features that most devices have, and that vary."""
    useful = []
    for name in sorted({name for example in examples for name in example.cycles.features}):
        columns = (feature_column(each.cycles, name, each.nameplate_ah) for each in examples)
        readings = [column[np.isfinite(column)] for column in columns]
        share = np.mean([len(values) > 0 for values in readings])
        if share >= _LEAST_FEATURE_SHARE and np.ptp(np.concatenate(readings)) > 0:
            useful.append(name)
    return useful
