"""SOH and remaining-life figures."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.evaluation.runs import CycleRun, TelemetryRun
from packwatch.evaluation.tally import (
    Tallies,
    as_baseline,
    device_mean,
    percentile,
    regression,
    share_pct,
)

_FIRST_SCORED_CYCLE = 100


def score_soh(run: TelemetryRun | CycleRun, mean_soh_pct: float) -> Tallies:
    """`mean_soh_pct` is that of the training devices, and gives a baseline."""
    if "soh_pct" not in run.device.truth:
        return {}
    truth_pct = run.device.truth["soh_pct"].to_numpy(np.float64)
    rows = np.isfinite(truth_pct)
    unaged_pct = 100.0
    if isinstance(run, CycleRun):
        # The first capacity is an input, so its own row is not scored.
        for first in np.flatnonzero(run.device.table["capacity_ah"].notna())[:1]:
            rows[first] = False
            unaged_pct *= run.device.table["capacity_ah"].iloc[first] / run.device.info.capacity_ah
    known = run.states["soh_pct"].notna().to_numpy()
    known_share = share_pct(known[rows])
    truth_pct, states = truth_pct[rows & known], run.states[rows & known]

    def errors(estimate_pct: Floats) -> Tallies:
        return {
            **regression("soh", "points", estimate_pct, truth_pct),
            "soh_p99_points": percentile(np.abs(estimate_pct - truth_pct), 99),
            "soh_max_points": percentile(np.abs(estimate_pct - truth_pct), 100),
        }

    held = (states["soh_low_pct"] <= truth_pct) & (truth_pct <= states["soh_high_pct"])
    return {
        **errors(states["soh_pct"].to_numpy()),
        "soh_known_pct": known_share,
        "soh_coverage_pct": share_pct(held),
        **as_baseline("no_ageing", errors(np.full(len(truth_pct), unaged_pct))),
        **as_baseline("mean_soh", errors(np.full(len(truth_pct), mean_soh_pct))),
    }


def score_rul(run: TelemetryRun | CycleRun, mean_life_cycles: float) -> Tallies:
    """`mean_life_cycles` is that of the training devices, and gives the baseline."""
    life_cycles, truth = run.device.info.life_cycles, run.device.truth
    if life_cycles is None or "rul_cycles" not in truth:
        return {}
    # A log that begins in mid-life gets the same 100 cycles of history as one from new.
    logged = truth["cycle"] - (truth["cycle"].iloc[0] if isinstance(run, TelemetryRun) else 0)
    rows = ((logged >= _FIRST_SCORED_CYCLE) & (truth["cycle"] <= life_cycles)).to_numpy()
    rows = rows & truth["rul_cycles"].notna().to_numpy()
    truth_cycles, states = truth["rul_cycles"].to_numpy(np.float64)[rows], run.states[rows]

    def errors(estimate_cycles: Floats) -> Tallies:
        # No answer counts as wrong by a whole life, so that silence cannot pass.
        estimate = np.where(np.isnan(estimate_cycles), truth_cycles + life_cycles, estimate_cycles)
        error_pct = 100 * np.abs(estimate - truth_cycles) / life_cycles
        return {
            "rul_error_pct_of_life": device_mean(error_pct),
            **regression("rul", "cycles", estimate, truth_cycles),
        }

    low, high = states["rul_low_cycles"], states["rul_high_cycles"]
    naive_cycles = np.maximum(mean_life_cycles - truth["cycle"].to_numpy(np.float64)[rows], 0)
    return {
        **errors(states["rul_cycles"].to_numpy()),
        "rul_coverage_pct": share_pct((low <= truth_cycles) & (truth_cycles <= high)),
        "rul_width_pct_of_life": device_mean(
            (100 * (high - low) / life_cycles).dropna().to_numpy()
        ),
        **as_baseline("mean_life", errors(naive_cycles)),
    }
