"""Carries a hypothesis through one block: charge moves it, and time blurs it."""

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    COUNT,
    HYSTERESIS,
    HYSTERESIS_SIZE,
    INVERSE_CAPACITY,
    LOCAL_BIAS,
    OFFSET,
    SOC,
    Trust,
)
from packwatch.estimation.records import Fields, Table

SMALL_C_RATE = 0.01
LOCAL_BIAS_HOURS = 100.0


@compiled
def _transform(
    hypothesis: Fields,
    target: int,
    kept: float,
    first: tuple[int, float],
    second: tuple[int, float],
) -> None:
    """Update the covariance as `target` becomes a weighted sum of itself and two others."""
    covariance = hypothesis.covariance
    for other in range(COUNT):
        covariance[target, other] = (
            kept * covariance[target, other]
            + first[1] * covariance[first[0], other]
            + second[1] * covariance[second[0], other]
        )
    for other in range(COUNT):
        covariance[other, target] = (
            kept * covariance[other, target]
            + first[1] * covariance[other, first[0]]
            + second[1] * covariance[other, second[0]]
        )


@compiled
def _forget(hypothesis: Fields, unknown: int, kept: float, settled_variance: float) -> None:
    hypothesis.mean[unknown] *= kept
    _transform(hypothesis, unknown, kept, (SOC, 0.0), (SOC, 0.0))
    hypothesis.covariance[unknown, unknown] += (1 - kept * kept) * settled_variance


@compiled
def carry(hypothesis: Fields, block: Fields, prior: Table, trust: Trust) -> None:
    mean, covariance = hypothesis.mean, hypothesis.covariance
    charge = block.charge - mean[OFFSET] * block.hours
    travel = charge * mean[INVERSE_CAPACITY]
    travel_per_offset = -block.hours * mean[INVERSE_CAPACITY]
    mean[SOC] += travel
    # Charge that may be no more than the sensor's error says nothing of capacity.
    offset_sigma = np.sqrt(covariance[OFFSET, OFFSET])
    sure_charge = charge * (abs(charge) > (SMALL_C_RATE + 2 * offset_sigma) * block.hours)
    _transform(hypothesis, SOC, 1.0, (OFFSET, travel_per_offset), (INVERSE_CAPACITY, sure_charge))
    covariance[SOC, SOC] += block.charge_variance + block.gap_variance

    direction = 1.0 if travel > 0 else -1.0
    kept = np.exp(-(abs(travel) + block.first_move * trust.unseen_travel) / trust.hysteresis_travel)
    swing = (1 - kept) * (direction * mean[HYSTERESIS_SIZE] - mean[HYSTERESIS])
    mean[HYSTERESIS] += swing
    _transform(
        hypothesis, HYSTERESIS, kept, (HYSTERESIS_SIZE, (1 - kept) * direction), (OFFSET, 0.0)
    )
    covariance[HYSTERESIS, HYSTERESIS] += trust.hysteresis_doubt**2 * abs(swing)
    unseen_travel = np.sqrt(block.gap_variance)
    doubtful_swing = (unseen_travel + offset_sigma * block.hours) / trust.hysteresis_travel
    _forget(hypothesis, HYSTERESIS, np.exp(-(doubtful_swing**2)), mean[HYSTERESIS_SIZE] ** 2)

    kept = np.exp(
        -(abs(travel) + unseen_travel) / trust.local_bias_travel - block.hours / LOCAL_BIAS_HOURS
    )
    _forget(hypothesis, LOCAL_BIAS, kept, 1.0)

    days = (block.hours + block.gap_hours) / 24
    for unknown in range(COUNT):
        first: Fields = prior[unknown]
        drift = days * first.daily_variance + abs(charge) * first.charge_variance
        room = max(first.variance - covariance[unknown, unknown], 0.0)
        covariance[unknown, unknown] += min(drift, room)
