"""Calibration and thresholds, from the validation devices."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from packwatch.core.arrays import NS_PER_DAY, Bools, Floats
from packwatch.prediction.faults.model import DETECTORS, Detector, Evidence, Fusion, logistic
from packwatch.training.faults.examples import HEALTHY

_FOLDS = 4
_LEAST_GAIN = 0.02  # the share of the loss that a further detector has to save
_RIDGE = 1e-3  # keeps the weights finite where the devices separate perfectly
_BINS = 10
_DAYS_PER_YEAR = 365.25


def fleet_weights(examples: pd.DataFrame, faults_per_pack_year: float) -> Floats:
    """Each row's hours in a day of a fleet that has faults at this rate.

    A dataset holds far more faults than a fleet does, and a probability has to be the fleet's.
    Every device counts the same, so that one of ten years cannot hide those of a month.
    """
    healthy = examples["label"] == HEALTHY
    fault_count = max(len(examples[~healthy].groupby(["device_id", "channel"])), 1)
    of_health = 1 / examples["sampled_days"] / examples["device_id"].nunique()
    of_faults = examples["hours"] * faults_per_pack_year / _DAYS_PER_YEAR / fault_count
    return np.where(healthy, of_health, of_faults)


def log_loss(log_odds: Floats, faulty: Bools, weights: Floats) -> float:
    return float(np.average(np.logaddexp(0, np.where(faulty, -log_odds, log_odds)), None, weights))


def calibration_error(log_odds: Floats, faulty: Bools, weights: Floats) -> float:
    """The mean gap between the probability and the share of faults, over ten bins."""
    probability = logistic(log_odds)
    bins = np.minimum(probability * _BINS, _BINS - 1).astype(int)
    return float(abs(np.bincount(bins, weights * (probability - faulty))).sum() / weights.sum())


def _fit(inputs: Floats, faulty: Bools, weights: Floats) -> Floats:
    """The bias, then weights that are never negative: more evidence cannot mean less risk."""
    design, weights = np.column_stack((np.ones(len(inputs)), inputs)), weights / weights.sum()

    def loss(terms: Floats) -> tuple[float, Floats]:
        log_odds = design @ terms
        slope = design.T @ (weights * (logistic(log_odds) - faulty)) + 2 * _RIDGE * terms
        return log_loss(log_odds, faulty, weights) + _RIDGE * float(terms @ terms), slope

    bounds = [(None, None), *[(0, None)] * inputs.shape[1]]
    start = np.zeros(design.shape[1])
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x)


def fit_fusion(
    evidence: Evidence, faulty: Bools, weights: Floats, devices: "pd.Series[str]"
) -> tuple[Fusion, dict[str, float]]:
    """Weights only for the detectors that help on devices held out in turn, and those losses."""
    folds = pd.factorize(devices, sort=True)[0] % _FOLDS
    losses: dict[tuple[Detector, ...], float] = {}
    for count in range(1, len(DETECTORS) + 1):
        for names in combinations(DETECTORS, count):
            inputs, log_odds = np.column_stack([evidence[n] for n in names]), np.zeros(len(faulty))
            for fold in np.unique(folds):
                held = folds == fold
                rest = ~held if (~held).any() else held
                terms = _fit(inputs[rest], faulty[rest], weights[rest])
                log_odds[held] = terms[0] + inputs[held] @ terms[1:]
            losses[names] = log_loss(log_odds, faulty, weights)
    chosen = min(losses, key=lambda names: losses[names] * (1 + _LEAST_GAIN) ** len(names))
    bias, *found = _fit(np.column_stack([evidence[name] for name in chosen]), faulty, weights)
    all_weights = dict.fromkeys(DETECTORS, 0.0) | dict(zip(chosen, map(float, found), strict=True))
    metrics = {f"log_loss_{name}": losses[(name,)] for name in DETECTORS}
    return Fusion(bias=float(bias), weights=all_weights), metrics | {"log_loss": losses[chosen]}


def quiet_threshold(
    healthy: pd.DataFrame, output: Floats, device_count: int, false_day_share: float
) -> float:
    """The lowest output that healthy cells pass on no more than this share of days."""
    days = (
        healthy.assign(output=output, day=healthy["time_ns"] // NS_PER_DAY)
        .groupby(["device_id", "day"])[["output", "sampled_days"]]
        .max()
        .sort_values("output", ascending=False, kind="stable")
    )
    share = 1 / days["sampled_days"] / device_count
    return float(max([-np.inf, *days["output"][share.cumsum() > false_day_share].iloc[:1]]))
