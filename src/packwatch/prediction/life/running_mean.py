"""The mean of a per-cycle series over about its latest year of daily cycles."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.core.state import State

_MEMORY_READINGS = 365.0  # seasons even out


@compiled
def _follow(values: Floats, totals: Floats, means: Floats) -> None:
    total, weight = totals
    for row in range(len(values)):
        if 0 <= values[row] < np.inf:
            total += values[row] - total / _MEMORY_READINGS
            weight += 1.0 - weight / _MEMORY_READINGS
        means[row] = total / weight
    totals[0], totals[1] = total, weight


class RunningMean:
    """Unlike a trend it counts spikes: a long rest between two cycles is time that passes."""

    def __init__(self) -> None:
        self._totals = np.zeros(2)

    def update(self, values: Floats) -> Floats:
        """NaN until the first reading. A negative value is no reading."""
        means = np.empty(len(values))
        _follow(np.array(values), self._totals, means)
        return means

    def state(self) -> State:
        return {"totals": self._totals.copy()}

    def restore(self, state: State) -> None:
        self._totals = np.array(state["totals"])
