"""Drops the rest of a run of wild capacities, of which the trend's median passes over only two."""

from typing import Any

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.core.state import State
from packwatch.prediction.life.trends import MEDIAN_READINGS, median_of_latest, push

_WILD_PCT, _FASTEST_FADE_PCT_PER_CYCLE = 3.0, 0.3
_MOST_DROPPED = 10  # a longer run is a true step
_PROGRESS = np.dtype([(name, "f8") for name in ("kept", "dropped")])


@compiled
def _drop(
    cycle: Floats, soh_pct: Floats, record: Any, recent_cycles: Floats, recent_pct: Floats
) -> None:
    progress = record[0]
    for row in range(len(cycle)):
        if not np.isfinite(soh_pct[row]):
            continue
        if progress.kept >= MEDIAN_READINGS:
            median_pct = median_of_latest(recent_pct, MEDIAN_READINGS)
            since_cycles = cycle[row] - recent_cycles[MEDIAN_READINGS // 2]
            reach_pct = _WILD_PCT + _FASTEST_FADE_PCT_PER_CYCLE * since_cycles
            # Those in the window after this reading, which pushes the oldest out.
            wild = np.sum(np.abs(recent_pct[:-1] - median_pct) > _WILD_PCT)
            if abs(soh_pct[row] - median_pct) <= reach_pct:
                progress.dropped = 0
            elif wild >= MEDIAN_READINGS // 2 and progress.dropped < _MOST_DROPPED:
                progress.dropped += 1
                soh_pct[row] = np.nan
                continue
        progress.kept += 1
        push(recent_cycles, cycle[row])
        push(recent_pct, soh_pct[row])


class BurstFilter:
    def __init__(self) -> None:
        self._progress = np.zeros(1, _PROGRESS)
        self._recent = np.zeros((2, MEDIAN_READINGS))  # cycles and SOH, latest first

    def update(self, cycle: Ints, soh_pct: Floats) -> Floats:
        """NaN in place of each reading that is dropped."""
        kept_pct = soh_pct.astype(np.float64)
        _drop(cycle.astype(np.float64), kept_pct, self._progress, *self._recent)
        return kept_pct

    def state(self) -> State:
        return {"progress": self._progress.view(np.float64).copy(), "recent": self._recent.copy()}

    def restore(self, state: State) -> None:
        self._progress = np.array(state["progress"]).view(_PROGRESS)
        self._recent = np.array(state["recent"])
