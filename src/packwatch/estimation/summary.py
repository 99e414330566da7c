"""Sums up the bank as the pack's SOC and capacity, with their 90 % intervals."""

import math

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    COUNT,
    INVERSE_CAPACITY,
    LAG,
    LEAD,
    SOC,
    Trust,
)
from packwatch.estimation.records import Fields, Table, new_table

# The belief after a block. Capacities are shares of the nameplate, and `mean` is that of the
# unknowns. The interval of SOC reaches `soc_below` down and `soc_above` up. `soh_margin` is NaN
# until the duty has shown the capacity. `fullest` and `emptiest` are what SOC has lately reached.
# `surprise` is the share of recent blocks that no hypothesis explained, `seen_v` the last voltage
# that was taken in, and `unseen_soc` how far SOC may have moved since.
_NUMBERS = (
    "soc", "soc_sigma", "soc_below", "soc_above", "capacity", "capacity_sigma", "soh_margin",
    "fullest", "emptiest", "surprise", "seen_v", "unseen_soc",
)  # fmt: skip
SUMMARY = np.dtype([*((name, np.float64) for name in _NUMBERS), ("mean", np.float64, COUNT)])

SIGMAS_FOR_90_PCT = 1.645
BISECTIONS = 11
SURE_SOC_SIGMA = 0.05
REACH_LOST_PER_CHARGE = 0.005
CURRENT_GAIN_SIGMA = 0.005  # GB/T 34131 Table 1 allows 1 %, and no voltage can show it.
LARGEST_MODEL_CAPACITY_SIGMA = 0.09
KNOWN_CAPACITY_SIGMA = 0.04
KNOWN_MODEL_CAPACITY_SIGMA = 0.062
FORGOTTEN_CAPACITY_SIGMA = 0.08


def first_summary(prior: Table) -> Table:
    summary = new_table(
        SUMMARY, soc=0.5, soc_sigma=12**-0.5, soc_below=0.45, soc_above=0.45, capacity=1.0,
        soh_margin=np.nan, emptiest=1.0,
    )  # fmt: skip
    summary["mean"] = prior["mean"]
    return summary


def impose_soc(summary: Table, bank: Table, soc: float, sigma: float) -> None:
    summary["soc"], summary["soc_sigma"], summary["mean"] = soc, sigma, bank["mean"][0]
    summary["soc_below"] = summary["soc_above"] = SIGMAS_FOR_90_PCT * sigma


@compiled
def percent(share: float) -> float:
    return 100 * min(max(share, 0.0), 1.0)


@compiled
def _variance_of_sum(hypothesis: Fields, unknowns: tuple[int, ...], by: tuple[float, ...]) -> float:
    variance = 0.0
    for first in range(len(unknowns)):
        for second in range(len(unknowns)):
            covariance = hypothesis.covariance[unknowns[first], unknowns[second]]
            variance += by[first] * by[second] * covariance
    return variance


@compiled
def _pack_soc(hypothesis: Fields) -> tuple[float, float]:
    """Its mean and variance."""
    mean = hypothesis.mean
    usable = 1 - mean[LEAD] - mean[LAG]
    soc = (mean[SOC] - mean[LAG]) / usable
    return soc, _variance_of_sum(hypothesis, (SOC, LEAD, LAG), (1.0, soc, soc - 1)) / usable**2


@compiled
def _soc_quantile(bank: Table, count: int, model_variance: float, share: float) -> float:
    low, high = -0.25, 1.25
    for _ in range(BISECTIONS):
        middle, excess = (low + high) / 2, 0.0
        for index in range(count):
            soc, variance = _pack_soc(bank[index])
            below = (1 + math.erf((middle - soc) / np.sqrt(2 * (variance + model_variance)))) / 2
            excess += bank[index].weight * (below - share)
        low, high = (low, middle) if excess > 0 else (middle, high)
    return (low + high) / 2


@compiled
def _take_moments(bank: Table, count: int, summary: Fields) -> None:
    total = soc_sum = soc_squares = capacity_sum = capacity_squares = 0.0
    for index in range(count):
        hypothesis = bank[index]
        mean, weight = hypothesis.mean, hypothesis.weight
        soc, soc_variance = _pack_soc(hypothesis)
        capacity = (1 - mean[LEAD] - mean[LAG]) / mean[INVERSE_CAPACITY]
        capacity_variance = _variance_of_sum(
            hypothesis, (INVERSE_CAPACITY, LEAD, LAG), (capacity, 1.0, 1.0)
        )
        total += weight
        soc_sum += weight * soc
        soc_squares += weight * (soc**2 + soc_variance)
        capacity_sum += weight * capacity
        capacity_squares += weight * (capacity**2 + capacity_variance / mean[INVERSE_CAPACITY] ** 2)
        for unknown in range(COUNT):
            so_far = summary.mean[unknown] if index else 0.0
            summary.mean[unknown] = so_far + weight / total * (mean[unknown] - so_far)
    summary.soc = soc_sum / total
    summary.soc_sigma = np.sqrt(soc_squares / total - summary.soc**2)
    summary.capacity = capacity_sum / total
    summary.capacity_sigma = np.sqrt(capacity_squares / total - summary.capacity**2)


@compiled
def _model_sigma(soc_short_of_knee: float, trust: Trust) -> float:
    """The cell model's error repeats in every cycle, so no amount of data averages it out."""
    return min(
        trust.knee_sigma + trust.sigma_per_soc_short * soc_short_of_knee, trust.largest_sigma
    )


@compiled
def summarise(bank: Table, count: int, block: Fields, trust: Trust, summary: Fields) -> None:
    _take_moments(bank, count, summary)
    soc = min(max(summary.soc, 0.0), 1.0)
    if summary.soc_sigma < SURE_SOC_SIGMA:
        lost = REACH_LOST_PER_CHARGE * abs(block.charge)
        summary.fullest = max(summary.fullest - lost, soc)
        summary.emptiest = min(summary.emptiest + lost, soc)
    top_sigma = _model_sigma(1 - summary.fullest, trust)
    bottom_sigma = _model_sigma(summary.emptiest, trust)
    model_variance = (soc * top_sigma + (1 - soc) * bottom_sigma) ** 2
    model_variance += (trust.cold_sigma * block.load.sluggish) ** 2
    margin = SIGMAS_FOR_90_PCT * np.sqrt(summary.soc_sigma**2 + model_variance)
    summary.soc_below = summary.soc_above = margin
    if count > 1:
        summary.soc = _soc_quantile(bank, count, model_variance, 0.5)
        summary.soc_below = max(summary.soc - _soc_quantile(bank, count, model_variance, 0.05), 0.0)
        summary.soc_above = max(_soc_quantile(bank, count, model_variance, 0.95) - summary.soc, 0.0)

    reach = max(summary.fullest - summary.emptiest, SURE_SOC_SIGMA)
    model_sigma = np.sqrt(top_sigma**2 + bottom_sigma**2) / reach
    if np.isfinite(summary.soh_margin):
        known = summary.capacity_sigma < FORGOTTEN_CAPACITY_SIGMA
    else:
        known = summary.capacity_sigma < KNOWN_CAPACITY_SIGMA
        known = known and model_sigma < KNOWN_MODEL_CAPACITY_SIGMA
    share_variance = min(model_sigma, LARGEST_MODEL_CAPACITY_SIGMA) ** 2 + CURRENT_GAIN_SIGMA**2
    variance = summary.capacity_sigma**2 + share_variance * summary.capacity**2
    summary.soh_margin = SIGMAS_FOR_90_PCT * np.sqrt(variance) if known else np.nan
