"""A bank of Gaussian hypotheses over the unknowns of `belief.py`, updated once for each block.

Given SOC, the voltage is linear in all other unknowns. So each update sums over SOC numerically
and is exact in the rest, and the curve is never replaced by its tangent.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.belief import COUNT, FilterModel
from packwatch.estimation.records import Fields, Table

# The order of `belief.Unknowns`.
(SOC, OFFSET, INVERSE_CAPACITY, LEAD, LAG, DIFFUSION, HYSTERESIS, HYSTERESIS_SIZE, LASTING_BIAS,
 LOCAL_BIAS, RESISTANCE, FAST_POLARISATION, SLOW_POLARISATION) = range(COUNT)  # fmt: skip

SCRATCH = np.dtype([(name, np.float64, COUNT) for name in ("sensitivity", "along_soc", "gain")])

MOVES_IN_FLOAT = np.isin(np.arange(COUNT), (SOC, OFFSET, LEAD, LAG))
IDLE_C_RATE = 0.04
SMALL_C_RATE = 0.01
HYSTERESIS_TRAVEL = 0.05  # SOC over which it swings most of the way
HYSTERESIS_DOUBT = 0.3  # share of a swing
LOCAL_BIAS_TRAVEL = 0.15
LOCAL_BIAS_HOURS = 100.0

NEWS_SOC = 0.01
NEWS_V = 0.008
LEAST_DRIFT_C = 0.0005

STEP_NOISE_V = 0.01
STEP_ERROR_SHARE = 0.3
NOISE_V = 0.003
NOISE_SHARE_OF_DROP = 0.1
EXTREME_CELL_NOISE_V = 0.008
# In the knees the model errs sideways, in SOC, the more so under load and in the cold.
SIDEWAYS_ERROR = 0.008
SIDEWAYS_ERROR_PER_C = 0.04
TINY_SOC = 1e-3
LAG_SHOWS_BELOW_SOC = 0.25

OUTLIER_LIKELIHOOD = 1e-3  # as likely as a miss of 3.7 sigma
LOST_SOC_SIGMA = 0.03  # added by each block that no hypothesis explains
LARGEST_LOCAL_BIAS = 3.0
SURPRISE_MEMORY_BLOCKS = 40
HOPELESS_SURPRISE = 0.5

NODES = np.linspace(-3.6, 3.6, 13)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
NODE_SPACING = NODES[1] - NODES[0]
NODE_VARIANCE = float(NODE_WEIGHTS @ NODES**2)

SPLIT_SIGMA = 0.1
MERGE_SIGMAS = 0.5
LEAST_WEIGHT = 1e-5
INVERSE_CAPACITY_LIMITS = (0.5, 4.0)
LARGEST_IMBALANCE = 0.4


@compiled
def _look_up(table: Floats, position: float) -> float:
    """Interpolate in a table that spans 0 to 1, and carry its end slopes on beyond."""
    scaled = position * (len(table) - 1)
    index = int(min(max(scaled, 0.0), len(table) - 2.0))
    value: float = table[index] + (scaled - index) * (table[index + 1] - table[index])
    return value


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
def _predict(hypothesis: Fields, block: Fields, model: FilterModel) -> None:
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
    kept = np.exp(-abs(travel) / HYSTERESIS_TRAVEL)
    swing = (1 - kept) * (direction * mean[HYSTERESIS_SIZE] - mean[HYSTERESIS])
    mean[HYSTERESIS] += swing
    _transform(
        hypothesis, HYSTERESIS, kept, (HYSTERESIS_SIZE, (1 - kept) * direction), (OFFSET, 0.0)
    )
    covariance[HYSTERESIS, HYSTERESIS] += HYSTERESIS_DOUBT**2 * abs(swing)
    unseen_travel = np.sqrt(block.gap_variance)
    doubtful_swing = (unseen_travel + offset_sigma * block.hours) / HYSTERESIS_TRAVEL
    _forget(hypothesis, HYSTERESIS, np.exp(-(doubtful_swing**2)), mean[HYSTERESIS_SIZE] ** 2)

    kept = np.exp(
        -(abs(travel) + unseen_travel) / LOCAL_BIAS_TRAVEL - block.hours / LOCAL_BIAS_HOURS
    )
    _forget(hypothesis, LOCAL_BIAS, kept, 1.0)

    days = (block.hours + block.gap_hours) / 24
    for unknown in range(COUNT):
        drift = days * model.daily_variance[unknown] + abs(charge) * model.charge_variance[unknown]
        room = max(model.prior_variance[unknown] - covariance[unknown, unknown], 0.0)
        covariance[unknown, unknown] += min(drift, room)


@compiled
def _observe_steps(hypothesis: Fields, block: Fields, gain: Floats) -> None:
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
def _drop_v(hypothesis: Fields, block: Fields) -> float:
    mean = hypothesis.mean
    return float(
        mean[RESISTANCE] * block.ohmic_load
        + mean[FAST_POLARISATION] * block.fast_load
        + mean[SLOW_POLARISATION] * block.slow_load
    )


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
    span_v = ocv_v[-1] - ocv_v[0]
    read_soc = _look_up(soc_at_ocv, (read_v - ocv_v[0]) / span_v)
    miss_v = read_v - _look_up(ocv_v, soc)
    chord = abs(miss_v) / (abs(read_soc - soc) + TINY_SOC)
    tangent = abs(_look_up(ocv_v, read_soc + TINY_SOC) - read_v) / TINY_SOC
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
    imbalance = LEAD if side > 0 else LAG
    mean, covariance = hypothesis.mean, hypothesis.covariance
    sensitivity, along_soc, gain = scratch.sensitivity, scratch.along_soc, scratch.gain
    soc = mean[SOC] + side * mean[imbalance] + block.charge_to_middle * mean[INVERSE_CAPACITY]
    soc += block.lasting_load * mean[DIFFUSION]
    on_curve = min(max(soc, 0.0), 1.0)
    cold = np.sqrt(max(block.coldness, 1.0))
    sensitivity[HYSTERESIS] = _look_up(model.hysteresis_v, on_curve) * cold
    sensitivity[LASTING_BIAS] = model.lasting_error_v
    sensitivity[LOCAL_BIAS] = _look_up(model.local_error_v, on_curve) * cold
    sensitivity[RESISTANCE] = block.ohmic_load
    sensitivity[FAST_POLARISATION] = block.fast_load
    sensitivity[SLOW_POLARISATION] = block.slow_load

    # Split the belief into its part along this cell's SOC, in sigmas, and the rest.
    for unknown in range(COUNT):
        along_soc[unknown] = covariance[SOC, unknown] + side * covariance[imbalance, unknown]
        along_soc[unknown] += block.lasting_load * covariance[DIFFUSION, unknown]
    sigma = np.sqrt(
        along_soc[SOC] + side * along_soc[imbalance] + block.lasting_load * along_soc[DIFFUSION]
    )
    voltage_along_soc = 0.0
    for unknown in range(COUNT):
        along_soc[unknown] /= sigma
        voltage_along_soc += sensitivity[unknown] * along_soc[unknown]
        voltage -= sensitivity[unknown] * mean[unknown]
    drop_v = _drop_v(hypothesis, block)
    variance = NOISE_V**2 + (NOISE_SHARE_OF_DROP * drop_v) ** 2 + (side * EXTREME_CELL_NOISE_V) ** 2
    for unknown in range(COUNT):
        total = -along_soc[unknown] * voltage_along_soc
        for other in range(HYSTERESIS, COUNT):
            total += covariance[unknown, other] * sensitivity[other]
        gain[unknown] = total
        variance += sensitivity[unknown] * total

    # A steep knee says nothing of small voltage errors. Left free, they would grow to explain it.
    doubt_v = 2 * abs(block.ohmic_load) * np.sqrt(covariance[RESISTANCE, RESISTANCE])
    in_knee = not model.knees_v[0] - doubt_v < voltage < model.knees_v[1] + doubt_v
    if in_knee:
        variance += voltage_along_soc**2
        voltage_along_soc = 0.0
        for unknown in range(COUNT):
            gain[unknown] = 0.0

    sideways = SIDEWAYS_ERROR + SIDEWAYS_ERROR_PER_C * block.c_rate * block.coldness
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
def _correct(hypothesis: Fields, block: Fields, model: FilterModel, scratch: Fields) -> float:
    """Take in the typical cell, and in a knee the cell that limits the pack."""
    mean = hypothesis.mean
    explained = _observe(hypothesis, block, model, scratch, block.typical_v, 0.0)
    if model.several_cells:
        drop_v = _drop_v(hypothesis, block)
        top_v = model.knees_v[1] + model.hysteresis_v[-1]
        if block.highest_v - drop_v > top_v and mean[SOC] > 1 - LARGEST_IMBALANCE:
            _observe(hypothesis, block, model, scratch, block.highest_v, 1.0)
        elif mean[SOC] - mean[LAG] < LAG_SHOWS_BELOW_SOC or (
            block.lowest_v - drop_v < model.knees_v[0]
        ):
            _observe(hypothesis, block, model, scratch, block.lowest_v, -1.0)
    # A voltage error far beyond the model's is a wrong SOC in disguise.
    strain = abs(mean[LOCAL_BIAS]) - LARGEST_LOCAL_BIAS
    return min(explained, 1 - min(max(strain, 0.0), 1.0) / 2)


@compiled
def _keep_possible(hypothesis: Fields) -> None:
    mean = hypothesis.mean
    mean[SOC] = min(max(mean[SOC], -0.05), 1.05)
    mean[LEAD] = min(max(mean[LEAD], 0.0), LARGEST_IMBALANCE)
    mean[LAG] = min(max(mean[LAG], 0.0), LARGEST_IMBALANCE)
    least, most = INVERSE_CAPACITY_LIMITS
    mean[INVERSE_CAPACITY] = min(max(mean[INVERSE_CAPACITY], least), most)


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
def _spread(bank: Table, scratch: Fields) -> None:
    """Lay the whole belief out again as narrow hypotheses side by side, between empty and full."""
    whole, along_soc = bank[0], scratch.along_soc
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
def _tidy(bank: Table, count: int) -> int:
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
            for unknown in range(LEAD):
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


@compiled
def _variance_of_sum(hypothesis: Fields, unknowns: tuple[int, ...], by: tuple[float, ...]) -> float:
    variance = 0.0
    for first in range(len(unknowns)):
        for second in range(len(unknowns)):
            covariance = hypothesis.covariance[unknowns[first], unknowns[second]]
            variance += by[first] * by[second] * covariance
    return variance


@compiled
def _summarise(bank: Table, count: int, summary: Fields) -> None:
    total = soc_sum = soc_squares = offset_sum = capacity_sum = capacity_squares = 0.0
    for index in range(count):
        hypothesis = bank[index]
        mean, weight = hypothesis.mean, hypothesis.weight
        usable = 1 - mean[LEAD] - mean[LAG]
        soc = (mean[SOC] - mean[LAG]) / usable
        capacity = usable / mean[INVERSE_CAPACITY]
        soc_variance = _variance_of_sum(hypothesis, (SOC, LEAD, LAG), (1.0, soc, soc - 1))
        capacity_variance = _variance_of_sum(
            hypothesis, (INVERSE_CAPACITY, LEAD, LAG), (capacity, 1.0, 1.0)
        )
        total += weight
        soc_sum += weight * soc
        soc_squares += weight * (soc**2 + soc_variance / usable**2)
        offset_sum += weight * mean[OFFSET]
        capacity_sum += weight * capacity
        capacity_squares += weight * (capacity**2 + capacity_variance / mean[INVERSE_CAPACITY] ** 2)
    summary.soc = soc_sum / total
    summary.soc_sigma = np.sqrt(soc_squares / total - summary.soc**2)
    summary.offset_c = offset_sum / total
    summary.capacity = capacity_sum / total
    summary.capacity_sigma = np.sqrt(capacity_squares / total - summary.capacity**2)


@compiled
def _start_afresh(bank: Table, model: FilterModel) -> None:
    for index in range(len(bank)):
        bank[index].weight = index == 0
    for unknown in range(COUNT):
        bank[0].mean[unknown] = model.prior_mean[unknown]
        for other in range(COUNT):
            bank[0].covariance[unknown, other] = model.prior_variance[unknown] * (unknown == other)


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
        if count == 0 or summary.surprise > HOPELESS_SURPRISE:
            _start_afresh(bank, model)
            count, summary.surprise = 1, 0.0
        total = width = 0.0
        for index in range(count):
            _predict(bank[index], block, model)
            width += bank[index].weight * bank[index].covariance[SOC, SOC]
        if width > SPLIT_SIGMA**2:
            _spread(bank, scratch)
            count = len(bank)
        explained, news = 0.0, _is_news(block, bank[0], summary)
        for index in range(count):
            hypothesis = bank[index]
            if block.step_squares > 0:
                _observe_steps(hypothesis, block, scratch.gain)
            fit = _correct(hypothesis, block, model, scratch) if news else 1.0
            _keep_possible(hypothesis)
            explained += hypothesis.weight * fit
            total += hypothesis.weight
        surprise = 1 - explained / total
        summary.surprise += news * (surprise - summary.surprise) / SURPRISE_MEMORY_BLOCKS
        for index in range(count):
            bank[index].covariance[SOC, SOC] += (LOST_SOC_SIGMA * surprise) ** 2
        count = _tidy(bank, count)
        _summarise(bank, count, summary)
        # Rounding on absurd readings can leave a negative variance.
        if not np.isfinite(summary.soc_sigma + summary.capacity_sigma):
            _start_afresh(bank, model)
            count, summary.surprise = 1, 0.0
            _summarise(bank, count, summary)
