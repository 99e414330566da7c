"""The whole history of a series as a fixed number of segments, in a state of fixed size."""

from typing import Any

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.core.state import State
from packwatch.prediction.life.trends import SHORT, Trend

SEGMENTS = 32

# The running integral is kept at evenly spaced knots. When they run out, their spacing doubles.
_KNOTS = 256
_PROGRESS = np.dtype(
    [(name, "f8") for name in ("knots", "spacing", "first_cycle", "span", "value", "integral")]
)


@compiled
def _add_reading(progress: Any, integrals: Floats, cycle: float, value: float) -> None:
    span = cycle - progress.first_cycle
    slope = (value - progress.value) / (span - progress.span)
    while progress.knots * progress.spacing <= span:
        if progress.knots == _KNOTS:
            for knot in range(_KNOTS // 2):
                integrals[knot] = integrals[2 * knot]
            progress.knots, progress.spacing = _KNOTS // 2, 2 * progress.spacing
        step = progress.knots * progress.spacing - progress.span
        area = step * (progress.value + slope * step / 2)
        integrals[int(progress.knots)] = progress.integral + area
        progress.knots += 1
    progress.integral += (span - progress.span) * (progress.value + value) / 2
    progress.span, progress.value = span, value


@compiled
def _integral_to(progress: Any, integrals: Floats, span: float) -> float:
    knot = min(int(span / progress.spacing), int(progress.knots) - 1)
    start = knot * progress.spacing
    if knot + 1 < progress.knots:
        mean = (integrals[knot + 1] - integrals[knot]) / progress.spacing
    else:
        mean = (progress.integral - integrals[knot]) / max(progress.span - start, 1.0)
    return float(integrals[knot] + mean * (span - start))


@compiled
def _follow(
    cycle: Floats,
    level: Floats,
    slope: Floats,
    span: Floats,
    record: Any,
    integrals: Floats,
    means: Floats,
) -> None:
    progress = record[0]
    for row in range(len(cycle)):
        if np.isfinite(slope[row]) and span[row] > progress.span:
            if progress.knots == 0:  # the first line stands for the readings that gave it
                progress.knots, progress.spacing = 1, 1.0
                progress.first_cycle = cycle[row] - span[row]
                progress.value = level[row] - slope[row] * span[row]
            _add_reading(progress, integrals, cycle[row], level[row])
        if progress.span == 0:
            continue
        length, before = progress.span / SEGMENTS, 0.0
        for segment in range(SEGMENTS):
            after = _integral_to(progress, integrals, (segment + 1) * length)
            means[row, segment] = (after - before) / length
            before = after


class CurveRecorder:
    def __init__(self) -> None:
        self._progress = np.zeros(1, _PROGRESS)
        self._integrals = np.zeros(_KNOTS)

    def update(self, cycle: Ints, trend: Trend) -> Floats:
        """Rows by segments: the means over equal parts of the log so far, bridging any gaps."""
        means = np.full((len(cycle), SEGMENTS), np.nan)
        level, slope, span = np.array(
            [trend.level[:, SHORT], trend.slope[:, SHORT], trend.span_cycles]
        )
        _follow(
            cycle.astype(np.float64), level, slope, span, self._progress, self._integrals, means
        )
        return means

    def state(self) -> State:
        return {
            "progress": self._progress.view(np.float64).copy(),
            "integrals": self._integrals.copy(),
        }

    def restore(self, state: State) -> None:
        self._progress = np.array(state["progress"]).view(_PROGRESS)
        self._integrals = np.array(state["integrals"])
