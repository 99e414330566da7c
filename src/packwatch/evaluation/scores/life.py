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
    root_mean_square,
    share_pct,
)

_FIRST_SCORED_CYCLE = 100
_EARLIER_FIRST_CYCLE = 30  # where Ma et al. 2022 begin
_ALPHA = 0.2  # a forecast is accurate within this share of the true remaining life
_LAMBDAS_PCT = (25, 50, 75)  # of the way from the first scored row to the end of life
_HORIZON_BAND = 0.1  # of the whole life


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
        "soh_width_points": device_mean(
            (states["soh_high_pct"] - states["soh_low_pct"]).to_numpy()
        ),
        **as_baseline("no_ageing", errors(np.full(len(truth_pct), unaged_pct))),
        **as_baseline("mean_soh", errors(np.full(len(truth_pct), mean_soh_pct))),
    }


def _prognostics(estimate: Floats, truth: Floats, life_cycles: float) -> Tallies:
    """Prognostic horizon and alpha-lambda accuracy, for rows in order of age."""
    if len(truth) == 0:
        return {}
    error = np.abs(estimate - truth)
    # The horizon opens when the forecast enters its band for good.
    lasting = np.maximum.accumulate(error[::-1])[::-1] <= _HORIZON_BAND * life_cycles
    horizon_pct = 100 * np.max(truth[lasting], initial=0.0) / life_cycles
    tallies = {"rul_horizon_pct_of_life": device_mean(np.array([horizon_pct]))}
    for lambda_pct in _LAMBDAS_PCT:
        row = np.argmin(np.abs(truth - truth[0] * (1 - lambda_pct / 100)))
        accurate = [error[row] <= _ALPHA * truth[row]]
        tallies[f"rul_alpha_lambda_{lambda_pct}_pct"] = share_pct(accurate)
    return tallies


def score_rul(run: TelemetryRun | CycleRun, mean_life_cycles: float) -> Tallies:
    """`mean_life_cycles` is that of the training devices, and gives the baseline."""
    life_cycles = run.device.info.life_cycles
    if life_cycles is None or "rul_cycles" not in run.device.truth:
        return {}
    cycle, truth = run.device.truth[["cycle", "rul_cycles"]].to_numpy(np.float64).T
    # A log that begins in mid-life gets the same 100 cycles of history as one from new.
    logged = cycle - (cycle[0] if isinstance(run, TelemetryRun) else 0)
    alive = (cycle <= life_cycles) & np.isfinite(truth)
    rows, earlier = (
        alive & (logged >= first) for first in (_FIRST_SCORED_CYCLE, _EARLIER_FIRST_CYCLE)
    )

    def errors(estimate_cycles: Floats) -> Tallies:
        # No answer counts as wrong by a whole life, so that silence cannot pass.
        estimate = np.where(np.isnan(estimate_cycles), truth + life_cycles, estimate_cycles)
        error = np.abs(estimate - truth)
        return {
            "rul_error_pct_of_life": device_mean(100 * error[rows] / life_cycles),
            **regression("rul", "cycles", estimate[rows], truth[rows]),
            **_prognostics(estimate[rows], truth[rows], life_cycles),
            "rul_error_pct_of_life.from_cycle_30": device_mean(100 * error[earlier] / life_cycles),
            "rul_rmse_cycles.from_cycle_30": root_mean_square(error[earlier]),
            "rul_rmse_cycles.at_cycle_100": root_mean_square(error[rows][:1]),
        }

    # With no training device that reached its end of life, there is no such baseline.
    naive = {} if np.isnan(mean_life_cycles) else errors(np.maximum(mean_life_cycles - cycle, 0))
    low, high = run.states[["rul_low_cycles", "rul_high_cycles"]].to_numpy(np.float64)[rows].T
    width_pct = 100 * (high - low) / life_cycles
    return {
        **errors(run.states["rul_cycles"].to_numpy(np.float64)),
        "rul_coverage_pct": share_pct((low <= truth[rows]) & (truth[rows] <= high)),
        "rul_width_pct_of_life": device_mean(width_pct[np.isfinite(width_pct)]),
        **as_baseline("mean_life", naive),
    }
