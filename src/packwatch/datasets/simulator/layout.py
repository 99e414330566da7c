"""The records that the compiled loops work on.

Their layout is part of each compiled signature, so an edit here cannot leave a stale cache.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]
Row = Any  # one element of a record array


def _record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in names], align=True)


# A point of a pack's curves. Points are evenly spaced in SOC.
CURVE = _record("soc", "ocv_v", "hysteresis_v", "polarisation_factor", "entropy_v_per_k")

# A point of the resistance against temperature, as a factor on that at 25 C. Evenly spaced.
COLD = _record("temp_c", "factor")

CELL = _record(
    # As built. Resistances are at 25 C.
    "new_capacity_ah",
    "ohmic_ohm",
    "connection_ohm",  # inside the voltage taps; does not depend on temperature or age
    "fast_ohm",
    "slow_ohm",
    "ocv_offset_v",
    "hysteresis_scale",
    "self_discharge_a",
    "cooling_per_s",
    "air_offset_c",
    "sensor_offset_v",
    "fade_scale",
    # Ageing.
    "calendar_loss_squared",
    "calendar_growth",
    "stress_cycles",
    "aged_capacity_ah",
    "resistance_growth",  # a factor
    "temp_c_s",  # integrated since the last ageing step
    # What faults do at present.
    "fault_resistance",  # a share added to the cell's own
    "fault_ohm",
    "fault_drain_a",
    "fault_heat_w",
    "fault_drift_v",
    "fault_lost_share",
    "fault_offset_ah",
    # State.
    "capacity_ah",
    "soc",
    "hysteresis",  # from -1, after a discharge, to 1
    "temp_c",
    "cold_factor",
    "bleed_a",
    # The outcome of the step that was last tried.
    "next_soc",
    "next_hysteresis",
    "voltage_v",
    "heat_w",
)

PACK = _record(
    # As built.
    "nameplate_ah",
    "fast_time_s",
    "slow_time_s",
    "surface_lag_per_a",  # how far the particles' surface runs ahead of the cell's SOC
    "hysteresis_soc",  # the change of SOC that crosses most of the loop
    "heat_capacity_j_per_k",
    "neighbour_per_s",
    # Charger and BMS. Voltages are for one cell.
    "constant_power",  # 1: the demand is a power, given as the current at the nominal voltage
    "charge_v",
    "float_v",  # 0: the charger switches off when the pack is full
    "cell_high_v",
    "cell_low_v",
    "tail_a",
    "absorption_s",
    "lowest_soc",
    "highest_soc",
    "balance_a",
    "balance_from_v",
    "balance_spread_v",
    # State.
    "time_s",
    "segment",
    "current_a",
    "fast_a",  # the current, filtered with each polarisation's time constant
    "slow_a",
    "mean_v",
    "lowest_v",  # as the BMS reads them
    "highest_v",
    "hottest_c",
    "coldest_c",
    "drawable_ah",
    "room_ah",
    "regulating",  # 1: a voltage limit set the last current
    "absorbed_s",
    "full",
    "full_since_s",
    "empty",
    "latch_soc",  # where the pack last became full or empty
    "discharged_ah",
    # Integrated since the last ageing step.
    "stress_s",
    "soc_s",
    "stress_ah",
    "c_rate_ah",
    "least_soc",
    "most_soc",
)

# The demand is constant until the end of each segment.
SEGMENT = _record("until_s", "current_a")

# What one fault does during one row.
EFFECT = _record(
    "cell_index",
    "resistance",
    "extra_ohm",
    "drain_a",
    "offset_ah",  # charge moved into the cell since the onset
    "lost_share",
    "lost_from_charge",  # 1: lost capacity takes its charge along; 0: the SOC stays
    "heat_w",
    "load_heat_ohm",  # heats the cell from outside its voltage taps
    "drift_v",
)

# The true state of the pack in one row.
TRACE = _record(
    "current_a",
    "pack_voltage_v",
    "drawable_ah",
    "room_ah",
    "mean_soc",
    "mean_capacity_ah",
    "discharged_ah",
)
