"""Which single fault, and how large a one, best explains a suspect cell's last day or two.

The linear signatures find a fault early, but bend once it takes a cell round a knee. Here each
fault's effect is read from the whole curve instead, and compared with the cell's deviation in
every zone of SOC and direction. It is costly, so only cells that pass the screen are fitted.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.features import SCREEN_SCORE
from packwatch.prediction.faults.operating_point import SOC_ZONES, TOP_SOC, ZONES
from packwatch.prediction.faults.records import Records, Row, Stage, fields
from packwatch.prediction.faults.scores import CHANGE_READY_H, highest_score
from packwatch.prediction.faults.signatures import (
    BASELINE_H,
    LATE_WEIGHT,
    LEARNING_H,
    TRUSTED_ZONE_H,
)
from packwatch.prediction.faults.trend import TREND, follow_trend

DRIFT, RESISTANCE, DEFICIT, CAPACITY = range(4)
FAMILIES = 4

VISIT_H = 8.0  # a zone's recent mean is in effect that of its last visit
FRESH_H = 24.0  # a zone last seen this long ago counts half
SEEN_H = 0.1  # and so does one seen for only this long
TOP_WEIGHT = 0.3  # the top knee says that charge is lacking, but hardly how much
LINEAR_MV = 4.0  # larger deviations are compared by their root, so that knees do not rule the fit
EMPTY_SOC = 0.015
CHANGED_SHARE = 0.5  # of a cell's deviation; if less is new, the whole is fitted

# Limits on the part of a loss that its shape bears out.
DEFICIT_LIMIT_PCT = 0.9
CAPACITY_LIMIT_PCT = 1.2
SHAPE_ZONES = 8.0
AGREEMENT = 2.5
FIT_DOUBT = 1.5
FEWEST_ZONES = 3.0  # below the top knee and seen lately, without which shapes look alike
HIGHEST_SHAPE_SCORE = 1.5  # it brings a warning forward, and leaves the grade to the size

_GUESS = fields("family", "size", "level_at_soc", "own_curve", "run")


def _guesses() -> Records:
    """Faults to try, in runs of rising size. A cell that lost capacity is level at one SOC.

    Makes differ in where their curve has its steps, so the pack's own curve is tried as well as
    the typical one.
    """
    runs = [
        *((DRIFT, sign * np.geomspace(2, 400, 14), 0, False) for sign in (1, -1)),
        (RESISTANCE, np.geomspace(8, 1500, 14), 0, False),
        *((DEFICIT, np.geomspace(0.5, 40, 15), 0, own) for own in (False, True)),
        (DEFICIT, -np.geomspace(0.5, 30, 10), 0, False),
        *((CAPACITY, np.geomspace(2, 50, 11), 1.0, own) for own in (False, True)),
        (CAPACITY, np.geomspace(2, 50, 11), 0.5, False),
    ]
    rows = [
        (family, size, soc, own, run)
        for run, (family, sizes, soc, own) in enumerate(runs)
        for size in sizes
    ]
    return np.array(rows, _GUESS)


_GUESSES = _guesses()
_CLOCK = fields("now_h", "observed_h")
_ZONE = fields("seen_h", "recent_h", "usual_h", "soc", "drop_mv", "usual_drop_mv", "off_curve_mv")
_ZONE_CELL = fields("recent_mv", "usual_mv")


class Shapes(Stage):
    def __init__(self, cell_count: int, cell_model: CellModel) -> None:
        self._ocv_mv = 1000 * cell_model.ocv_v
        self.clock = np.zeros(1, _CLOCK)
        self.zones = np.zeros(ZONES, _ZONE)
        self.deviations = np.zeros((ZONES, cell_count), _ZONE_CELL)
        self.trends = np.zeros(cell_count, TREND)

    def update(self, blocks: Records, cell_v: Floats, features: Records) -> None:
        """The features must hold their scores already."""
        state = self.clock, self.zones, self.deviations, self.trends
        _follow(blocks, cell_v, self._ocv_mv, _GUESSES, *state, features)


@compiled
def _take_block(
    block: Row, cell_v: Floats, ocv_mv: Floats, clock: Row, zone: Row, deviations: Records
) -> None:
    away_h = clock["now_h"] - zone["seen_h"]
    zone["seen_h"] = clock["now_h"]
    zone["recent_h"] = zone["recent_h"] / (1 + away_h / VISIT_H) ** 2 + block["hours"]
    taught_h = block["hours"] * (1.0 if clock["observed_h"] < LEARNING_H else LATE_WEIGHT)
    zone["usual_h"] = zone["usual_h"] / (1 + away_h / BASELINE_H) + taught_h
    recent_rate, usual_rate = block["hours"] / zone["recent_h"], taught_h / zone["usual_h"]
    drop_mv = 100 * block["per_resistance_pct"]
    zone["soc"] += recent_rate * (block["curve_soc"] - zone["soc"])
    zone["drop_mv"] += recent_rate * (drop_mv - zone["drop_mv"])
    zone["usual_drop_mv"] += usual_rate * (drop_mv - zone["usual_drop_mv"])
    off_curve_mv = 1000 * block["median_v"] - drop_mv - _curve_mv(block["curve_soc"], ocv_mv)
    zone["off_curve_mv"] += recent_rate * (off_curve_mv - zone["off_curve_mv"])
    for column in range(len(cell_v)):
        deviation_mv = 1000 * (cell_v[column] - block["median_v"])
        if not np.isnan(deviation_mv):
            own = deviations[column]
            own["recent_mv"] += recent_rate * (deviation_mv - own["recent_mv"])
            own["usual_mv"] += usual_rate * (deviation_mv - own["usual_mv"])


@compiled
def _root(deviation_mv: float) -> float:
    return float(deviation_mv / np.sqrt(abs(deviation_mv) + LINEAR_MV))


@compiled
def _curve_mv(soc: float, ocv_mv: Floats) -> float:
    place = min(max(soc, EMPTY_SOC), 1.0) * (len(ocv_mv) - 1)
    below = min(int(place), len(ocv_mv) - 2)
    return float(ocv_mv[below] + (place - below) * (ocv_mv[below + 1] - ocv_mv[below]))


@compiled
def _off_curve_mv(soc: float, zones: Records, start: int) -> float:
    """How far the pack lies off the typical curve at this SOC, on the way down from a zone."""
    above = start
    # Zones alternate between the two directions, and those of the top knee are left out.
    for index in range(min(start, 2 * SOC_ZONES - 2 + start % 2), -1, -2):
        if zones[index]["recent_h"] > 0:
            low, high = zones[index], zones[above]
            if low["soc"] <= soc and high["soc"] <= TOP_SOC and high["soc"] > low["soc"]:
                share = min((soc - low["soc"]) / (high["soc"] - low["soc"]), 1.0)
                return float((1 - share) * low["off_curve_mv"] + share * high["off_curve_mv"])
            above = index
            if low["soc"] <= soc:
                break
    return float(zones[above]["off_curve_mv"])


@compiled
def _effect_mv(guess: Row, zones: Records, index: int, ocv_mv: Floats) -> float:
    zone = zones[index]
    soc, share = zone["soc"], guess["size"] / 100
    if guess["family"] == DRIFT:
        return float(guess["size"])
    if guess["family"] == RESISTANCE:
        return float(share * zone["drop_mv"])
    if guess["family"] == DEFICIT:
        own_soc = soc - share
    else:
        own_soc = guess["level_at_soc"] + (soc - guess["level_at_soc"]) / (1 - share)
    effect_mv = _curve_mv(own_soc, ocv_mv) - _curve_mv(soc, ocv_mv)
    if guess["own_curve"]:
        effect_mv += _off_curve_mv(own_soc, zones, index) - _off_curve_mv(soc, zones, index)
    return effect_mv


@compiled
def _weight(zone: Row, now_h: float) -> float:
    fresh = 1 / (1 + ((now_h - zone["seen_h"]) / FRESH_H) ** 2)
    seen = zone["recent_h"] / (zone["recent_h"] + SEEN_H)
    return float(fresh * seen * (TOP_WEIGHT if zone["soc"] > TOP_SOC else 1.0))


@compiled
def _read_cell(
    cell: Row, zones: Records, deviations: Records, clock: Row, read: Floats, weights: Floats
) -> None:
    """Fill in what is to be explained in each zone, and how much that zone counts."""
    now_h, whole, new = clock["now_h"], 0.0, 0.0
    for index in range(ZONES):
        zone, own = zones[index], deviations[index]
        by_load_mv = cell["usual_resistance_pct"] / 100 * (zone["drop_mv"] - zone["usual_drop_mv"])
        read[index] = _root(own["recent_mv"] - own["usual_mv"] - by_load_mv)
        trust = zone["usual_h"] / (zone["usual_h"] + TRUSTED_ZONE_H)
        weights[index] = _weight(zone, now_h) * trust
        whole += weights[index] * abs(_root(own["recent_mv"]))
        new += weights[index] * abs(read[index])
    standing = max(cell["standing_score"], cell["standing_charge_score"])
    stands = standing >= cell["score"] and new < CHANGED_SHARE * whole
    cell["fit_is_change"] = clock["observed_h"] >= CHANGE_READY_H and not stands
    cell["fit_zones"] = 0.0
    for index in range(ZONES):
        if not cell["fit_is_change"]:
            read[index] = _root(deviations[index]["recent_mv"])
            weights[index] = _weight(zones[index], now_h)
        if zones[index]["soc"] <= TOP_SOC:
            cell["fit_zones"] += weights[index]


@compiled
def _refined_size(guesses: Records, misses: Floats, best: int) -> float:
    """Between the best guess and its neighbours, where the miss would be least."""
    size = guesses[best]["size"]
    if 0 < best < len(guesses) - 1 and guesses[best - 1]["run"] == guesses[best + 1]["run"]:
        before, after = misses[best - 1], misses[best + 1]
        bend = before + after - 2 * misses[best]
        if bend > 0:
            size *= (guesses[best + 1]["size"] / size) ** ((before - after) / (2 * bend))
    return float(size)


@compiled
def _fit(
    read: Floats, weights: Floats, effects: Floats, guesses: Records, misses: Floats, cell: Row
) -> None:
    """A miss is the share of the deviation that a fault leaves unexplained."""
    whole = 1e-9
    for zone in range(ZONES):
        whole += weights[zone] * abs(read[zone])
    for index in range(len(guesses)):
        misses[index] = 0.0
    for zone in range(ZONES):
        if weights[zone] > 0:
            for index in range(len(guesses)):
                misses[index] += weights[zone] * abs(read[zone] - effects[zone, index])
    for family in range(FAMILIES):
        best = -1
        for index in range(len(guesses)):
            if guesses[index]["family"] == family and (best < 0 or misses[index] < misses[best]):
                best = index
        size, miss = _refined_size(guesses, misses, best), min(misses[best] / whole, 1.0)
        if family == DRIFT:
            cell["drift_fit_mv"], cell["drift_miss"] = size, miss
        elif family == RESISTANCE:
            cell["resistance_fit_pct"], cell["resistance_miss"] = size, miss
        elif family == DEFICIT:
            cell["deficit_fit_pct"], cell["deficit_miss"] = size, miss
        else:
            cell["capacity_fit_pct"], cell["capacity_miss"] = size, miss


@compiled
def _score_shape(cell: Row) -> None:
    """A small loss that shows in every zone just as it should is surer than its size suggests."""
    if not cell["fit_is_change"] or cell["fit_zones"] < SHAPE_ZONES:
        return
    by_deficit = cell["deficit_fit_pct"] * (1 - cell["deficit_miss"]) / DEFICIT_LIMIT_PCT
    by_capacity = cell["capacity_fit_pct"] * (1 - cell["capacity_miss"]) / CAPACITY_LIMIT_PCT
    # The linear signatures know of balancing and of modules, so they have to agree.
    agreed = AGREEMENT * max(cell["top_score"], cell["bottom_score"])
    shape_score = min(max(by_deficit, by_capacity) / cell["charge_spread"], agreed)
    cell["shape_score"] = min(max(shape_score, 0.0), HIGHEST_SHAPE_SCORE)


@compiled
def _check_standing(cell: Row) -> None:
    """The linear fit can make much of a knee, so a deficit counts as far as its shape agrees."""
    if not cell["fit_is_change"] and cell["fit_zones"] >= FEWEST_ZONES:
        linear_pct = max(abs(cell["top_deficit_pct"]), cell["bottom_deficit_pct"])
        fitted_pct = abs(cell["deficit_fit_pct"])
        if cell["capacity_miss"] < cell["deficit_miss"]:
            fitted_pct = cell["capacity_fit_pct"]
        if linear_pct > FIT_DOUBT * fitted_pct:
            cell["standing_charge_score"] *= FIT_DOUBT * fitted_pct / linear_pct


@compiled
def _follow(
    blocks: Records,
    cell_v: Floats,
    ocv_mv: Floats,
    guesses: Records,
    clocks: Records,
    zones: Records,
    deviations: Records,
    trends: Records,
    features: Records,
) -> None:
    effects, misses = np.empty((ZONES, len(guesses))), np.empty(len(guesses))
    read, weights = np.empty(ZONES), np.empty(ZONES)
    clock, step = clocks[0], 0
    for index in range(len(blocks)):
        block = blocks[index]
        clock["now_h"] += block["elapsed_h"]
        if block["hours"] > 0:
            zone = int(block["zone"])
            _take_block(block, cell_v[index], ocv_mv, clock, zones[zone], deviations[zone])
            clock["observed_h"] += block["hours"]
        if not block["closes_hour"]:
            continue
        effects_known = False
        for column in range(len(trends)):
            cell = features[step, column]
            if cell["score"] < SCREEN_SCORE:
                continue
            if not effects_known:
                for zone in range(ZONES):
                    for place in range(len(guesses) if zones[zone]["recent_h"] else 0):
                        effects[zone, place] = _root(
                            _effect_mv(guesses[place], zones, zone, ocv_mv)
                        )
                effects_known = True
            _read_cell(cell, zones, deviations[:, column], clock, read, weights)
            _fit(read, weights, effects, guesses, misses, cell)
            _score_shape(cell)
            _check_standing(cell)
            cell["score"] = highest_score(cell, len(trends))
            follow_trend(trends[column], cell, clock["now_h"])
        step += 1
