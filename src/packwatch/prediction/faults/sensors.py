"""Signs that a voltage reading is wrong: stuck, missing, impossible, noisy or contradicted."""

import numpy as np

from packwatch.core.arrays import NS_PER_H, Floats, Ints
from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records, Row, Stage, fields
from packwatch.telemetry.schema import Samples

# Outside these, a reading is an open wire or a code. A cell that truly is there trips protection.
LOWEST_V, HIGHEST_V = 1.0, 4.6

NOISE_MEMORY_H = 6.0
MEMORY_H = 24.0  # bad contacts come and go
STEADY_V = 0.004  # noise is judged between rows over which the other cells moved less than this
LARGEST_JUMP_V = 0.05  # a lone spike counts for no more
LONGEST_ROW_H = 0.25
STUCK_LIMIT_H = 1.5
STUCK_LIMIT_MV = 25.0
FEW_ROWS = 4.0  # added to a count, so that a mean of very few rows does not count in full
USUAL_GAP_H = 40 * 24.0
GAP_LEARNING_H = 72.0

_CELL = fields(
    *("last_v", "last_distance_v", "jumps_v", "missing", "impossible"),
    *("same_h", "same_from_v", "same_mv", "stuck_h", "stuck_mv", "stuckness"),
)
_PACK = fields(
    *("last_typical_v", "last_h", "last_count", "rows", "steady_rows"),
    *("hour_gap_v", "hour_gap_rows", "gap_h", "recent_gap_v", "usual_gap_v"),
)


class Sensors(Stage):
    def __init__(self, cell_count: int) -> None:
        self.cells = np.zeros(cell_count, _CELL)
        self.pack = np.zeros(1, _PACK)

    def update(self, samples: Samples, step_rows: Ints, features: Records) -> None:
        readings = samples.time_ns / NS_PER_H, samples.cell_v, samples.pack_voltage_v
        _inspect(*readings, step_rows, self.cells, self.pack, features)


def possible_only(cell_v: Floats) -> Floats:
    impossible = (cell_v < LOWEST_V) | (cell_v > HIGHEST_V)
    return np.where(impossible, np.nan, cell_v) if impossible.any() else cell_v


@compiled
def _stuckness(hours: float, moved_mv: float) -> float:
    return min(hours * (1 / STUCK_LIMIT_H), moved_mv * (1 / STUCK_LIMIT_MV))


@compiled
def _take_reading(cell: Row, reading_v: float, typical_v: float, hours: float) -> None:
    """Keep the worst recent spell in which the reading stood still while the others moved."""
    # A factor, not a branch: whether a reading repeats is as good as random, and costly to guess.
    same = 1.0 * (reading_v == cell["last_v"])
    moved_v = typical_v - cell["same_from_v"]
    same_h = same * (cell["same_h"] + hours)
    same_mv = same * max(cell["same_mv"], 1000 * abs(moved_v))
    cell["last_v"], cell["same_from_v"] = reading_v, typical_v - same * moved_v
    cell["same_h"], cell["same_mv"] = same_h, same_mv
    if _stuckness(same_h, same_mv) > cell["stuckness"]:
        cell["stuck_h"], cell["stuck_mv"] = same_h, same_mv
        cell["stuckness"] = _stuckness(same_h, same_mv)


@compiled
def _take_row(time_h: float, cell_v: Floats, pack_v: float, cells: Records, pack: Row) -> None:
    total_v, lowest_v, highest_v, count = 0.0, HIGHEST_V, LOWEST_V, 0
    for column in range(len(cells)):
        if LOWEST_V <= cell_v[column] <= HIGHEST_V:
            total_v += cell_v[column]
            lowest_v, highest_v = min(lowest_v, cell_v[column]), max(highest_v, cell_v[column])
            count += 1
    if 2 * count < len(cells):
        return  # the logger's fault, not one sensor's
    # Leaving out the extremes keeps one wild cell from making the others look stuck or noisy.
    typical_v = (total_v - lowest_v - highest_v) / (count - 2) if count > 2 else total_v / count
    hours = min(time_h - pack["last_h"], LONGEST_ROW_H)
    steady = count == pack["last_count"] and abs(typical_v - pack["last_typical_v"]) < STEADY_V
    for column in range(len(cells)):
        cell, reading_v = cells[column], cell_v[column]
        if np.isnan(reading_v):
            cell["missing"] += 1.0
        elif not LOWEST_V <= reading_v <= HIGHEST_V:
            cell["impossible"] += 1.0
        else:
            distance_v = reading_v - typical_v
            if steady:
                cell["jumps_v"] += min(abs(distance_v - cell["last_distance_v"]), LARGEST_JUMP_V)
            cell["last_distance_v"] = distance_v
            _take_reading(cell, reading_v, typical_v, hours)
    pack["rows"] += 1.0
    pack["steady_rows"] += steady
    pack["last_typical_v"], pack["last_h"], pack["last_count"] = typical_v, time_h, count
    if count == len(cells) and not np.isnan(pack_v):
        pack["hour_gap_v"] += total_v - pack_v
        pack["hour_gap_rows"] += 1.0


@compiled
def _pack_gap_mv(pack: Row) -> float:
    """How far the sum of the cells has moved against the pack's own voltage sensor."""
    if pack["hour_gap_rows"]:
        gap_v = pack["hour_gap_v"] / pack["hour_gap_rows"]
        pack["hour_gap_v"] = pack["hour_gap_rows"] = 0.0
        pack["gap_h"] += 1.0
        usual_h = pack["gap_h"] if pack["gap_h"] < GAP_LEARNING_H else USUAL_GAP_H
        pack["usual_gap_v"] += (gap_v - pack["usual_gap_v"]) / usual_h
        pack["recent_gap_v"] += (gap_v - pack["recent_gap_v"]) / min(pack["gap_h"], MEMORY_H)
    return float(1000 * (pack["recent_gap_v"] - pack["usual_gap_v"]) if pack["gap_h"] else np.nan)


@compiled
def _close_hour(cells: Records, pack: Row, features: Records) -> None:
    keep, keep_noise = 1 - 1 / MEMORY_H, 1 - 1 / NOISE_MEMORY_H
    gap_mv = _pack_gap_mv(pack)
    rows, steady_rows = pack["rows"] + FEW_ROWS, pack["steady_rows"] + FEW_ROWS
    for column in range(len(cells)):
        cell, out = cells[column], features[column]
        out["noise_mv"] = 1000 * cell["jumps_v"] / steady_rows
        out["missing_pct"] = 100 * cell["missing"] / rows
        out["impossible_pct"] = 100 * cell["impossible"] / rows
        out["stuck_h"], out["stuck_mv"] = cell["stuck_h"], cell["stuck_mv"]
        out["stuck_score"] = cell["stuckness"]
        out["pack_gap_mv"] = gap_mv
        cell["jumps_v"] *= keep_noise
        cell["missing"] *= keep
        cell["impossible"] *= keep
        cell["stuck_h"] *= keep
        cell["stuck_mv"] *= keep
        cell["stuckness"] *= keep
    pack["rows"] *= keep
    pack["steady_rows"] *= keep_noise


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
