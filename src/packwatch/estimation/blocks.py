"""Counts charge, learns resistance, and averages rows into blocks for the SOC filter.

Current is a C-rate and charge a share of the nameplate, so that nothing depends on the pack's size.
"""

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.jit import compiled
from packwatch.estimation.records import Fields, Table, float_fields, new_table

# Each `_load` is a mean C-rate scaled for the cold, which an unknown of the filter multiplies.
# `charge_to_middle` leads from the block's end to where its mean voltages were read.
BLOCK = float_fields(
    "hours", "charge", "charge_variance", "gap_hours", "gap_variance", "readings", "c_rate",
    "coldness", "charge_to_middle", "typical_v", "lowest_v", "highest_v",
    "ohmic_load", "fast_load", "slow_load", "lasting_load", "step_squares", "step_products",
)  # fmt: skip
# What each row adds. `blocks` counts those that have closed in this chunk; `open_` is since then.
STEP = float_fields(
    "hours", "charge", "blocks", "open_hours", "open_charge", "open_variance", "resistance_v_per_c"
)
_HISTORY = float_fields(
    "period_s", "c_rate", "typical_v", "coldness", "fast_c_rate", "slow_c_rate", "busy_c_rate",
    "step_squares", "step_products",
)  # fmt: skip
COUNTER = np.dtype(
    [("time_ns", np.int64), ("started", np.int64), ("history", _HISTORY), ("open", BLOCK)]
)

BLOCK_CHARGE = 0.015
BLOCK_HOURS = 0.25

GAP_PERIODS = 4.0
GAP_LIMITS_S = (120.0, 4000.0)
FIRST_PERIOD_S = 900.0
PERIOD_LEARNING_RATE = 0.2
LEAST_GAP_C_RATE = 0.15
BUSY_MEMORY_S = 6 * 3600.0

FAST_RELAXATION_S = 40.0
SLOW_RELAXATION_S = 900.0

KNOWN_STEP_SQUARES = 0.05
SMALLEST_STEP_C = 0.04
LARGEST_STEP_WEIGHT = 0.25
RESISTANCE_MEMORY_SQUARES = 10.0
LARGEST_RESISTANCE_V_PER_C = 1.0

# Resistance over that at 25 C: a fixed share and an Arrhenius one, after cell A002 at 5 and 25 C.
FIXED_RESISTANCE_SHARE = 0.3
ACTIVATION_K = 3900.0
ZERO_CELSIUS_K = 273.15
REFERENCE_K = ZERO_CELSIUS_K + 25
PLAUSIBLE_C = (-39.0, 90.0)


def new_counter() -> Table:
    counter = new_table(COUNTER)
    counter["history"] = new_table(_HISTORY, period_s=FIRST_PERIOD_S, coldness=1.0)
    return counter


@compiled
def _read_coldness(history: Fields, temp_c: Floats, row: int) -> None:
    count, total, lowest, highest = 0, 0.0, np.inf, -np.inf
    for probe in range(temp_c.shape[1]):
        reading = temp_c[row, probe]
        if PLAUSIBLE_C[0] < reading < PLAUSIBLE_C[1]:
            count += 1
            total += reading
            lowest, highest = min(lowest, reading), max(highest, reading)
    if count:
        mean_c = (total - lowest - highest) / (count - 2) if count > 2 else total / count
        arrhenius = np.exp(ACTIVATION_K * (1 / (mean_c + ZERO_CELSIUS_K) - 1 / REFERENCE_K))
        history.coldness = FIXED_RESISTANCE_SHARE + (1 - FIXED_RESISTANCE_SHARE) * arrhenius


@compiled
def _learn_resistance(
    history: Fields, block: Fields, c_rate: float, typical_v: float, flat_v: tuple[float, float]
) -> None:
    """A weighted mean of voltage step over current step, which forgets only as it learns."""
    step_c = c_rate - history.c_rate
    if abs(step_c) < SMALLEST_STEP_C:
        return
    step_resistance = (typical_v - history.typical_v) / step_c
    resistance = step_resistance / history.coldness
    # In the knees a voltage step is mostly a change of charge.
    unloaded_v = typical_v - step_resistance * c_rate
    if flat_v[0] < unloaded_v < flat_v[1] and 0 < resistance < LARGEST_RESISTANCE_V_PER_C:
        weight = min(step_c * step_c, LARGEST_STEP_WEIGHT)
        kept = 1 - weight / RESISTANCE_MEMORY_SQUARES
        history.step_squares = kept * history.step_squares + weight
        history.step_products = kept * history.step_products + weight * resistance
        block.step_squares += weight
        block.step_products += weight * resistance


@compiled
def _integrate(history: Fields, block: Fields, step: Fields, c_rate: float, seconds: float) -> None:
    mean_c_rate = (c_rate + history.c_rate) / 2
    step.hours = seconds / 3600
    step.charge = mean_c_rate * step.hours
    block.hours += step.hours
    block.charge += step.charge
    # The current may have changed at any moment between the two rows.
    block.charge_variance += ((c_rate - history.c_rate) * step.hours) ** 2 / 12
    history.fast_c_rate += (c_rate - history.fast_c_rate) * seconds / (seconds + FAST_RELAXATION_S)
    history.slow_c_rate += (c_rate - history.slow_c_rate) * seconds / (seconds + SLOW_RELAXATION_S)
    history.busy_c_rate += (abs(c_rate) - history.busy_c_rate) * seconds / (seconds + BUSY_MEMORY_S)


@compiled
def _skip_gap(history: Fields, block: Fields, c_rate: float, seconds: float) -> None:
    """Widen SOC by what may have flowed. Voltages from before the gap no longer apply."""
    likely_c_rate = max(abs(c_rate), abs(history.c_rate), history.busy_c_rate, LEAST_GAP_C_RATE)
    block.gap_hours = seconds / 3600
    block.gap_variance = min(likely_c_rate * block.gap_hours, 1.0) ** 2
    block.readings = 0
    history.fast_c_rate, history.slow_c_rate = c_rate, c_rate / 2


@compiled
def _add_reading(history: Fields, block: Fields, voltages: Fields, c_rate: float) -> None:
    # A step between slow samples already holds the part that relaxes within one period.
    fast_unseen = FAST_RELAXATION_S / (FAST_RELAXATION_S + history.period_s)
    slow_unseen = SLOW_RELAXATION_S / (SLOW_RELAXATION_S + history.period_s)
    block.readings += 1
    share = 1 / block.readings
    block.typical_v += share * (voltages.typical_v - block.typical_v)
    block.lowest_v += share * (voltages.lowest_v - block.lowest_v)
    block.highest_v += share * (voltages.highest_v - block.highest_v)
    coldness = history.coldness
    block.ohmic_load += share * (coldness * c_rate - block.ohmic_load)
    block.fast_load += share * (coldness * fast_unseen * history.fast_c_rate - block.fast_load)
    block.slow_load += share * (coldness * slow_unseen * history.slow_c_rate - block.slow_load)
    block.lasting_load += share * (coldness * history.slow_c_rate - block.lasting_load)
    block.c_rate += share * (max(abs(history.fast_c_rate), abs(history.slow_c_rate)) - block.c_rate)
    block.charge_to_middle += share * (block.charge - block.charge_to_middle)


@compiled
def count_rows(
    counters: Table,
    time_ns: Ints,
    c_rates: Floats,
    voltages: Table,
    temp_c: Floats,
    flat_v: tuple[float, float],
    steps: Table,
    blocks: Table,
) -> int:
    """Fill `steps` for each row and `blocks` from the front; give the count of closed blocks."""
    counter = counters[0]
    history, block = counter.history, counter.open
    closed = 0
    for row in range(len(steps)):
        step, c_rate, typical_v = steps[row], c_rates[row], voltages[row].typical_v
        step.hours = step.charge = 0.0
        if not counter.started:
            counter.time_ns = time_ns[row]
        seconds = (time_ns[row] - counter.time_ns) / NS_PER_S
        # A row without a current is passed over: the next one bridges it, or finds a gap.
        if np.isfinite(c_rate):
            _read_coldness(history, temp_c, row)
            longest_s = min(max(GAP_PERIODS * history.period_s, GAP_LIMITS_S[0]), GAP_LIMITS_S[1])
            broken = seconds > longest_s or not counter.started
            if broken:
                _skip_gap(history, block, c_rate, seconds)
            else:
                _integrate(history, block, step, c_rate, seconds)
                _learn_resistance(history, block, c_rate, typical_v, flat_v)
            if counter.started:
                surprise_s = min(seconds, longest_s) - history.period_s
                history.period_s += PERIOD_LEARNING_RATE * surprise_s
            if np.isfinite(typical_v):
                _add_reading(history, block, voltages[row], c_rate)
            counter.time_ns, counter.started = time_ns[row], 1
            history.c_rate, history.typical_v = c_rate, typical_v
            if broken or abs(block.charge) >= BLOCK_CHARGE or block.hours >= BLOCK_HOURS:
                block.coldness = history.coldness
                block.charge_to_middle -= block.charge
                blocks[closed] = block
                closed += 1
                block.hours = block.charge = block.charge_variance = block.readings = 0.0
                block.gap_hours = block.gap_variance = 0.0
                block.step_squares = block.step_products = 0.0
            seconds = 0.0
        step.blocks, step.open_hours, step.open_charge = closed, block.hours, block.charge
        step.open_variance = (max(history.busy_c_rate, LEAST_GAP_C_RATE) * seconds / 3600) ** 2
        known = history.step_squares > KNOWN_STEP_SQUARES
        step.resistance_v_per_c = history.step_products / history.step_squares if known else np.nan
    return closed
