"""Where a pack stands: its dates, air temperature and sunshine.

Times are seconds from the midnight before the log starts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from packwatch.core.arrays import Floats
from packwatch.datasets.simulator.plan import S_PER_DAY, S_PER_H, stream

_FIRST_DAY = pd.Timestamp("2024-01-01", tz="UTC")
_DAYS_PER_YEAR = 365.25
_MIDSUMMER_DAY, _HOTTEST_DAY = 172, 200
_HOTTEST_HOUR = 15
_HEATED_TO_C, _COOLED_TO_C = 7.0, 41.0


def wander(count: int, memory: float, rng: np.random.Generator) -> Floats:
    """Noise of unit variance that forgets its past over `memory` steps."""
    kernel = np.exp(-np.arange(int(5 * memory) + 1) / memory)
    noise = rng.standard_normal(count + len(kernel) - 1)
    return np.convolve(noise, kernel / np.linalg.norm(kernel), mode="valid")


@dataclass(frozen=True)
class Site:
    midnight: pd.Timestamp
    start_s: float
    mean_c: float
    hourly_c: Floats
    daylight_h: Floats  # for each day
    clearness: Floats  # for each day: 1 is a cloudless one

    def ambient_c(self, time_s: Floats) -> Floats:
        return np.interp(time_s / S_PER_H, np.arange(len(self.hourly_c)), self.hourly_c)


def draw_site(seed: int, days: float) -> Site:
    rng = stream(seed, "site")
    first_day = int(rng.integers(365))
    day_count = int(days) + 3
    mean_c = rng.uniform(18, 30)
    exposure = rng.uniform(0.15, 1)  # from an air-conditioned room to an outdoor cabinet

    hours = np.arange(24 * day_count)
    season = np.cos(2 * np.pi * (first_day + hours / 24 - _HOTTEST_DAY) / _DAYS_PER_YEAR)
    daily = np.cos(2 * np.pi * (hours - _HOTTEST_HOUR) / 24)
    weather = np.interp(hours / 24, np.arange(day_count), wander(day_count, 3, stream(seed, "air")))
    hourly_c = mean_c + exposure * (8 * season + 4 * daily + 2.5 * weather)
    hourly_c += 0.3 * wander(len(hours), 2, stream(seed, "draughts"))

    summer = np.cos(
        2 * np.pi * (first_day + np.arange(day_count) - _MIDSUMMER_DAY) / _DAYS_PER_YEAR
    )
    sky = rng.uniform(0.6, 1.8) + 0.4 * summer + 1.6 * wander(day_count, 1.5, stream(seed, "sky"))
    return Site(
        midnight=_FIRST_DAY + pd.Timedelta(days=first_day),
        start_s=float(rng.integers(int(S_PER_DAY))),
        mean_c=mean_c,
        hourly_c=hourly_c.clip(_HEATED_TO_C, _COOLED_TO_C),
        daylight_h=12 + rng.uniform(1, 3.5) * summer,
        clearness=0.08 + 0.92 / (1 + np.exp(-sky)),
    )
