"""SOC, SOE and temperature figures."""

import numpy as np

from packwatch.core.arrays import NS_PER_H, NS_PER_S, Bools, Floats, Ints
from packwatch.evaluation.runs import TelemetryRun
from packwatch.evaluation.scores.baselines import coulomb_counting_pct, textbook_ekf_pct
from packwatch.evaluation.tally import Tallies, as_baseline, percentile, regression, share_pct
from packwatch.telemetry.schema import Samples

_SETTLING_NS = 2 * NS_PER_H
_PLATEAU_PCT = (20, 90)
_FORECAST_NS = 300 * NS_PER_S
_FORECAST_TOLERANCE_NS = 30 * NS_PER_S


def settled_rows(time_ns: Ints) -> Bools:
    elapsed_ns = time_ns - time_ns[0]
    # A run shorter than the settling time is scored on its second half.
    settled_ns = _SETTLING_NS if elapsed_ns[-1] > _SETTLING_NS else elapsed_ns[-1] / 2
    return np.asarray(elapsed_ns >= settled_ns)


def on_plateau(soc_pct: Floats) -> Bools:
    return (soc_pct >= _PLATEAU_PCT[0]) & (soc_pct <= _PLATEAU_PCT[1])


def _scored_rows(run: TelemetryRun, name: str) -> Bools:
    return np.asarray(settled_rows(run.samples.time_ns) & run.device.truth[name].notna())


def _coulomb_counting_pct(run: TelemetryRun) -> Floats:
    return coulomb_counting_pct(run.samples, run.device.info.capacity_ah)


def _textbook_ekf(run: TelemetryRun, rows: Bools, truth_pct: Floats) -> Tallies:
    info = run.device.info
    soc_pct, margin = textbook_ekf_pct(run.samples, info.capacity_ah, info.chemistry)
    held = np.abs(soc_pct[rows] - truth_pct) <= margin[rows]
    return {**_soc_errors(soc_pct[rows], truth_pct), "soc_coverage_pct": share_pct(held)}


def _soc_errors(estimate_pct: Floats, truth_pct: Floats) -> Tallies:
    error = np.abs(estimate_pct - truth_pct)
    return {
        "soc_p95_off_plateau_points": percentile(error[~on_plateau(truth_pct)], 95),
        "soc_p95_on_plateau_points": percentile(error[on_plateau(truth_pct)], 95),
        "soc_max_points": percentile(error, 100),
        **regression("soc", "points", estimate_pct, truth_pct),
    }


def score_soc(run: TelemetryRun) -> Tallies:
    if "soc_pct" not in run.device.truth:
        return {}
    rows = _scored_rows(run, "soc_pct")
    truth_pct, states = run.device.truth["soc_pct"].to_numpy(np.float64)[rows], run.states[rows]
    held = (states["soc_low_pct"] <= truth_pct) & (truth_pct <= states["soc_high_pct"])
    return {
        **_soc_errors(states["soc_pct"].to_numpy(), truth_pct),
        "soc_coverage_pct": share_pct(held),
        **as_baseline("coulomb_counting", _soc_errors(_coulomb_counting_pct(run)[rows], truth_pct)),
        **as_baseline("textbook_ekf", _textbook_ekf(run, rows, truth_pct)),
    }


def score_soe(run: TelemetryRun) -> Tallies:
    if "soe_pct" not in run.device.truth:
        return {}
    rows = _scored_rows(run, "soe_pct")
    truth_pct = run.device.truth["soe_pct"].to_numpy(np.float64)[rows]

    def errors(estimate_pct: Floats) -> Tallies:
        return {
            "soe_p95_points": percentile(np.abs(estimate_pct[rows] - truth_pct), 95),
            "soe_max_points": percentile(np.abs(estimate_pct[rows] - truth_pct), 100),
            **regression("soe", "points", estimate_pct[rows], truth_pct),
        }

    return {
        **errors(run.states["soe_pct"].to_numpy()),
        **as_baseline("coulomb_counting", errors(_coulomb_counting_pct(run))),
    }


def readings_ahead(samples: Samples) -> tuple[Bools, Floats]:
    """Where a probe has a reading both now and five minutes on, and those later readings."""
    time_ns, temp_c = samples.time_ns, samples.temp_c
    due_ns = time_ns + _FORECAST_NS
    after = np.minimum(np.searchsorted(time_ns, due_ns), len(time_ns) - 1)
    later = np.where(time_ns[after] - due_ns <= due_ns - time_ns[after - 1], after, after - 1)
    on_time = np.abs(time_ns[later] - due_ns) <= _FORECAST_TOLERANCE_NS
    scored = on_time[:, None] & np.isfinite(temp_c) & np.isfinite(temp_c[later])
    return scored, temp_c[later][scored]


def score_temperature(run: TelemetryRun) -> Tallies:
    scored, truth_c = readings_ahead(run.samples)

    def errors(forecast_c: Floats) -> Tallies:
        return {
            "temperature_p95_c": percentile(np.abs(forecast_c[scored] - truth_c), 95),
            **regression("temperature", "c", forecast_c[scored], truth_c),
        }

    return {**errors(run.temp_forecast_c), **as_baseline("no_change", errors(run.samples.temp_c))}
