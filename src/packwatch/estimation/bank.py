"""A bank of weighted Gaussian hypotheses. A weight of zero marks a free place."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    COUNT,
    INVERSE_CAPACITY,
    LAG,
    LEAD,
    OFFSET,
    SOC,
)
from packwatch.estimation.records import Fields, Table, new_table

HYPOTHESES = 20
HYPOTHESIS = np.dtype(
    [
        ("weight", np.float64),
        ("mean", np.float64, COUNT),
        ("covariance", np.float64, (COUNT, COUNT)),
    ]
)
MERGE_SIGMAS = 0.5
LEAST_WEIGHT = 1e-5


def new_bank(prior: Table) -> Table:
    bank = new_table(HYPOTHESIS, HYPOTHESES)
    bank[0] = (1.0, prior["mean"], np.diag(prior["variance"]))
    return bank


def impose_soc(bank: Table, soc: float, sigma: float) -> None:
    """Keep the likeliest hypothesis, and put the pack's SOC in it."""
    bank[0] = bank[bank["weight"].argmax()]
    bank["weight"] = np.arange(len(bank)) == 0
    mean, covariance = bank["mean"][0], bank["covariance"][0]
    mean[SOC] = mean[LAG] + soc * (1 - mean[LEAD] - mean[LAG])
    covariance[SOC, :] = covariance[:, SOC] = 0.0
    covariance[SOC, SOC] = sigma**2


@compiled
def start_afresh(bank: Table, prior: Table) -> None:
    for index in range(len(bank)):
        bank[index].weight = index == 0
    for unknown in range(COUNT):
        bank[0].mean[unknown] = prior[unknown]["mean"]
        for other in range(COUNT):
            bank[0].covariance[unknown, other] = prior[unknown]["variance"] * (unknown == other)


@compiled
def _merge(kept: Fields, dropped: Fields) -> None:
    share = dropped.weight / (kept.weight + dropped.weight)
    for unknown in range(COUNT):
        apart = share * (1 - share) * (dropped.mean[unknown] - kept.mean[unknown])
        for other in range(COUNT):
            difference = dropped.covariance[unknown, other] - kept.covariance[unknown, other]
            kept.covariance[unknown, other] += share * difference + apart * (
                dropped.mean[other] - kept.mean[other]
            )
    for unknown in range(COUNT):
        kept.mean[unknown] += share * (dropped.mean[unknown] - kept.mean[unknown])
    kept.weight += dropped.weight
    dropped.weight = 0.0


@compiled
def spread(bank: Table, along_soc: Floats) -> None:
    """Lay the whole belief out again as narrow hypotheses side by side, between empty and full."""
    whole = bank[0]
    for index in range(1, len(bank)):
        if bank[index].weight > 0:
            _merge(whole, bank[index])
    centre, variance = whole.mean[SOC], whole.covariance[SOC, SOC]
    centre_on_curve = min(max(centre, 0.0), 1.0)
    lowest = max(centre_on_curve - 3 * np.sqrt(variance), 0.0)
    spacing = (min(centre_on_curve + 3 * np.sqrt(variance), 1.0) - lowest) / len(bank)
    narrow_variance = (0.6 * spacing) ** 2
    for unknown in range(COUNT):
        along_soc[unknown] = whole.covariance[SOC, unknown] / variance
    for index in range(len(bank) - 1, -1, -1):
        part = bank[index]
        shift = lowest + (index + 0.5) * spacing - centre
        part.weight = np.exp(-(shift**2) / variance / 2)
        for unknown in range(COUNT):
            part.mean[unknown] = whole.mean[unknown] + along_soc[unknown] * shift
            removed = along_soc[unknown] * (variance - narrow_variance)
            for other in range(COUNT):
                part.covariance[unknown, other] = (
                    whole.covariance[unknown, other] - removed * along_soc[other]
                )


@compiled
def tidy(bank: Table, count: int) -> int:
    """Drop the unlikely, merge neighbours that agree, and move the rest to the front."""
    total = 0.0
    for index in range(count):
        total += bank[index].weight
    living = 0
    for index in range(count):
        hypothesis = bank[index]
        hypothesis.weight /= total
        if hypothesis.weight < LEAST_WEIGHT:
            hypothesis.weight = 0.0
            continue
        if living:
            neighbour = bank[living - 1]
            alike = True
            for unknown in (OFFSET, INVERSE_CAPACITY, SOC):
                variance = min(
                    neighbour.covariance[unknown, unknown], hypothesis.covariance[unknown, unknown]
                )
                apart = neighbour.mean[unknown] - hypothesis.mean[unknown]
                alike = alike and apart**2 < MERGE_SIGMAS**2 * variance
            if alike:
                _merge(neighbour, hypothesis)
                continue
        if living < index:
            bank[living] = hypothesis
            hypothesis.weight = 0.0
        living += 1
    return living
