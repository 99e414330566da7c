"""Remaining life with no learning: the recent fade, carried on to the end of life."""

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.prediction.life.ensemble import Estimate
from packwatch.prediction.life.trends import LONG, MEDIUM, SHORT, Trend

END_OF_LIFE_PCT = 80.0
SHORTEST_HISTORY_CYCLES = 20
SLOWEST_FADE_PCT_PER_CYCLE = 0.002  # 10,000 cycles, about the most that LFP cells are rated for

# A knee can cut the life far more than a slowing fade can lengthen it.
_LOW_SHARE, _HIGH_SHARE = 0.2, 2.0


def long_enough(history: Trend) -> Bools:
    return (history.span_cycles >= SHORTEST_HISTORY_CYCLES) & np.isfinite(history.slope[:, LONG])


def margin_pct(history: Trend) -> Floats:
    return np.maximum(history.level[:, SHORT] - END_OF_LIFE_PCT, 0.0)


def fade_pct_per_cycle(history: Trend) -> Floats:
    """The faster of two fades: the recent one shows a knee, the long one outlasts a recovery."""
    slope = np.minimum(history.slope[:, MEDIUM], history.slope[:, LONG])
    return np.maximum(-slope, SLOWEST_FADE_PCT_PER_CYCLE)


def extrapolate(history: Trend) -> Estimate:
    """Cycles left after the latest reading."""
    cycles = margin_pct(history) / fade_pct_per_cycle(history)
    cycles = np.where(long_enough(history), cycles, np.nan)
    return Estimate(cycles, cycles * _LOW_SHARE, cycles * _HIGH_SHARE)
