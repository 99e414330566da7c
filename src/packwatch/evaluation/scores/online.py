"""Availability and inference time (T/JES 013 6.7.2.4 d)."""

import numpy as np

from packwatch.evaluation.runs import TelemetryRun
from packwatch.evaluation.tally import Tallies, percentile, ratio


def score_online(run: TelemetryRun) -> Tallies:
    """A step is a sample at which the models were due."""
    estimated = np.isfinite(run.states[["soc_pct", "soe_pct"]].to_numpy()[run.step_rows]).all(1)
    valid = estimated & ~np.isin(run.step_rows, run.failed_rows)
    return {
        "availability_pct": ratio(100 * valid.sum(), len(valid)),
        "inference_p95_ms": percentile(run.latency_ms, 95),
    }
