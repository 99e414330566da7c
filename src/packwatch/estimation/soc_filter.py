"""Advances a bank of hypotheses over the unknowns of `belief.py`, once for each block."""

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.bank import spread, start_afresh, tidy
from packwatch.estimation.belief import (
    INVERSE_CAPACITY,
    LAG,
    LEAD,
    OFFSET,
    SOC,
    STAGING,
    FilterModel,
)
from packwatch.estimation.counting import carry
from packwatch.estimation.observing import LARGEST_IMBALANCE, observe_steps, observe_voltages
from packwatch.estimation.records import Fields, Table
from packwatch.estimation.summary import summarise

NEWS_SOC = 0.01
NEWS_V = 0.008
LEAST_DRIFT_C = 0.0005
LOST_SOC_SIGMA = 0.03  # added by each block that no hypothesis explains
SURPRISE_MEMORY_BLOCKS = 40
HOPELESS_SURPRISE = 0.5
SPLIT_SIGMA = 0.1
INVERSE_CAPACITY_LIMITS = (0.5, 4.0)
LARGEST_STAGING = 0.15


@compiled
def _keep_possible(hypothesis: Fields) -> None:
    mean = hypothesis.mean
    mean[SOC] = min(max(mean[SOC], -0.05), 1.05)
    mean[LEAD] = min(max(mean[LEAD], 0.0), LARGEST_IMBALANCE)
    mean[LAG] = min(max(mean[LAG], 0.0), LARGEST_IMBALANCE)
    least, most = INVERSE_CAPACITY_LIMITS
    mean[INVERSE_CAPACITY] = min(max(mean[INVERSE_CAPACITY], least), most)
    mean[STAGING] = min(max(mean[STAGING], -LARGEST_STAGING), LARGEST_STAGING)


@compiled
def _is_news(block: Fields, hypothesis: Fields, summary: Fields) -> bool:
    """Whether the voltage says more than the last one taken in.

    A Gaussian forgets the shape of what it has seen, so each repeat of a resting voltage would
    push it further from the nearest bend of the curve.
    """
    offset_doubt_c = np.sqrt(hypothesis.covariance[OFFSET, OFFSET]) + LEAST_DRIFT_C
    charge = block.charge - hypothesis.mean[OFFSET] * block.hours
    summary.unseen_soc += abs(charge) + offset_doubt_c * block.hours + np.sqrt(block.gap_variance)
    moved = summary.unseen_soc > NEWS_SOC or abs(block.typical_v - summary.seen_v) > NEWS_V
    if not (block.readings and moved):
        return False
    summary.seen_v, summary.unseen_soc = block.typical_v, 0.0
    return True


@compiled
def filter_blocks(
    bank: Table, blocks: Table, model: FilterModel, scratches: Table, summaries: Table
) -> None:
    """Advance `bank` through the blocks, and add the belief after each to the first summary."""
    scratch = scratches[0]
    count = 0
    for index in range(len(bank)):
        count += bank[index].weight > 0
    for position in range(len(blocks)):
        summaries[position + 1] = summaries[position]
        block, summary = blocks[position], summaries[position + 1]
        if summary.surprise > HOPELESS_SURPRISE:
            start_afresh(bank, model.prior)
            count, summary.surprise = 1, 0.0
        total = width = 0.0
        for index in range(count):
            carry(bank[index], block, model.prior, model.trust)
            width += bank[index].weight * bank[index].covariance[SOC, SOC]
        if width > SPLIT_SIGMA**2:
            spread(bank, scratch.along_soc)
            count = len(bank)
        explained, news = 0.0, _is_news(block, bank[0], summary)
        for index in range(count):
            hypothesis = bank[index]
            if block.step_squares > 0:
                observe_steps(hypothesis, block, scratch.gain)
            fit = observe_voltages(hypothesis, block, model, scratch) if news else 1.0
            _keep_possible(hypothesis)
            explained += hypothesis.weight * fit
            total += hypothesis.weight
        # In the cold, a miss is more likely the model's fault than that of the counted charge.
        surprise = (1 - explained / total) / (1 + block.load.sluggish**2)
        summary.surprise += news * (surprise - summary.surprise) / SURPRISE_MEMORY_BLOCKS
        for index in range(count):
            bank[index].covariance[SOC, SOC] += (LOST_SOC_SIGMA * surprise) ** 2
        count = tidy(bank, count)
        summarise(bank, count, block, model.trust, summary)
        # Rounding on absurd readings can leave a negative variance.
        if not np.isfinite(summary.soc_sigma + summary.capacity_sigma):
            start_afresh(bank, model.prior)
            count, summary.surprise = 1, 0.0
            summarise(bank, count, block, model.trust, summary)
