"""Corrects a hypothesis by the voltages of one block.

Given a cell's place on the curve, its voltage is linear in all other unknowns. So each update sums
over that place numerically and is exact in the rest. The curve is never replaced by its tangent.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import (
    COUNT,
    HYSTERESIS,
    INVERSE_CAPACITY,
    LAG,
    LEAD,
    LOCAL_BIAS,
    OFFSET,
    RESISTANCE,
    SOC,
    FilterModel,
    look_up,
    point_at,
    soc_at,
)
from packwatch.estimation.records import Fields
from packwatch.estimation.voltage import drop_v, overvoltage_v, place_cell

SCRATCH = np.dtype([(name, np.float64, COUNT) for name in ("sensitivity", "along_soc", "gain")])

MOVES_IN_FLOAT = np.isin(np.arange(COUNT), (SOC, OFFSET, LEAD, LAG))
IDLE_C_RATE = 0.04
STEP_NOISE_V = 0.01
STEP_ERROR_SHARE = 0.3
TINY_SOC = 1e-3
LAG_SHOWS_BELOW_SOC = 0.25
LARGEST_IMBALANCE = 0.4
OUTLIER_LIKELIHOOD = 1e-3  # as likely as a miss of 3.7 sigma
LARGEST_LOCAL_BIAS = 3.0

NODES = np.linspace(-3.6, 3.6, 13)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
NODE_SPACING = NODES[1] - NODES[0]
NODE_VARIANCE = float(NODE_WEIGHTS @ NODES**2)


@compiled
def observe_steps(hypothesis: Fields, block: Fields, gain: Floats) -> None:
    """Take in the resistance that the block's steps of current showed."""
    mean, covariance = hypothesis.mean, hypothesis.covariance
    seen = block.step_products / block.step_squares
    miss = seen - mean[RESISTANCE]
    variance = covariance[RESISTANCE, RESISTANCE] + (STEP_ERROR_SHARE * seen) ** 2
    variance = max(variance + STEP_NOISE_V**2 / block.step_squares, (miss / 2) ** 2)
    for unknown in range(COUNT):
        gain[unknown] = covariance[RESISTANCE, unknown]
    for unknown in range(COUNT):
        mean[unknown] += gain[unknown] * miss / variance
        for other in range(COUNT):
            covariance[unknown, other] -= gain[unknown] * gain[other] / variance


@compiled
def _weigh_miss(
    ocv_v: Floats,
    soc_at_ocv: Floats,
    soc: float,
    read_v: float,
    variance: float,
    sideways_variance: float,
) -> tuple[float, float, float]:
    """The likelihood of a reading that may miss the curve both in voltage and sideways in SOC.

    With it come the slope and curvature of its negative logarithm by voltage.
    """
    read_soc = soc_at(ocv_v, soc_at_ocv, read_v)
    miss_v = read_v - look_up(ocv_v, soc)
    chord = abs(miss_v) / (abs(read_soc - soc) + TINY_SOC)
    tangent = abs(look_up(ocv_v, read_soc + TINY_SOC) - read_v) / TINY_SOC
    precision = 1 / (variance + chord**2 * sideways_variance)
    # Far up a knee, a few millivolts more or less would hardly shorten a sideways miss.
    upright_share = variance * precision
    leverage = upright_share + (1 - upright_share) * chord / max(tangent, chord, TINY_SOC)
    return (
        np.exp(-(miss_v**2) * precision / 2),
        miss_v * precision * leverage,
        precision * leverage**2,
    )


@compiled
def _observe(
    hypothesis: Fields,
    block: Fields,
    model: FilterModel,
    scratch: Fields,
    voltage: float,
    side: float,
) -> float:
    """Take in the typical (side 0), highest (1) or lowest (-1) cell; give its fit, 0 to 1."""
    mean, covariance, trust, load = hypothesis.mean, hypothesis.covariance, model.trust, block.load
    sensitivity, along_soc, gain = scratch.sensitivity, scratch.along_soc, scratch.gain
    soc = place_cell(mean, load, model.points, side, sensitivity)
    soc += block.charge_to_middle * mean[INVERSE_CAPACITY]
    point = point_at(model.points, soc)
    voltage -= overvoltage_v(mean, load, point, model.lasting_error_v, sensitivity)

    # Split the belief into its part along this cell's place on the curve, in sigmas, and the rest.
    variance = 0.0
    for unknown in range(COUNT):
        total = 0.0
        for other in range(SOC, HYSTERESIS):
            total += covariance[unknown, other] * sensitivity[other]
        along_soc[unknown] = total
        variance += total * sensitivity[unknown] * (SOC <= unknown < HYSTERESIS)
    sigma, voltage_along_soc = np.sqrt(variance), 0.0
    for unknown in range(COUNT):
        along_soc[unknown] /= sigma
        sensitivity[unknown] *= unknown >= HYSTERESIS
        voltage_along_soc += sensitivity[unknown] * along_soc[unknown]
    variance = trust.noise_v**2 + (trust.noise_share_of_drop * drop_v(mean, load)) ** 2
    variance += (trust.unsettled_v * block.unsettled) ** 2 + (
        side * trust.extreme_cell_noise_v
    ) ** 2
    variance += (trust.cold_noise_v * load.sluggish) ** 2
    for unknown in range(COUNT):
        total = -along_soc[unknown] * voltage_along_soc
        for other in range(HYSTERESIS, COUNT):
            total += covariance[unknown, other] * sensitivity[other]
        gain[unknown] = total
        variance += sensitivity[unknown] * total

    # A steep knee says nothing of small voltage errors. Left free, they would grow to explain it.
    doubt_v = 2 * abs(load.ohmic) * np.sqrt(covariance[RESISTANCE, RESISTANCE])
    in_knee = not model.knees_v[0] - doubt_v < voltage < model.knees_v[1] + doubt_v
    if in_knee:
        variance += voltage_along_soc**2
        voltage_along_soc = 0.0
        for unknown in range(COUNT):
            gain[unknown] = 0.0

    sideways = trust.sideways + trust.sideways_per_c * block.c_rate * load.coldness
    sideways_variance = sideways**2 + (NODE_SPACING * sigma) ** 2 / 4
    # `pull` is the miss over its variance, which moves the rest of the belief along `gain`.
    fit = node_sum = node_squares = pull_sum = pull_squares = products = precision = 0.0
    for index in range(len(NODES)):
        node = NODES[index]
        node_soc = soc + sigma * node
        node_v = voltage - voltage_along_soc * node
        likelihood, pull, node_precision = _weigh_miss(
            model.ocv_v, model.soc_at_ocv, node_soc, node_v, variance, sideways_variance
        )
        weight = NODE_WEIGHTS[index] * likelihood
        fit += weight
        node_sum += weight * node
        node_squares += weight * node * node / NODE_VARIANCE
        pull_sum += weight * pull
        pull_squares += weight * pull * pull
        products += weight * node * pull
        precision += weight * node_precision

    # An outlier leaves the belief as it was.
    evidence = fit + OUTLIER_LIKELIHOOD
    node_mean, pull_mean = node_sum / evidence, pull_sum / evidence
    soc_change = (node_squares + OUTLIER_LIKELIHOOD) / evidence - node_mean**2 - 1
    soc_change = max(soc_change, NODE_SPACING**2 / 12 - 1)
    rest_change = (pull_squares - precision) / evidence - pull_mean**2
    cross_change = products / evidence - node_mean * pull_mean
    # Months of float repeat one reading, which must not wear away what cycling has taught.
    floating = in_knee and block.c_rate < IDLE_C_RATE
    for unknown in range(COUNT):
        held = floating and not MOVES_IN_FLOAT[unknown]
        if not held:
            mean[unknown] += along_soc[unknown] * node_mean + gain[unknown] * pull_mean
        by_soc = along_soc[unknown] * soc_change + gain[unknown] * cross_change
        by_rest = along_soc[unknown] * cross_change + gain[unknown] * rest_change
        for other in range(COUNT):
            if not held or MOVES_IN_FLOAT[other] or soc_change > 0:
                covariance[unknown, other] += by_soc * along_soc[other] + by_rest * gain[other]
    if side == 0:
        hypothesis.weight *= evidence / np.sqrt(variance)
    return float(fit / evidence)


@compiled
def observe_voltages(
    hypothesis: Fields, block: Fields, model: FilterModel, scratch: Fields
) -> float:
    """Take in the typical cell, and in a knee the cell that limits the pack."""
    mean = hypothesis.mean
    explained = _observe(hypothesis, block, model, scratch, block.typical_v, 0.0)
    if model.several_cells:
        load_v = drop_v(mean, block.load)
        top_v = model.knees_v[1] + point_at(model.points, 1.0).hysteresis_v
        if block.highest_v - load_v > top_v and mean[SOC] > 1 - LARGEST_IMBALANCE:
            _observe(hypothesis, block, model, scratch, block.highest_v, 1.0)
        elif mean[SOC] - mean[LAG] < LAG_SHOWS_BELOW_SOC or (
            block.lowest_v - load_v < model.knees_v[0]
        ):
            _observe(hypothesis, block, model, scratch, block.lowest_v, -1.0)
    # A voltage error far beyond the model's is a wrong SOC in disguise.
    strain = abs(mean[LOCAL_BIAS]) - LARGEST_LOCAL_BIAS
    return min(explained, 1 - min(max(strain, 0.0), 1.0) / 2)
