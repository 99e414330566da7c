"""The cycles until SOH falls to any level, from the fade law and the learned remaining life."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.prediction.life.ensemble import Estimate
from packwatch.prediction.life.law import (
    USUAL_END_OF_LIFE_PCT,
    Fade,
    LawForecast,
    fit_law,
    from_target,
)

_NORMAL_90 = 1.645
# What the law itself may get wrong, on the scale of `to_target`. An unforeseen knee can cut a
# life by far more than a slowing fade can lengthen it.
_LAW_DOUBT_BELOW, _LAW_DOUBT_ABOVE = 0.45, 0.35


def law_estimate(law: LawForecast) -> Estimate:
    """The answer with no learned model, on the scale of `to_target`."""
    below = _NORMAL_90 * np.hypot(law.deviation, _LAW_DOUBT_BELOW)
    above = _NORMAL_90 * np.hypot(law.deviation, _LAW_DOUBT_ABOVE)
    return Estimate(law.mean, law.mean - below, law.mean + above)


def in_cycles(target: Estimate, span_cycles: Floats) -> Estimate:
    return Estimate(*(from_target(values, span_cycles) for values in target))


def cycles_until(level_pct: float, fade: Fade, usual: Estimate) -> Estimate:
    """`usual` is the cycles to the usual end of life; the law shapes the curve through it."""
    alive = fade.level_pct > USUAL_END_OF_LIFE_PCT
    usual = Estimate(usual.value * alive, usual.low * alive, usual.high)
    if level_pct == USUAL_END_OF_LIFE_PCT:
        return usual
    both = fit_law(fade, np.array([USUAL_END_OF_LIFE_PCT, level_pct]), usual.value)
    to_usual, to_level = from_target(both.mean.T, fade.span_cycles)
    mean, deviation = both.mean[:, 1], both.deviation[:, 1]
    shape = in_cycles(Estimate.around(mean, _NORMAL_90 * deviation), fade.span_cycles)
    if level_pct > USUAL_END_OF_LIFE_PCT:
        share = np.minimum(to_level / np.maximum(to_usual, 1e-9), 1.0)
        # An error in the life moves an earlier level by more than in proportion.
        value, doubt_share, beyond = usual.value * share, np.sqrt(share), np.zeros(len(share))
    else:
        beyond = np.maximum(to_level - to_usual, 0.0)  # no training device was followed there
        value, doubt_share = usual.value + beyond, np.ones(len(beyond))
    below = np.hypot(doubt_share * (usual.value - usual.low), shape.value - shape.low)
    above = np.hypot(doubt_share * (usual.high - usual.value), shape.high - shape.value)
    value = value * (fade.level_pct > level_pct)
    low = value - np.hypot(below, _LAW_DOUBT_BELOW * beyond)
    return Estimate(value, np.maximum(low, 0.0), value + np.hypot(above, beyond))
