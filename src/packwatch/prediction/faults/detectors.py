"""The detectors, each of which gives a verdict on every channel and hour, and their fusion."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.events import FaultKind
from packwatch.prediction.faults.diagnosis import (
    KINDS,
    has_pace,
    is_contradicted,
    is_missing,
    is_stuck,
    name_kinds,
)
from packwatch.prediction.faults.extractor import Hours
from packwatch.prediction.faults.features import SCREEN_SCORE
from packwatch.prediction.faults.incidents import CLEAR_LEVEL, RAISE_LEVEL
from packwatch.prediction.faults.model import FaultModel, logistic
from packwatch.prediction.faults.records import Records
from packwatch.prediction.faults.scores import level_of

SURE_OF_KIND = 0.7  # below this the physical rules name the kind
DAY_H = 24
UNNAMED = -1
FUSED = "fused"


@dataclass(frozen=True)
class Verdicts:
    """Steps by channels: the cells, then the probes."""

    level: Floats  # from 0 to 1, with the detector's limit at 0.5
    probability: Floats  # calibrated where a model has judged; else the level
    kind: Records  # places in KINDS, wherever the level could raise an incident


@dataclass(frozen=True)
class Failure:
    steps: Bools
    cause: str


def statistical_verdicts(hours: Hours) -> Verdicts:
    level = level_of(hours.scores)
    cell_count = hours.features.records.shape[1]
    kind = np.full(level.shape, UNNAMED, np.int8)
    kind[:, cell_count:] = np.where(
        hours.features.probes["sensor_score"] >= 1,
        KINDS.index(FaultKind.SENSOR_FAULT),
        KINDS.index(FaultKind.TEMPERATURE_ANOMALY),
    )
    high = np.nonzero(level[:, :cell_count] >= RAISE_LEVEL)
    if len(high[0]):
        kind[high] = name_kinds(hours.features.records[high])
    return Verdicts(level, level, kind)


def model_verdicts(
    model: FaultModel, hours: Hours, statistical: Verdicts
) -> tuple[dict[str, Verdicts], Failure | None]:
    """Those of "learned", "network" and "fused". Where the model fails, it sees no fault.

    The fused level is never below the statistical one, so a model can add a warning but never
    take one away.
    """
    kind, probability = statistical.kind.copy(), statistical.probability.copy()
    levels = {name: np.zeros_like(statistical.level) for name in model.card.thresholds}
    levels["fused"] = statistical.level.copy()
    verdicts: dict[str, Verdicts] = {
        name: Verdicts(level, probability if name == FUSED else level, kind)
        for name, level in levels.items()
    }
    steps, channels, cells = hours.features.screened()
    if not len(steps):
        return verdicts, None
    failed = np.zeros(len(hours.rows), np.bool_)
    try:
        evidence = model.evidence(cells)
        judged = {str(name): values for name, values in evidence.items()}
        judged[FUSED] = model.card.fusion.log_odds(evidence)
        found = {
            name: logistic(judged[name] - threshold)
            for name, threshold in model.card.thresholds.items()
        }
        valid = np.isfinite(list(found.values())).all(axis=0)
        # A model may hold an incident open on less than it needs to open one.
        ceiling = np.where(cells["score"] >= model.card.least_score, 1.0, CLEAR_LEVEL)
        found = {name: np.minimum(level, ceiling) for name, level in found.items()}
        highest = np.max([statistical.level[steps, channels], *found.values()], axis=0)
        # The rules name a probe's fault.
        to_name = valid & (highest >= RAISE_LEVEL) & (channels < hours.features.records.shape[1])
        if to_name.any():
            kind[steps[to_name], channels[to_name]] = _learned_kinds(model, cells[to_name])
    except Exception as error:  # T/JES 013 6.7.2.7 a: no error of a model may stop the monitor
        failed[steps] = True
        return verdicts, Failure(failed, f"the fault model raised {type(error).__name__}: {error}")
    places = steps[valid], channels[valid]
    for name, level in levels.items():
        level[places] = np.maximum(level[places], found[name][valid])
    # Nor can it call a fault unlikely that the statistical detector warns of.
    least = np.where(statistical.level[places] >= RAISE_LEVEL, RAISE_LEVEL, 0.0)
    probability[places] = np.maximum(logistic(judged[FUSED][valid]), least)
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
    leaks = by_rule == KINDS.index(FaultKind.SELF_DISCHARGE)
    leaks &= (cells["steady_h"] < DAY_H) | has_pace(cells)
    may_overrule &= ~(leaks & (named == KINDS.index(FaultKind.IMBALANCE)))
    # Blaming the sensor excuses the cell, so it takes some sign of a bad reading.
    doubtful = (cells["sensor_score"] >= SCREEN_SCORE) | is_contradicted(cells)
    may_overrule &= doubtful | (named != KINDS.index(FaultKind.SENSOR_FAULT))
    return np.where(may_overrule & sure, named, by_rule)
