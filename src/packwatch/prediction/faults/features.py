"""What is known of each cell at the end of each hour. docs/faults.md explains every feature."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Ints
from packwatch.prediction.faults.records import Records, fields

# The fitted losses with what the baseline has absorbed of them, for people and not for models.
REPORTED_LOSSES = (
    "lost_charge_pct",
    "lost_charge_pct_per_day",
    "lost_capacity_pct",
    "lost_capacity_pct_per_day",
)
FEATURE_NAMES = (
    # Against the median cell.
    "offset_mv",
    "resistance_pct",
    "top_deficit_pct",
    "bottom_deficit_pct",
    "top_lag_share",
    "usual_offset_mv",
    "usual_resistance_pct",
    "usual_deficit_pct",
    # The first four again, less what the adjacent cells share.
    "own_offset_mv",
    "own_resistance_pct",
    "own_top_pct",
    "own_bottom_pct",
    # Against the cell's own baseline.
    "offset_change_mv",
    "resistance_change_pct",
    "top_change_pct",
    "bottom_change_pct",
    "top_lag_change",
    "offset_mv_per_day",
    "resistance_pct_per_day",
    "top_pct_per_day",
    "bottom_pct_per_day",
    # What those four signatures leave unexplained.
    "misfit_mv",
    "flicker_pct",
    # The best single fault of each family, and the share that it leaves unexplained. These and
    # the next group are 0 for a cell that does not pass the screen.
    "drift_fit_mv",
    "drift_miss",
    "resistance_fit_pct",
    "resistance_miss",
    "deficit_fit_pct",
    "deficit_miss",
    "capacity_fit_pct",
    "capacity_miss",
    "fit_is_change",
    "fit_zones",
    # How those have grown.
    "deficit_pct_per_day",
    "capacity_pct_per_day",
    "suspect_h",
    "steady_h",
    "steady_share",
    *REPORTED_LOSSES,
    # Sensors.
    "noise_mv",
    "stuck_h",
    "stuck_mv",
    "missing_pct",
    "impossible_pct",
    "pack_gap_mv",
    "probe_excess_c",
    "probe_above_c",
    # The duty, which decides what can be seen.
    "load_c_rate",
    "top_share",
    "charge_spread",
    "lowest_soc_pct",
    "peak_drop_mv",
    # The cell when the pack was last at its lowest and its highest.
    "lowest_v",
    "highest_v",
    "low_lag_mv",
    # A finding over its limit, so that 1 is abnormal. Signed where the sign tells something.
    "offset_score",
    "resistance_score",
    "top_score",
    "bottom_score",
    "standing_score",
    "standing_charge_score",
    "misfit_score",
    "shape_score",
    "stuck_score",
    "dropout_score",
    "sensor_score",
    "score",
)
FEATURES = np.dtype([(name, np.float32) for name in FEATURE_NAMES])
PROBE_FEATURES = fields(
    *("above_c", "excess_c", "excess_c_per_day", "peak_c"),
    *("stuck_h", "stuck_c", "missing_h", "sensor_score", "score"),
)

# Only cell-hours that score this much reach the learned detector, in training and in use.
SCREEN_SCORE = 0.35


def as_matrix(records: Records) -> NDArray[np.float32]:
    """The same memory, with the features along a further, last axis."""
    return records.view(np.float32).reshape(*records.shape, len(FEATURE_NAMES))


@dataclass(frozen=True)
class FaultFeatures:
    time_ns: Ints  # one for each step
    records: Records  # steps by cells, of FEATURES
    probes: Records  # steps by probes, of PROBE_FEATURES

    @property
    def values(self) -> NDArray[np.float32]:
        """Steps by cells by features, in the order of FEATURE_NAMES."""
        return as_matrix(self.records)

    def screened(self) -> tuple[Ints, Ints, Records]:
        """The step, channel and FEATURES of all that stands out. Probes are counted after cells."""
        steps, cells = np.nonzero(self.records["score"] >= SCREEN_SCORE)
        probe_steps, probes = np.nonzero(self.probes["score"] >= SCREEN_SCORE)
        if not len(probes):
            return steps, cells, self.records[steps, cells]
        warm = self.probes[probe_steps, probes]
        as_cells = np.zeros(len(warm), FEATURES)
        as_cells["probe_excess_c"], as_cells["probe_above_c"] = warm["excess_c"], warm["above_c"]
        as_cells["score"], as_cells["sensor_score"] = warm["score"], warm["sensor_score"]
        return (
            np.concatenate((steps, probe_steps)),
            np.concatenate((cells, self.records.shape[1] + probes)),
            np.concatenate((self.records[steps, cells], as_cells)),
        )
