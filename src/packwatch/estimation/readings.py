"""Reads the pack as one typical cell: its voltage, its temperature and its resistance.

Current is a C-rate, so that nothing depends on the pack's size.
"""

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.jit import compiled
from packwatch.estimation.records import Fields, Table, float_fields, new_table

# `seconds` lead back to the last row with a current. `broken` marks a gap, or the first row.
# `coldness` is resistance over that at 25 C. A step of current has the weight `step_squares`.
# `sluggishness` is how much further diffusion has slowed. The spreads are of open-circuit voltage.
READING = float_fields(
    "c_rate", "seconds", "broken", "period_s", "typical_v", "lowest_v", "highest_v", "coldness",
    "step_squares", "step_products", "resistance_v_per_c", "step_c", "temp_c", "sluggishness",
    "coldest_c", "hottest_c", "lowest_read_v", "highest_read_v", "spread_v", "module_spread_v",
)  # fmt: skip
READER = np.dtype([("time_ns", np.int64), ("started", np.int64), *READING.descr])

LARGEST_C_RATE = 50.0  # Anything beyond is a code for an invalid reading.
PLAUSIBLE_V = (1.5, 4.6)
PLAUSIBLE_C = (-39.0, 90.0)
READINGS_TO_OUTVOTE_ONE = 3

GAP_PERIODS = 4.0
GAP_LIMITS_S = (120.0, 4000.0)
FIRST_PERIOD_S = 900.0
PERIOD_LEARNING_RATE = 0.2

SMALLEST_STEP_C = 0.04
# So brief a step moves next to no charge, and counts further down the curve.
BRIEF_STEP_S, BRIEF_STEP_REACH_V = 2.5, 0.15
LARGEST_STEP_SQUARES = 0.25
KNOWN_STEP_SQUARES = 0.03
RESISTANCE_MEMORY_SQUARES = 10.0
LARGEST_RESISTANCE_V_PER_C = 1.0

# A fixed share of the resistance and an Arrhenius one, after cell A002 at 5 and 25 C.
FIXED_RESISTANCE_SHARE = 0.3
ACTIVATION_K = 3900.0
# Diffusion slows faster, after the same cell at 5 and -15 C.
DIFFUSION_ACTIVATION_K = 8000.0
ZERO_CELSIUS_K = 273.15
REFERENCE_C = 25.0


def new_reader() -> Table:
    return new_table(
        READER, period_s=FIRST_PERIOD_S, coldness=1.0, temp_c=REFERENCE_C, resistance_v_per_c=np.nan
    )


@compiled
def _trimmed_mean(
    values: Floats, row: int, plausible: tuple[float, float]
) -> tuple[float, float, float]:
    """A row's mean less its lowest and highest, which one fault cannot move; and those two."""
    count, total, lowest, highest = 0, 0.0, np.inf, -np.inf
    for column in range(values.shape[1]):
        value = values[row, column]
        if plausible[0] < value < plausible[1]:
            count += 1
            total += value
            lowest, highest = min(lowest, value), max(highest, value)
    if count >= READINGS_TO_OUTVOTE_ONE:
        return (total - lowest - highest) / (count - 2), lowest, highest
    return (total / count, lowest, highest) if count else (np.nan, np.nan, np.nan)


@compiled
def _follow_temperature(reader: Fields, temp_c: float) -> None:
    if temp_c == reader.temp_c or not PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1]:
        return
    chill = 1 / (ZERO_CELSIUS_K + temp_c) - 1 / (ZERO_CELSIUS_K + REFERENCE_C)
    arrhenius = np.exp(ACTIVATION_K * chill)
    reader.temp_c = temp_c
    reader.coldness = FIXED_RESISTANCE_SHARE + (1 - FIXED_RESISTANCE_SHARE) * arrhenius
    reader.sluggishness = max(np.exp(DIFFUSION_ACTIVATION_K * chill) - reader.coldness, 0.0)


@compiled
def _learn_resistance(reader: Fields, reading: Fields, flat_v: tuple[float, float]) -> None:
    """A weighted mean of voltage step over current step, which forgets only as it learns."""
    step_c = reading.c_rate - reader.c_rate
    if abs(step_c) < SMALLEST_STEP_C:
        return
    step_resistance = (reading.typical_v - reader.typical_v) / step_c
    resistance = step_resistance / reader.coldness
    # In the knees a voltage step is mostly a change of charge.
    unloaded_v = reading.typical_v - step_resistance * reading.c_rate
    lowest_v = flat_v[0] - BRIEF_STEP_REACH_V * (reading.seconds <= BRIEF_STEP_S)
    if lowest_v < unloaded_v < flat_v[1] and 0 < resistance < LARGEST_RESISTANCE_V_PER_C:
        reading.step_squares = min(step_c * step_c, LARGEST_STEP_SQUARES)
        reading.step_products, reading.step_c = reading.step_squares * resistance, step_c
        kept = 1 - reading.step_squares / RESISTANCE_MEMORY_SQUARES
        reader.step_squares = kept * reader.step_squares + reading.step_squares
        reader.step_products = kept * reader.step_products + reading.step_products
        if reader.step_squares > KNOWN_STEP_SQUARES:
            reader.resistance_v_per_c = reader.step_products / reader.step_squares


@compiled
def read_rows(
    readers: Table,
    time_ns: Ints,
    c_rates: Floats,
    cell_v: Floats,
    temp_c: Floats,
    ambient_c: Floats,
    flat_v: tuple[float, float],
    readings: Table,
) -> None:
    """Fill all of `readings` but what `extremes.py` adds."""
    reader = readers[0]
    for row in range(len(readings)):
        reading = readings[row]
        reading.c_rate = c_rates[row]
        typical_v, reading.lowest_read_v, reading.highest_read_v = _trimmed_mean(
            cell_v, row, PLAUSIBLE_V
        )
        reading.typical_v = typical_v
        reading.step_squares = reading.step_products = 0.0
        reading.seconds = (time_ns[row] - reader.time_ns) / NS_PER_S if reader.started else 0.0
        longest_s = min(max(GAP_PERIODS * reader.period_s, GAP_LIMITS_S[0]), GAP_LIMITS_S[1])
        reading.broken = reading.seconds > longest_s or not reader.started
        mean_c, reading.coldest_c, reading.hottest_c = _trimmed_mean(temp_c, row, PLAUSIBLE_C)
        _follow_temperature(reader, mean_c if temp_c.shape[1] else ambient_c[row])
        # A row without a current is passed over: the next one bridges it, or finds a gap.
        if np.isfinite(reading.c_rate):
            if not reading.broken:
                _learn_resistance(reader, reading, flat_v)
            if reader.started:
                surprise_s = min(reading.seconds, longest_s) - reader.period_s
                reader.period_s += PERIOD_LEARNING_RATE * surprise_s
            reader.time_ns, reader.started = time_ns[row], 1
            reader.c_rate, reader.typical_v = reading.c_rate, reading.typical_v
        reading.period_s, reading.coldness = reader.period_s, reader.coldness
        reading.resistance_v_per_c = reader.resistance_v_per_c
        reading.temp_c, reading.sluggishness = reader.temp_c, reader.sluggishness
