"""The axes of a chart: round ends, and few enough ticks to be read on a phone."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_S, Floats

_MOST_STEPS = 5
_HOUR_S, _DAY_S = 3600, 86400
_CLOCK_STEPS_S = (
    *(1, 2, 5, 10, 30, 60, 120, 300, 600, 1800),
    *(hours * _HOUR_S for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY_S for days in (1, 2, 4, 7, 14, 21)),
)
_MONTH_S = 30.44 * _DAY_S
# Clock labels are wide, and five of them fit a phone.
_TIME_STEPS = 4.5


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def share(self, values: Floats) -> Floats:
        return (values - self.low) / (self.high - self.low)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least * (1 - 1e-9))


def number_axis(low: float, high: float, *, widen: bool, whole: bool = False) -> Axis:
    """`widen` moves the ends out to ticks. `whole` is for counts, which have no halves."""
    if high - low <= 1e-9 * abs(high):
        margin = 1.0 if whole else abs(high) / 100 or 1.0
        low, high = low - margin, high + margin
    step = max(_round_step((high - low) / _MOST_STEPS), float(whole))
    if widen:
        low, high = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
    decimals = max(0, -math.floor(math.log10(step)))
    places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, [(n * step, f"{n * step:z,.{decimals}f}") for n in places])


def time_axis(low_s: float, high_s: float) -> Axis:
    """Seconds since 1970 on the reader's clock. Labels are digits, which suit every language."""
    if high_s <= low_s:
        low_s, high_s = low_s - 1, high_s + 1
    least_s = (high_s - low_s) / _TIME_STEPS
    step_s = next((step for step in _CLOCK_STEPS_S if step >= least_s), None)
    if step_s is None:
        return Axis(low_s, high_s, _month_ticks(low_s, high_s, least_s / _MONTH_S))
    ticks = []
    for at_s in range(math.ceil(low_s / step_s) * step_s, math.floor(high_s) + 1, step_s):
        layout = "%H:%M:%S" if step_s < 60 else "%H:%M" if at_s % _DAY_S else "%m-%d"
        ticks.append((float(at_s), pd.Timestamp(at_s * NS_PER_S).strftime(layout)))
    return Axis(low_s, high_s, ticks)


def _month_ticks(low_s: float, high_s: float, least: float) -> list[tuple[float, str]]:
    step = next((n for n in (1, 2, 3, 6) if n >= least), 12 * math.ceil(least / 12))
    first, last = np.array([low_s, high_s]).astype("datetime64[s]").astype("datetime64[M]")
    months = np.arange(first, last + 1)
    months = months[months.astype(np.int64) % step == 0]
    starts_s = months.astype("datetime64[s]").astype(np.float64)
    return [
        (float(at_s), str(month)[: 4 if step >= 12 else 7])
        for at_s, month in zip(starts_s, months, strict=True)
        if at_s >= low_s
    ]
