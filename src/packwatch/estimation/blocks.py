"""Counts charge, as a share of the nameplate, and averages rows into blocks for the SOC filter."""

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.readings import REFERENCE_C
from packwatch.estimation.records import Fields, Table, float_fields
from packwatch.estimation.voltage import LOAD

# `charge_to_middle` leads from the block's end to where its mean voltages were read. `unsettled`
# is the share that is left of whatever polarisation there was before the last start or gap, and
# `first_move` marks the block after that, if charge flowed in it.
_BLOCK_NUMBERS = float_fields(
    "hours", "charge", "charge_variance", "gap_hours", "gap_variance", "readings", "c_rate",
    "unsettled", "charge_to_middle", "typical_v", "lowest_v", "highest_v", "step_squares",
    "step_products", "first_move",
)  # fmt: skip
BLOCK = np.dtype([*_BLOCK_NUMBERS.descr, ("load", LOAD)])
# What each row adds. `blocks` counts those that have closed in this chunk; `open_` is since then.
_STEP_NUMBERS = float_fields(
    "hours", "charge", "blocks", "open_hours", "open_charge", "open_variance"
)
STEP = np.dtype([*_STEP_NUMBERS.descr, ("load", LOAD)])
_HISTORY = float_fields(
    "c_rate",
    "fast_c_rate",
    "slow_c_rate",
    "sluggish_c_rate",
    "busy_c_rate",
    "unsettled",
    "was_broken",
)
COUNTER = np.dtype([("history", _HISTORY), ("open", BLOCK)])

BLOCK_CHARGE = 0.015
BLOCK_HOURS = 0.25
MOVING_C_RATE = 0.02

LEAST_GAP_C_RATE = 0.08
BUSY_MEMORY_S = 6 * 3600.0
FAST_RELAXATION_S = 40.0
SLOW_RELAXATION_S = 900.0
SLUGGISH_RELAXATION_S = 5400.0
LARGEST_SLUGGISH_LOAD = 15.0
LIKELY_LASTING_C_RATE = 0.3


@compiled
def _integrate(history: Fields, block: Fields, step: Fields, reading: Fields) -> None:
    c_rate, seconds = reading.c_rate, reading.seconds
    step.hours = seconds / 3600
    step.charge = (c_rate + history.c_rate) / 2 * step.hours
    block.hours += step.hours
    block.charge += step.charge
    # The current may have changed at any moment between the two rows.
    block.charge_variance += ((c_rate - history.c_rate) * step.hours) ** 2 / 12
    block.step_squares += reading.step_squares
    block.step_products += reading.step_products
    history.fast_c_rate += (c_rate - history.fast_c_rate) * seconds / (seconds + FAST_RELAXATION_S)
    history.slow_c_rate += (c_rate - history.slow_c_rate) * seconds / (seconds + SLOW_RELAXATION_S)
    share = seconds / (seconds + SLUGGISH_RELAXATION_S)
    history.sluggish_c_rate += (c_rate - history.sluggish_c_rate) * share
    history.unsettled *= SLOW_RELAXATION_S / (seconds + SLOW_RELAXATION_S)
    history.busy_c_rate += (abs(c_rate) - history.busy_c_rate) * seconds / (seconds + BUSY_MEMORY_S)


@compiled
def _skip_gap(history: Fields, block: Fields, reading: Fields) -> None:
    """Widen SOC by what may have flowed. Voltages from before the gap no longer apply."""
    c_rate = reading.c_rate
    either_end_c_rate = (abs(c_rate) + abs(history.c_rate)) / 2
    likely_c_rate = max(either_end_c_rate, history.busy_c_rate, LEAST_GAP_C_RATE)
    block.gap_hours = reading.seconds / 3600
    block.gap_variance = min(likely_c_rate * block.gap_hours, 1.0) ** 2
    block.readings = 0
    history.fast_c_rate = c_rate / (1 + abs(c_rate))
    history.slow_c_rate = min(max(c_rate / 2, -LIKELY_LASTING_C_RATE), LIKELY_LASTING_C_RATE)
    history.sluggish_c_rate, history.unsettled = history.slow_c_rate / 2, 1.0


@compiled
def _find_load(history: Fields, reading: Fields, load: Fields) -> None:
    coldness = load.coldness = reading.coldness
    load.warmth_k = reading.temp_c - REFERENCE_C
    load.ohmic = coldness * reading.c_rate
    # A step between slow samples already holds the part that relaxes within one period.
    fast_unseen = FAST_RELAXATION_S / (FAST_RELAXATION_S + reading.period_s)
    slow_unseen = SLOW_RELAXATION_S / (SLOW_RELAXATION_S + reading.period_s)
    load.fast = coldness * fast_unseen * history.fast_c_rate
    load.slow = coldness * slow_unseen * history.slow_c_rate
    load.lasting = coldness * history.slow_c_rate
    sluggish = reading.sluggishness * history.sluggish_c_rate
    load.sluggish = sluggish / (1 + abs(sluggish) / LARGEST_SLUGGISH_LOAD)


@compiled
def _add_voltages(history: Fields, block: Fields, reading: Fields, load: Fields) -> None:
    block.readings += 1
    share, mean = 1 / block.readings, block.load
    block.typical_v += share * (reading.typical_v - block.typical_v)
    block.lowest_v += share * (reading.lowest_v - block.lowest_v)
    block.highest_v += share * (reading.highest_v - block.highest_v)
    mean.ohmic += share * (load.ohmic - mean.ohmic)
    mean.fast += share * (load.fast - mean.fast)
    mean.slow += share * (load.slow - mean.slow)
    mean.lasting += share * (load.lasting - mean.lasting)
    mean.sluggish, mean.coldness, mean.warmth_k = load.sluggish, load.coldness, load.warmth_k
    block.c_rate += share * (max(abs(history.fast_c_rate), abs(history.slow_c_rate)) - block.c_rate)
    block.charge_to_middle += share * (block.charge - block.charge_to_middle)


@compiled
def count_rows(counters: Table, readings: Table, steps: Table, blocks: Table) -> int:
    """Fill `steps` for each row and `blocks` from the front; give the count of closed blocks."""
    history, block = counters[0].history, counters[0].open
    closed = 0
    for row in range(len(steps)):
        step, reading = steps[row], readings[row]
        step.hours = step.charge = step.open_variance = 0.0
        if np.isfinite(reading.c_rate):
            if reading.broken:
                _skip_gap(history, block, reading)
            else:
                _integrate(history, block, step, reading)
            _find_load(history, reading, step.load)
            if np.isfinite(reading.typical_v):
                _add_voltages(history, block, reading, step.load)
            history.c_rate = reading.c_rate
            if reading.broken or abs(block.charge) >= BLOCK_CHARGE or block.hours >= BLOCK_HOURS:
                block.unsettled = history.unsettled
                moved = abs(block.charge) > MOVING_C_RATE * block.hours and not reading.broken
                block.first_move, history.was_broken = history.was_broken * moved, reading.broken
                block.charge_to_middle -= block.charge
                blocks[closed] = block
                closed += 1
                block.hours = block.charge = block.charge_variance = block.readings = 0.0
                block.gap_hours = block.gap_variance = 0.0
                block.step_squares = block.step_products = 0.0
        else:
            _find_load(history, reading, step.load)
            likely_c_rate = max(abs(history.c_rate), history.busy_c_rate, LEAST_GAP_C_RATE)
            step.open_variance = (likely_c_rate * reading.seconds / 3600) ** 2
        step.blocks, step.open_hours, step.open_charge = closed, block.hours, block.charge
    return closed
