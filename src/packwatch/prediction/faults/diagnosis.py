"""Names the kind of a fault from its signature, by physical reasoning alone."""

import numpy as np

from packwatch.core.arrays import Bools, Ints
from packwatch.core.events import FaultKind
from packwatch.prediction.faults.records import Records
from packwatch.prediction.faults.scores import FLOORS

# Arrays hold a kind as its place here. Saved states do too, so a new kind goes last.
KINDS = tuple(FaultKind)

FLICKER_SHARE = 0.33  # of the extra resistance, above which it is taken to come and go
LAGGING_SHARE = 0.25  # of the top knee; a cell that only lost capacity still climbs all of it
LEFT_BEHIND_SHARE = 0.6
FLOAT_SHARE = 0.5  # of the time spent at the top, in a pack on float
SUDDEN_MV_PER_DAY = 15.0
GROWING_PCT_PER_DAY = 0.15
CONTRADICTED_SHARE = (0.5, 1.5)  # of a cell's new offset, seen between the cells and the pack


def is_stuck(cells: Records) -> Bools:
    return np.asarray(cells["stuck_score"] >= 1)


def is_missing(cells: Records) -> Bools:
    return np.asarray(cells["dropout_score"] >= 1)


def is_contradicted(cells: Records) -> Bools:
    """The cell's reading has moved, and the pack's own voltage has not moved with it."""
    least, most = CONTRADICTED_SHARE
    offset_mv = cells["offset_change_mv"]
    along_mv = cells["pack_gap_mv"] * np.sign(offset_mv)
    return np.asarray((along_mv > least * abs(offset_mv)) & (along_mv < most * abs(offset_mv)))


def name_kinds(cells: Records) -> Ints:
    """For each record of FEATURES, its place in KINDS."""
    changes = np.stack(
        (
            abs(cells["offset_score"]),
            cells["resistance_score"],
            np.maximum(cells["top_score"], cells["bottom_score"]),
        )
    )
    levels = np.stack(
        (
            abs(cells["offset_mv"]) / FLOORS["offset_mv"],
            cells["resistance_pct"] / FLOORS["resistance_pct"],
            np.maximum(
                abs(cells["top_deficit_pct"]) / FLOORS["top_deficit_pct"],
                cells["bottom_deficit_pct"] / FLOORS["bottom_deficit_pct"],
            ),
        )
    )
    changed = changes.max(axis=0) >= cells["standing_score"]
    strengths = np.where(changed, changes, levels)
    offset, resistance, charge = strengths == strengths.max(axis=0)
    top_lag = np.where(changed, cells["top_lag_change"], cells["top_lag_share"])
    short_below = np.where(changed, cells["bottom_score"], cells["bottom_deficit_pct"]) > 0
    # A large deficit bends the linear fit, and part of it then looks like an offset.
    left_behind = (top_lag > LEFT_BEHIND_SHARE) & ~is_contradicted(cells)
    left_behind &= (cells["bottom_score"] > 0.5) | (cells["top_share"] > FLOAT_SHARE)
    offset, charge = offset & ~left_behind, charge | (offset & left_behind)
    growth = np.maximum(cells["top_pct_per_day"], cells["bottom_pct_per_day"])
    flickers = cells["flicker_pct"] > FLICKER_SHARE * cells["resistance_change_pct"]
    unexplained = cells["misfit_score"] > 2 * np.maximum(
        changes.max(axis=0), cells["standing_score"]
    )
    rules = (
        (is_stuck(cells) | is_missing(cells), FaultKind.SENSOR_FAULT),
        (
            resistance & changed & flickers & (strengths.max(axis=0) > 0.5),
            FaultKind.LOOSE_CONNECTION,
        ),
        (cells["sensor_score"] >= 1, FaultKind.SENSOR_FAULT),
        (unexplained & ~left_behind, FaultKind.UNKNOWN),
        (resistance, FaultKind.RESISTANCE_RISE),
        (
            offset & is_contradicted(cells) & (abs(cells["offset_mv_per_day"]) > SUDDEN_MV_PER_DAY),
            FaultKind.SENSOR_FAULT,
        ),
        (offset, FaultKind.VOLTAGE_DRIFT),
        (charge & short_below & (top_lag < LAGGING_SHARE), FaultKind.CAPACITY_LOSS),
        (charge & changed & (growth > GROWING_PCT_PER_DAY), FaultKind.SELF_DISCHARGE),
    )
    return np.select(
        [applies for applies, _ in rules],
        [KINDS.index(kind) for _, kind in rules],
        KINDS.index(FaultKind.IMBALANCE),
    )
