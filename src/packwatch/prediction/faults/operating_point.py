"""Where the median cell is on its curve, and what each kind of fault would look like there.

The pack's SOC follows its weakest cell, so a fault would move it. The median cell's position is
counted here instead, and held within the band that its own voltage allows.
"""

import numpy as np

from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.records import Records, Stage, fields

# One block of rows. The caller fills the first line of fields, and this stage the others.
# `per_…` is the voltage, in mV, that one unit of a signature adds to a cell.
BLOCK = fields(
    *("elapsed_h", "closes_hour", "median_v", "c_rate", "pack_soc", "resistance_ohm_ah"),
    *("hours", "zone", "curve_soc", "above_top_mv", "slope_mv_per_pct"),
    *("lower_knee_mv", "upper_knee_mv"),  # deviations from the median at which a cell is on a knee
    *("per_resistance_pct", "per_top_pct", "per_bottom_pct"),
)

SOC_ZONES = 20
TOP_ZONES = 6  # the top knee is cut by voltage, as it spans next to no charge
TOP_ZONE_V = 0.025
TOP_SOC = 0.97
BOTTOM_SOC = 0.1
ZONES = 2 * (SOC_ZONES + TOP_ZONES)  # after charge and after discharge

LONGEST_BLOCK_H = 0.25
GAP_H = 1.0
OCV_DOUBT_V = 0.015
DROP_DOUBT = 0.7  # polarisation adds about this share to the resistive drop, or does not
REVERSAL_SOC = 0.01  # charge that takes a cell from one side of its hysteresis to the other
SLOPE_SPAN_SOC = 0.03  # a fault of a few per cent sees the mean slope over about this, each way

_TRACK = np.dtype([("soc", np.float64), ("side", np.float64), ("started", np.bool_)], align=True)


class OperatingPoint(Stage):
    def __init__(self, cell_model: CellModel) -> None:
        soc, ocv_v = cell_model.soc, cell_model.ocv_v
        low, high = np.maximum(soc - SLOPE_SPAN_SOC, 0), np.minimum(soc + SLOPE_SPAN_SOC, 1)
        rise_mv = 1000 * (np.interp(high, soc, ocv_v) - np.interp(low, soc, ocv_v))
        self._curve = np.zeros(len(soc), fields("ocv_v", "hysteresis_v", "slope_mv_per_pct"))
        self._curve["ocv_v"] = ocv_v
        self._curve["hysteresis_v"] = cell_model.hysteresis_v
        self._curve["slope_mv_per_pct"] = rise_mv / (100 * (high - low))
        self.track = np.zeros(1, _TRACK)

    def update(self, blocks: Records) -> None:
        _locate(blocks, self._curve, self.track)


@compiled
def _nearest_allowed(soc: float, ocv_v: float, doubt_v: float, curve: Records) -> float:
    last = len(curve) - 1
    start = point = int(soc * last + 0.5)
    while point < last and curve[point]["ocv_v"] + curve[point]["hysteresis_v"] < ocv_v - doubt_v:
        point += 1
    while point > 0 and curve[point]["ocv_v"] - curve[point]["hysteresis_v"] > ocv_v + doubt_v:
        point -= 1
    return soc if point == start else point / last


@compiled
def _by_voltage(ocv_v: float, curve: Records) -> float:
    """On the top knee, which is reached by charging, the voltage is a better guide than a count."""
    last = len(curve) - 1
    point = int(TOP_SOC * last) + 1
    while point < last and curve[point]["ocv_v"] + curve[point]["hysteresis_v"] < ocv_v:
        point += 1
    return point / last


@compiled
def _locate(blocks: Records, curve: Records, tracks: Records) -> None:
    track = tracks[0]
    last = len(curve) - 1
    top_v = curve[int(TOP_SOC * last)]["ocv_v"]
    bottom_v = curve[int(BOTTOM_SOC * last)]["ocv_v"]
    for index in range(len(blocks)):
        block = blocks[index]
        if np.isnan(block["median_v"] + block["c_rate"]):
            continue  # its hours stay 0, so it counts for nothing
        if not track["started"] or block["elapsed_h"] > GAP_H:
            track["soc"] = 0.5 if np.isnan(block["pack_soc"]) else block["pack_soc"]
            track["started"] = True
        block["hours"] = min(block["elapsed_h"], LONGEST_BLOCK_H)
        moved = block["c_rate"] * block["hours"]
        track["side"] = min(max(track["side"] + 2 * moved / REVERSAL_SOC, -1.0), 1.0)
        drop_v = block["c_rate"] * block["resistance_ohm_ah"]
        ocv_v = block["median_v"] - drop_v
        counted = min(max(track["soc"] + moved, 0.0), 1.0)
        soc = _nearest_allowed(counted, ocv_v, OCV_DOUBT_V + DROP_DOUBT * abs(drop_v), curve)
        track["soc"] = soc

        zone = min(int(soc * SOC_ZONES), SOC_ZONES - 1)
        if soc > TOP_SOC and ocv_v > top_v:
            zone = SOC_ZONES + min(int((ocv_v - top_v) / TOP_ZONE_V), TOP_ZONES - 1)
            block["above_top_mv"] = 1000 * (ocv_v - top_v)
        block["zone"] = 2 * zone + (track["side"] > 0)
        block["curve_soc"] = _by_voltage(ocv_v, curve) if soc > TOP_SOC else soc
        here = curve[int(soc * last + 0.5)]
        slope = here["slope_mv_per_pct"]
        block["lower_knee_mv"] = 1000 * min(bottom_v - here["ocv_v"], 0.0)
        block["upper_knee_mv"] = (
            np.inf if block["above_top_mv"] else 1000 * max(top_v - here["ocv_v"], 0.0)
        )
        block["slope_mv_per_pct"] = slope
        block["per_resistance_pct"] = 1000 * drop_v / 100
        block["per_top_pct"] = -slope * soc
        block["per_bottom_pct"] = -slope * (1 - soc)
