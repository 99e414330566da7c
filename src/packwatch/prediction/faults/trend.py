"""Whether a suspect cell's lack of charge is still growing, which tells a short from an offset."""

from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Row, fields
from packwatch.prediction.faults.signatures import BASELINE_H

SMOOTHING_H = 14.0
SLOPE_H = 48.0
LEAST_SPAN_H = 12.0  # shrinks a slope that rests on less than a cycle
YOUNG_H = 2 * SLOPE_H  # until then that slope reads too low
FORGET_H = 120.0  # of quiet, after which a cell starts afresh
NEW_PEAK_SHARE = 1.05
NEW_PEAK_PCT = 0.15

TREND = fields(
    *("seen_h", "suspect_h", "smooth_pct", "peak_pct", "steady_h"),
    # A straight line through the last days, as weighted means and moments about them.
    *("weight", "mean_age_h", "age_moment"),
    *("mean_deficit_pct", "deficit_moment", "mean_capacity_pct", "capacity_moment"),
    *("absorbed_deficit_pct", "absorbed_capacity_pct"),
)


@compiled
def _pace(fit_pct: float, slope_pct_per_day: float, suspect_h: float) -> float:
    """Of a loss, in points a day. A young one is taken to have grown while under suspicion."""
    pace = slope_pct_per_day + 24 * fit_pct / BASELINE_H
    return max(pace, fit_pct / max(suspect_h / 24, 1.0)) if suspect_h < YOUNG_H else pace


@compiled
def _report_losses(trend: Row, cell: Row) -> None:
    """A change is fitted against a baseline that creeps after it, so add back what that took."""
    deficit_pct, capacity_pct = cell["deficit_fit_pct"], cell["capacity_fit_pct"]
    if cell["fit_is_change"]:
        trend["absorbed_deficit_pct"] += deficit_pct / BASELINE_H
        trend["absorbed_capacity_pct"] += capacity_pct / BASELINE_H
        hours = trend["suspect_h"]
        cell["lost_charge_pct_per_day"] = _pace(deficit_pct, cell["deficit_pct_per_day"], hours)
        cell["lost_capacity_pct_per_day"] = _pace(capacity_pct, cell["capacity_pct_per_day"], hours)
    cell["lost_charge_pct"] = deficit_pct + trend["absorbed_deficit_pct"]
    cell["lost_capacity_pct"] = capacity_pct + trend["absorbed_capacity_pct"]


@compiled
def follow_trend(trend: Row, cell: Row, now_h: float) -> None:
    """Take one hour's fit, and fill in the cell's growth."""
    away_h, trend["seen_h"] = now_h - trend["seen_h"], now_h
    if away_h > FORGET_H or not cell["fit_is_change"]:
        trend["suspect_h"] = trend["peak_pct"] = trend["steady_h"] = trend["weight"] = 0.0
        trend["age_moment"] = trend["deficit_moment"] = trend["capacity_moment"] = 0.0
        trend["absorbed_deficit_pct"] = trend["absorbed_capacity_pct"] = 0.0
    trend["mean_age_h"] += away_h
    trend["suspect_h"] += 1.0

    deficit_pct = cell["deficit_fit_pct"]
    rate = 1 / min(trend["suspect_h"], SMOOTHING_H)
    trend["smooth_pct"] += rate * (deficit_pct - trend["smooth_pct"])
    trend["steady_h"] += 1.0
    if trend["smooth_pct"] > NEW_PEAK_SHARE * trend["peak_pct"] + NEW_PEAK_PCT:
        trend["peak_pct"], trend["steady_h"] = trend["smooth_pct"], 0.0

    keep = SLOPE_H / (SLOPE_H + away_h)
    trend["weight"] = keep * trend["weight"] + 1
    age_h = trend["mean_age_h"]
    trend["mean_age_h"] -= age_h / trend["weight"]
    trend["age_moment"] = keep * trend["age_moment"] + age_h * trend["mean_age_h"]
    more_deficit = deficit_pct - trend["mean_deficit_pct"]
    more_capacity = cell["capacity_fit_pct"] - trend["mean_capacity_pct"]
    trend["mean_deficit_pct"] += more_deficit / trend["weight"]
    trend["mean_capacity_pct"] += more_capacity / trend["weight"]
    trend["deficit_moment"] = keep * trend["deficit_moment"] + more_deficit * trend["mean_age_h"]
    trend["capacity_moment"] = keep * trend["capacity_moment"] + more_capacity * trend["mean_age_h"]

    per_day = 24 / (trend["age_moment"] + LEAST_SPAN_H**3)
    cell["deficit_pct_per_day"] = per_day * trend["deficit_moment"]
    cell["capacity_pct_per_day"] = per_day * trend["capacity_moment"]
    cell["suspect_h"], cell["steady_h"] = trend["suspect_h"], trend["steady_h"]
    cell["steady_share"] = trend["steady_h"] / trend["suspect_h"]
    _report_losses(trend, cell)
