"""Signs that a voltage reading is wrong: stuck, missing, noisy, or at odds with the pack's."""

import numpy as np

from packwatch.core.arrays import NS_PER_H, Floats, Ints
from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records, Stage, fields

MEMORY_H = 6.0
STEADY_V = 0.004  # noise is judged between rows over which the mean cell moved less than this
LARGEST_JUMP_V = 0.05  # a lone spike counts for no more
LONGEST_ROW_H = 0.25
GAP_MEMORY_H = 24.0
USUAL_GAP_H = 40 * 24.0
GAP_LEARNING_H = 72.0

_CELL = fields("last_v", "last_distance_v", "stuck_h", "stuck_from_v", "stuck_v", "jumps", "missed")
_PACK = fields(
    *("last_mean_v", "last_h", "last_count", "rows", "steady_rows"),
    *("hour_gap_v", "hour_gap_rows", "gap_h", "recent_gap_v", "usual_gap_v"),
)


class Sensors(Stage):
    def __init__(self, cell_count: int) -> None:
        self.cells = np.zeros(cell_count, _CELL)
        self.pack = np.zeros(1, _PACK)

    def update(
        self, time_ns: Ints, cell_v: Floats, pack_v: Floats, step_rows: Ints, features: Records
    ) -> None:
        _inspect(time_ns / NS_PER_H, cell_v, pack_v, step_rows, self.cells, self.pack, features)


@compiled
def _take_row(time_h: float, cell_v: Floats, pack_v: float, cells: Records, pack: Records) -> None:
    total_v, count = 0.0, 0
    for column in range(len(cells)):
        if not np.isnan(cell_v[column]):
            total_v += cell_v[column]
            count += 1
    if 2 * count < len(cells):
        return  # the logger's fault, not one sensor's
    mean_v = total_v / count
    hours = min(time_h - pack["last_h"], LONGEST_ROW_H)
    steady = count == pack["last_count"] and abs(mean_v - pack["last_mean_v"]) < STEADY_V
    for column in range(len(cells)):
        cell, reading_v = cells[column], cell_v[column]
        if np.isnan(reading_v):
            cell["missed"] += 1.0
            continue
        distance_v = reading_v - mean_v
        if steady:
            cell["jumps"] += min(abs(distance_v - cell["last_distance_v"]), LARGEST_JUMP_V)
        if reading_v == cell["last_v"]:
            cell["stuck_h"] += hours
            cell["stuck_v"] = max(cell["stuck_v"], abs(mean_v - cell["stuck_from_v"]))
        else:
            cell["stuck_h"] = cell["stuck_v"] = 0.0
            cell["stuck_from_v"] = mean_v
        cell["last_v"], cell["last_distance_v"] = reading_v, distance_v
    pack["rows"] += 1.0
    pack["steady_rows"] += steady
    pack["last_mean_v"], pack["last_h"], pack["last_count"] = mean_v, time_h, count
    if count == len(cells) and not np.isnan(pack_v):
        pack["hour_gap_v"] += total_v - pack_v
        pack["hour_gap_rows"] += 1.0


@compiled
def _pack_gap_mv(pack: Records) -> float:
    """How far the sum of the cells has moved against the pack's own voltage sensor."""
    if pack["hour_gap_rows"]:
        gap_v = pack["hour_gap_v"] / pack["hour_gap_rows"]
        pack["hour_gap_v"] = pack["hour_gap_rows"] = 0.0
        pack["gap_h"] += 1.0
        usual_h = pack["gap_h"] if pack["gap_h"] < GAP_LEARNING_H else USUAL_GAP_H
        pack["usual_gap_v"] += (gap_v - pack["usual_gap_v"]) / usual_h
        pack["recent_gap_v"] += (gap_v - pack["recent_gap_v"]) / min(pack["gap_h"], GAP_MEMORY_H)
    return float(1000 * (pack["recent_gap_v"] - pack["usual_gap_v"]) if pack["gap_h"] else np.nan)


@compiled
def _close_hour(cells: Records, pack: Records, features: Records) -> None:
    keep = 1 - 1 / MEMORY_H
    gap_mv = _pack_gap_mv(pack)
    for column in range(len(cells)):
        cell, out = cells[column], features[column]
        # The extra rows keep a mean of very few from counting in full.
        out["noise_mv"] = 1000 * cell["jumps"] / (pack["steady_rows"] + 4)
        out["missing_pct"] = 100 * cell["missed"] / (pack["rows"] + 1)
        out["stuck_h"], out["stuck_mv"] = cell["stuck_h"], 1000 * cell["stuck_v"]
        out["pack_gap_mv"] = gap_mv
        cell["jumps"] *= keep
        cell["missed"] *= keep
    pack["rows"] *= keep
    pack["steady_rows"] *= keep


@compiled
def _inspect(
    time_h: Floats,
    cell_v: Floats,
    pack_v: Floats,
    step_rows: Ints,
    cells: Records,
    packs: Records,
    features: Records,
) -> None:
    step = 0
    for row in range(len(time_h)):
        if step < len(step_rows) and row == step_rows[step]:
            _close_hour(cells, packs[0], features[step])
            step += 1
        _take_row(time_h[row], cell_v[row], pack_v[row], cells, packs[0])
