"""Faults added to the home battery by a recipe that no detector was trained or tuned on.

python benchmarks/fault_second_recipe.py [BUNDLE]
"""

import sys

import numpy as np
import pandas as pd

import packwatch
from packwatch.datasets.public.packs import home_pack

CAPACITY_AH = 510
COLUMNS = ["kind", "cell", "onset_day", "days", "course", "curve", "every", "gap"]
FAULTS = [
    ("resistance_rise", 3, 4.3, 7, "linear", None, 1, False),
    ("resistance_rise", 6, 5.1, 6, "exponential", None, 6, False),
    ("resistance_rise", 1, 4.0, 8, "square", None, 6, True),
    ("self_discharge", 2, 4.5, 7, "linear", "own", 1, False),
    ("self_discharge", 7, 5.0, 6, "square", "plain", 6, False),
    ("self_discharge", 4, 4.2, 8, "s_shaped", "plain", 6, True),
    ("self_discharge", 6, 4.2, 8, "linear", "plain", 6, False),
    ("capacity_loss", 5, 4.4, 7, "linear", "own", 6, False),
    ("capacity_loss", 8, 5.0, 6, "square", "plain", 6, False),
    ("capacity_loss", 4, 4.0, 8, "linear", "plain", 6, True),
    ("voltage_drift", 1, 4.6, 7, "linear", None, 6, False),
    ("voltage_drift", 6, 5.0, 6, "square", None, 6, True),
]
COURSES = {
    "linear": lambda share: share,
    "square": lambda share: share**2,
    "exponential": lambda share: np.expm1(3 * share) / np.expm1(3),
    "s_shaped": lambda share: share**2 * (3 - 2 * share),
}
GAP_DAYS = (6.2, 7.03)
LARGE_STEP_A = 10
# A plain LFP curve, and the lower knee that the log does not reach, as volts by SOC.
PLAIN_V = {0: 2.5, 0.02: 2.9, 0.05: 3.1, 0.1: 3.2, 0.2: 3.245, 0.3: 3.275, 0.4: 3.288, 0.5: 3.292}
PLAIN_V |= {0.6: 3.3, 0.7: 3.322, 0.8: 3.33, 0.9: 3.334, 0.95: 3.34, 0.98: 3.37, 1: 3.45}
KNEE_V = {0: 2.6, 0.03: 2.98, 0.08: 3.17}


def added_v(log: pd.DataFrame, fault: pd.Series, progress: pd.Series) -> pd.Series:
    """Three times the resistance, a deficit of 15 %, 20 % less capacity or 50 mV, at the end."""
    median_v, soc = log.filter(like="cell_v_").median(axis=1), log["bms_soc_pct"] / 100
    step_a = log["current_a"].diff()
    drop_v = (median_v.diff() / step_a)[step_a.abs() > LARGE_STEP_A].median() * log["current_a"]
    if fault["kind"] == "resistance_rise":
        return 2 * progress * drop_v
    if fault["kind"] == "voltage_drift":
        return (-0.05 if fault["cell"] % 2 else 0.05) * progress
    own_v = (median_v - 2 * drop_v).groupby((50 * soc).round() / 50).median()
    curve = pd.Series(PLAIN_V if fault["curve"] == "plain" else KNEE_V | own_v.to_dict())
    curve = curve.sort_index().cummax()
    cell_soc = soc - 0.15 * progress
    if fault["kind"] == "capacity_loss":
        cell_soc = 1 - (1 - soc) / (1 - 0.2 * progress)
    return np.interp(cell_soc, curve.index, curve) - np.interp(soc, curve.index, curve)


def outcome(log: pd.DataFrame, fault: pd.Series, bundle: str | None) -> dict[str, float]:
    start = log["time"].iloc[0]
    day = (log["time"] - start) / pd.Timedelta(days=1)
    progress = COURSES[fault["course"]](((day - fault["onset_day"]) / fault["days"]).clip(0, 1))
    copy = log.drop(columns="bms_soc_pct")
    copy[f"cell_v_{fault['cell']}"] += np.round(added_v(log, fault, progress), 4)
    copy = copy[~(day.between(*GAP_DAYS) & fault["gap"])].iloc[:: fault["every"]]
    events = packwatch.assess(copy, capacity_ah=CAPACITY_AH, model=bundle, report=False).events
    failure = start + pd.Timedelta(days=fault["onset_day"] + fault["days"])
    warnings = [e for e in events if e["source"] == "model" and pd.Timestamp(e["time"]) <= failure]
    right = [event for event in warnings if event["cell"] == fault["cell"]]
    lead = failure - pd.Timestamp(right[0]["time"]) if right else pd.Timedelta(0)
    return {
        "lead_time_h": lead / pd.Timedelta(hours=1),
        "right_kind": float(bool(right) and right[-1]["kind"] == fault["kind"]),
        "incidents": len({event["incident"] for event in warnings}),
    }


if __name__ == "__main__":
    home, faults = home_pack().table, pd.DataFrame(FAULTS, columns=COLUMNS)
    for model in (None, *sys.argv[1:2]):
        found = pd.DataFrame([outcome(home, fault, model) for _, fault in faults.iterrows()])
        print(model or "no bundle", faults.join(found.round()).to_string(), sep="\n")
        print(found.agg(["mean", "min"]).round(2))
        print(found.groupby(faults["course"] == "linear")["lead_time_h"].mean().round())
