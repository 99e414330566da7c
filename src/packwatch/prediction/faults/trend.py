"""Whether a suspect cell's lack of charge is still growing, which tells a short from an offset."""

from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Row, fields

SMOOTHING_H = 14.0
SLOPE_H = 48.0
LEAST_SPAN_H = 12.0  # shrinks a slope that rests on less than a cycle
FORGET_H = 120.0  # of quiet, after which a cell starts afresh
NEW_PEAK_SHARE = 1.05
NEW_PEAK_PCT = 0.15

TREND = fields(
    *("seen_h", "suspect_h", "smooth_pct", "peak_pct", "steady_h"),
    # A straight line through the last days, as weighted means and moments about them.
    *("weight", "mean_age_h", "age_moment"),
    *("mean_deficit_pct", "deficit_moment", "mean_capacity_pct", "capacity_moment"),
)


@compiled
def follow_trend(trend: Row, cell: Row, now_h: float) -> None:
    """Take one hour's fit, and fill in the cell's growth."""
    away_h, trend["seen_h"] = now_h - trend["seen_h"], now_h
    if away_h > FORGET_H or not cell["fit_is_change"]:
        trend["suspect_h"] = trend["peak_pct"] = trend["steady_h"] = trend["weight"] = 0.0
        trend["age_moment"] = trend["deficit_moment"] = trend["capacity_moment"] = 0.0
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
