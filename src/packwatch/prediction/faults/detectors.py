"""The detectors, each of which gives a verdict on every channel and hour, and their fusion."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.events import FaultKind
from packwatch.prediction.faults.diagnosis import KINDS, is_missing, is_stuck, name_kinds
from packwatch.prediction.faults.extractor import Hours
from packwatch.prediction.faults.incidents import RAISE_PROBABILITY
from packwatch.prediction.faults.model import FaultModel
from packwatch.prediction.faults.records import Records
from packwatch.prediction.faults.scores import probability

SURE_OF_KIND = 0.7  # below this the physical rules name the kind
UNNAMED = -1


@dataclass(frozen=True)
class Verdicts:
    """Steps by channels: the cells, then the probes."""

    probability: Floats
    kind: Records  # places in KINDS, wherever the probability could raise an incident


@dataclass(frozen=True)
class Failure:
    steps: Bools
    cause: str


def statistical_verdicts(hours: Hours) -> Verdicts:
    chance = probability(hours.scores)
    cell_count = hours.features.records.shape[1]
    kind = np.full(chance.shape, UNNAMED, np.int8)
    kind[:, cell_count:] = KINDS.index(FaultKind.TEMPERATURE_ANOMALY)
    high = np.nonzero(chance[:, :cell_count] >= RAISE_PROBABILITY)
    if len(high[0]):
        kind[high] = name_kinds(hours.features.records[high])
    return Verdicts(chance, kind)


def learned_verdicts(
    model: FaultModel, hours: Hours, statistical: Verdicts
) -> tuple[Verdicts, Failure | None]:
    """Where the model fails, its verdict is that of no fault, which leaves the others in charge."""
    verdicts = Verdicts(np.zeros_like(statistical.probability), statistical.kind.copy())
    steps, columns, cells = hours.features.screened()
    if not len(steps):
        return verdicts, None
    failed = np.zeros(len(hours.rows), np.bool_)
    try:
        chance = model.probability(cells)
        valid = (chance >= 0) & (chance <= 1)
        high = np.fmax(chance, statistical.probability[steps, columns]) >= RAISE_PROBABILITY
        high &= columns < hours.features.records.shape[1]  # a probe has only one kind
        if high.any():
            verdicts.kind[steps[high], columns[high]] = _learned_kinds(model, cells[high])
        verdicts.probability[steps[valid], columns[valid]] = chance[valid]
    except Exception as error:  # T/JES 013 6.7.2.7 a: no error of a model may stop the monitor
        failed[steps] = True
        return verdicts, Failure(failed, f"the fault model raised {type(error).__name__}: {error}")
    if valid.all():
        return verdicts, None
    failed[steps[~valid]] = True
    return verdicts, Failure(failed, "the fault model gave a value that is not a probability")


def _learned_kinds(model: FaultModel, cells: Records) -> Records:
    by_rule = name_kinds(cells)
    if not model.card.kinds:
        return by_rule
    chances = model.kind_probabilities(cells)
    codes = np.array([KINDS.index(kind) for kind in model.card.kinds])
    # A model cannot overrule a kind that it was never shown, or a reading that is plainly dead.
    may_overrule = np.isin(by_rule, [*codes, KINDS.index(FaultKind.UNKNOWN)])
    may_overrule &= ~is_stuck(cells) & ~is_missing(cells)
    sure = chances.max(axis=1) >= SURE_OF_KIND
    named = codes[chances.argmax(axis=1)]
    # Nor can it talk a deficit that is still growing, the sign of a short, down to an imbalance.
    growing = by_rule == KINDS.index(FaultKind.SELF_DISCHARGE)
    may_overrule &= ~(growing & (named == KINDS.index(FaultKind.IMBALANCE)))
    return np.where(may_overrule & sure, named, by_rule)


def fuse(statistical: Verdicts, learned: Verdicts) -> Verdicts:
    """The higher probability wins, so a model can add a warning but never take one away."""
    return Verdicts(np.maximum(statistical.probability, learned.probability), learned.kind)
