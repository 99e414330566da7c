"""One run's figures, by the same rules as a pipeline's evaluation."""

import numpy as np
from numpy.typing import ArrayLike

from packwatch.core.arrays import Columns, Floats
from packwatch.evaluation.scores.baselines import coulomb_counting_pct, textbook_ekf_pct
from packwatch.evaluation.scores.state import on_plateau, readings_ahead, settled_rows
from packwatch.telemetry.schema import Samples


def p95(errors: Floats) -> float:
    return float(np.percentile(np.abs(errors), 95)) if errors.size else np.nan


def holds_pct(low: Floats, truth: Floats, high: Floats) -> float:
    return 100 * float(np.mean((low <= truth) & (truth <= high))) if truth.size else np.nan


def soc_figures(
    samples: Samples, nameplate_ah: float, columns: Columns, truth_pct: ArrayLike
) -> dict[str, float]:
    """`off` and `on` the plateau, in points; `cc_` is Coulomb counting."""
    rows, truth_pct = settled_rows(samples.time_ns), np.asarray(truth_pct)
    ekf_pct, margin = textbook_ekf_pct(samples, nameplate_ah, "lfp")
    low, high = columns["soc_low_pct"], columns["soc_high_pct"]
    figures = {}
    for prefix, soc_pct, interval in (
        ("", columns["soc_pct"], (low, high)),
        ("cc_", coulomb_counting_pct(samples, nameplate_ah), None),
        ("ekf_", ekf_pct, (ekf_pct - margin, ekf_pct + margin)),
    ):
        figures[f"{prefix}off"] = p95((soc_pct - truth_pct)[rows & ~on_plateau(truth_pct)])
        figures[f"{prefix}on"] = p95((soc_pct - truth_pct)[rows & on_plateau(truth_pct)])
        if interval:
            lowest, highest = (end[rows] for end in interval)
            figures[f"{prefix}holds"] = holds_pct(lowest, truth_pct[rows], highest)
    return {**figures, "width": float((high - low)[rows].mean())}


def temperature_figures(samples: Samples, forecast_c: Floats) -> dict[str, float]:
    scored, truth_c = readings_ahead(samples)
    if not truth_c.size:
        return {}
    return {
        "temp_mae": np.abs(forecast_c[scored] - truth_c).mean(),
        "temp_p95": p95(forecast_c[scored] - truth_c),
        "no_change_mae": np.abs(samples.temp_c[scored] - truth_c).mean(),
    }
