"""Labelled devices, and the rows that are drawn from them for training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.prediction.life.features import CYCLE_ENERGY, feature_column
from packwatch.telemetry.schema import Cycles

FEWEST_DEVICES = 3

_LEAST_FEATURE_SHARE = 0.8  # of the devices
_LATE_STARTS = 4
_LATE_START_WEIGHT = 0.25  # all of them together, against 1 for the whole log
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

    def life_cycles(self) -> float:
        """The cycle at which life ends; NaN for a censored device."""
        ends = (self.cycles.cycle + self.true_rul_cycles)[self.true_rul_cycles > 0]
        return max(float(np.median(ends)), 1.0) if len(ends) else np.nan

    def readings(self, name: str) -> Floats:
        column = feature_column(self.cycles, name, self.nameplate_ah)
        return column[np.isfinite(column)]


class Log(NamedTuple):
    """A device's whole log, or the log that it would have if monitoring had begun late."""

    example: LifeExample
    weight: float
    whole: bool

    def spaced(self, usable: Bools, count: int) -> Ints:
        """Evenly spaced rows: neighbours say much the same."""
        rows = np.flatnonzero(usable)
        count = min(len(rows), count if self.whole else count // _LATE_STARTS)
        return rows[np.linspace(0, len(rows) - 1, count).astype(np.int64)]


class Rows(NamedTuple):
    values: Floats  # rows by inputs
    baseline: Floats
    target: Floats
    error_scale: Floats  # how much a small error in the target adds to the reported error
    weight: Floats  # makes every device count the same
    device: Ints
    measured: Bools  # the target is known, and not imputed for a censored device
    scored: Bools  # the row counts in the reported error

    def where(self, chosen: Bools) -> "Rows":
        return Rows._make(column[chosen] for column in self)

    def device_count(self) -> int:
        return len(np.unique(self.device[self.scored]))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def logs_of(example: LifeExample, random: np.random.Generator) -> Iterator[Log]:
    """Late starts teach the models that the first row need not be a new device's."""
    yield Log(example, 1.0, whole=True)
    counted_by_monitor = np.isnan(example.cycles.capacity_ah).all()
    for stretch in range(_LATE_STARTS):
        share = (stretch + random.random()) / _LATE_STARTS * _LATEST_START_SHARE
        late = example.from_row(int(share * len(example.cycles)))
        # The monitor counts cycles from the start of the log, and so do some cycle tables.
        if counted_by_monitor or stretch >= _LATE_STARTS / 2:
            cycle = late.cycles.cycle - late.cycles.cycle[:1] + 1
            late = replace(late, cycles=replace(late.cycles, cycle=cycle))
        yield Log(late, _LATE_START_WEIGHT / _LATE_STARTS, whole=False)


def families_of(examples: Sequence[LifeExample]) -> list[list[LifeExample]]:
    """Devices are of one family if their tables are linked by shared feature columns."""
    families: list[set[str]] = []
    for example in examples:
        names = set(example.cycles.features)
        linked = [each for each in families if each & names or each == names]
        families = [each for each in families if each not in linked] + [names.union(*linked)]
    return [
        [
            each
            for each in examples
            if set(each.cycles.features) & names or not (names or each.cycles.features)
        ]
        for names in sorted(families, key=sorted)
    ]


def nameplate_range(examples: Sequence[LifeExample]) -> tuple[float, float]:
    nameplates_ah = [each.nameplate_ah for each in examples]
    return min(nameplates_ah), max(nameplates_ah)


class FeatureNames(NamedTuple):
    rolling: list[str]
    early: list[str]  # measured once in a life


def useful_features(examples: Sequence[LifeExample]) -> FeatureNames:
    """The features that most devices have, and that vary."""
    useful = FeatureNames([], [])
    names = {name for example in examples for name in example.cycles.features}
    for name in sorted(names - {CYCLE_ENERGY}):  # it tells the size of a pack, not its age
        readings = [example.readings(name) for example in examples]
        counts = np.array([len(values) for values in readings])
        if np.mean(counts > 0) >= _LEAST_FEATURE_SHARE and np.ptp(np.concatenate(readings)) > 0:
            (useful.early if counts.max() == 1 else useful.rolling).append(name)
    return useful
