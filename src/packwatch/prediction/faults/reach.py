"""How far each cell goes when the pack is at its lowest and its highest."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records, Stage, fields

# A past extreme gives way at this pace, so that it is that of the last few cycles.
FADE_V_PER_H = 0.03 / 24
FADE_SHARE_PER_H = 1 / 72
FADE_SOC_PER_H = 0.01 / 24  # kept apart from the voltage, of which 30 mV spans the plateau
LONGEST_FADE_H = 24.0  # over a gap, in which nothing newer was learnt

_CELL = fields("lowest_v", "highest_v", "low_lag_mv")
_PACK = fields("low_v", "high_v", "low_soc", "peak_drop_mv")


class Reach(Stage):
    def __init__(self, cell_count: int) -> None:
        self.cells = np.zeros(cell_count, _CELL)
        self.pack = np.zeros(1, _PACK)
        self.pack["low_v"], self.pack["low_soc"] = np.inf, 1.0

    def update(self, blocks: Records, cell_v: Floats, features: Records) -> None:
        _follow(blocks, cell_v, self.cells, self.pack, features)


@compiled
def _follow(
    blocks: Records, cell_v: Floats, cells: Records, packs: Records, features: Records
) -> None:
    pack = packs[0]
    step = 0
    for index in range(len(blocks)):
        block = blocks[index]
        if block["hours"] > 0:
            median_v = block["median_v"]
            passed_h = min(block["elapsed_h"], LONGEST_FADE_H)
            faded_v = FADE_V_PER_H * passed_h
            pack["low_v"] = min(pack["low_v"] + faded_v, median_v)
            pack["high_v"] = max(pack["high_v"] - faded_v, median_v)
            faded_mv = pack["peak_drop_mv"] * (1 - FADE_SHARE_PER_H * passed_h)
            pack["peak_drop_mv"] = max(faded_mv, 100 * abs(block["per_resistance_pct"]))
            pack["low_soc"] = min(pack["low_soc"] + FADE_SOC_PER_H * passed_h, block["curve_soc"])
            if pack["low_v"] == median_v:
                for column in range(len(cells)):
                    if not np.isnan(cell_v[index, column]):
                        cells[column]["lowest_v"] = cell_v[index, column]
                        cells[column]["low_lag_mv"] = 1000 * (median_v - cell_v[index, column])
            if pack["high_v"] == median_v:
                for column in range(len(cells)):
                    if not np.isnan(cell_v[index, column]):
                        cells[column]["highest_v"] = cell_v[index, column]
        if block["closes_hour"]:
            for column in range(len(cells)):
                cell, out = cells[column], features[step, column]
                out["lowest_v"], out["highest_v"] = cell["lowest_v"], cell["highest_v"]
                out["low_lag_mv"] = cell["low_lag_mv"]
                out["lowest_soc_pct"] = 100 * pack["low_soc"]
                out["peak_drop_mv"] = pack["peak_drop_mv"]
            step += 1
