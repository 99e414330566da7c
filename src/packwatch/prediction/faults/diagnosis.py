"""Names the kind of a fault from its signature, by physical reasoning alone."""

from collections.abc import Sequence

import numpy as np

from packwatch.core.arrays import Bools, Ints
from packwatch.core.events import FaultKind
from packwatch.prediction.faults.features import SCREEN_SCORE
from packwatch.prediction.faults.records import Records
from packwatch.prediction.faults.scores import FLOORS
from packwatch.prediction.faults.shapes import FEWEST_ZONES

# Arrays hold a kind as its place here. Saved states do too, so a new kind goes last.
KINDS = tuple(FaultKind)

FLICKER_SHARE = 0.33  # of the extra resistance, above which it is taken to come and go
LAGGING_SHARE = 0.25  # of the top knee; a cell that only lost capacity still climbs all of it
LEFT_BEHIND_SHARE = 0.6
FLOAT_SHARE = 0.5  # of the time spent at the top, in a pack on float
SUDDEN_MV_PER_DAY = 15.0
STEADY_H = 40.0
STEADY_DAILY_SHARE = 0.05  # of the deficit
STEADY_SHARE = 0.35  # of the time for which the cell has been suspect
LARGEST_MISS = 0.7
CLEAR_SHARE = 0.9  # of the next best miss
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


def has_pace(cells: Records) -> Bools:
    return np.asarray(cells["deficit_pct_per_day"] >= STEADY_DAILY_SHARE * cells["deficit_fit_pct"])


def is_growing(cells: Records) -> Bools:
    """A new deficit is taken to grow, as a short's does, until it is seen to have stopped."""
    stopped = (cells["steady_h"] >= STEADY_H) & (cells["steady_share"] >= STEADY_SHARE)
    stopped &= cells["fit_zones"] >= FEWEST_ZONES
    stopped &= ~has_pace(cells)
    return np.asarray((cells["fit_is_change"] > 0) & (cells["deficit_fit_pct"] > 0) & ~stopped)


def kinds_by_shape(cells: Records) -> tuple[Ints, Bools]:
    """The fault that fits the whole curve best, and whether it clearly does."""
    by_charge = np.minimum(cells["deficit_miss"], cells["capacity_miss"])
    misses = np.stack((cells["drift_miss"], cells["resistance_miss"], by_charge))
    best, second, _ = np.sort(misses, axis=0)
    clear = (best < LARGEST_MISS) & (best < CLEAR_SHARE * second)
    clear &= cells["fit_zones"] >= FEWEST_ZONES
    drift, resistance, _ = misses == best
    rules = (
        (drift, FaultKind.VOLTAGE_DRIFT),
        (resistance, FaultKind.RESISTANCE_RISE),
        (cells["capacity_miss"] < cells["deficit_miss"], FaultKind.CAPACITY_LOSS),
        (is_growing(cells), FaultKind.SELF_DISCHARGE),
    )
    return _first_that_applies(rules, FaultKind.IMBALANCE), clear


def name_kinds(cells: Records) -> Ints:
    """For each record of FEATURES, its place in KINDS."""
    by_shape, clear = kinds_by_shape(cells)
    kinds = np.where(clear, by_shape, _kinds_by_signature(cells))
    resistive = kinds == KINDS.index(FaultKind.RESISTANCE_RISE)
    flickers = cells["flicker_pct"] > FLICKER_SHARE * cells["resistance_change_pct"]
    # Until it is learnt, the baseline shows no change against which to judge the flicker.
    flickers &= cells["resistance_score"] > SCREEN_SCORE
    sudden = abs(cells["offset_mv_per_day"]) > SUDDEN_MV_PER_DAY
    jumped = (kinds == KINDS.index(FaultKind.VOLTAGE_DRIFT)) & sudden & is_contradicted(cells)
    rules = (
        (is_stuck(cells) | is_missing(cells), FaultKind.SENSOR_FAULT),
        (resistive & flickers, FaultKind.LOOSE_CONNECTION),
        (jumped | (~clear & (cells["sensor_score"] >= 1)), FaultKind.SENSOR_FAULT),
    )
    return _first_that_applies(rules, kinds)


def _first_that_applies(
    rules: Sequence[tuple[Bools, FaultKind]], otherwise: FaultKind | Ints
) -> Ints:
    default = KINDS.index(otherwise) if isinstance(otherwise, FaultKind) else otherwise
    kinds: Ints = np.full(len(rules[0][0]), default)
    for applies, kind in reversed(rules):
        kinds[applies] = KINDS.index(kind)
    return kinds


def _kinds_by_signature(cells: Records) -> Ints:
    """By the strongest linear signature, for a small fault or a narrow duty."""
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
    standing = np.maximum(cells["standing_score"], cells["standing_charge_score"])
    changed = changes.max(axis=0) >= standing
    strengths = np.where(changed, changes, levels)
    offset, resistance, charge = strengths == strengths.max(axis=0)
    top_lag = np.where(changed, cells["top_lag_change"], cells["top_lag_share"])
    short_below = np.where(changed, cells["bottom_score"], cells["bottom_deficit_pct"]) > 0
    # A large deficit bends the linear fit, and part of it then looks like an offset.
    left_behind = (top_lag > LEFT_BEHIND_SHARE) & ~is_contradicted(cells)
    left_behind &= (cells["bottom_score"] > 0.5) | (cells["top_share"] > FLOAT_SHARE)
    offset, charge = offset & ~left_behind, charge | (offset & left_behind)
    strongest = np.maximum(changes.max(axis=0), standing)
    rules = (
        (resistance & (strengths.max(axis=0) > 0.5), FaultKind.RESISTANCE_RISE),
        ((cells["misfit_score"] > 2 * strongest) & ~left_behind, FaultKind.UNKNOWN),
        (resistance, FaultKind.RESISTANCE_RISE),
        (offset, FaultKind.VOLTAGE_DRIFT),
        (charge & short_below & (top_lag < LAGGING_SHARE), FaultKind.CAPACITY_LOSS),
        (charge & changed & is_growing(cells), FaultKind.SELF_DISCHARGE),
    )
    return _first_that_applies(rules, FaultKind.IMBALANCE)
