"""Statistics kept as counts that add over devices, so that they pool and bootstrap cheaply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from packwatch.core.arrays import Floats

_RESAMPLES = 200
# Percentiles are read from bins 0.2 % wide and rounded up, so they never flatter.
_BIN_TOPS = np.append(np.geomspace(1e-3, 1e5, 9220), np.inf)


@dataclass(frozen=True)
class Tally:
    counts: Floats
    statistic: Callable[[Floats], float]
    samples: int


# A figure's name to one device's tally. "name@method" is a baseline of the figure "name".
Tallies = dict[str, Tally]


def _ratio(counts: Floats) -> float:
    return float(counts[0] / counts[1]) if counts[1] else np.nan


def _root_ratio(counts: Floats) -> float:
    return float(np.sqrt(_ratio(counts)))


def _percentile(share: float, counts: Floats) -> float:
    running = np.cumsum(counts)
    top = float(_BIN_TOPS[np.searchsorted(running, share * running[-1])])
    return top if running[-1] else np.nan


def ratio(total: float, count: float) -> Tally:
    """All devices' totals over all their counts."""
    return Tally(np.array([total, count], np.float64), _ratio, int(np.ceil(count)))


def _sum(counts: Floats) -> float:
    return float(counts[0])


def total(values: ArrayLike) -> Tally:
    values = np.asarray(values, np.float64)
    return Tally(np.array([values.sum()]), _sum, values.size)


def pooled_mean(values: ArrayLike) -> Tally:
    values = np.asarray(values, np.float64)
    return ratio(values.sum(), values.size)


def share_pct(flags: ArrayLike) -> Tally:
    return pooled_mean(100 * np.asarray(flags, np.float64))


def device_mean(values: Floats) -> Tally:
    """Each device weighs the same, however many samples it has."""
    return Tally(np.array([values.mean(), 1] if values.size else [0.0, 0.0]), _ratio, values.size)


def root_mean_square(values: Floats) -> Tally:
    return Tally(np.array([np.square(values).sum(), values.size]), _root_ratio, values.size)


def percentile(values: Floats, percent: float) -> Tally:
    """A NaN counts as infinitely large."""
    bins = np.minimum(np.searchsorted(_BIN_TOPS, values), len(_BIN_TOPS) - 1)
    counts = np.bincount(bins, minlength=len(_BIN_TOPS)).astype(np.float64)
    return Tally(counts, partial(_percentile, percent / 100), values.size)


def regression(name: str, unit: str, estimate: Floats, truth: Floats) -> Tallies:
    """MAE, RMSE and MAPE, as T/JES 013 6.7.2.3 a asks of every regression."""
    error = np.abs(estimate - truth)
    nonzero = truth != 0
    return {
        f"{name}_mae_{unit}": device_mean(error),
        f"{name}_rmse_{unit}": root_mean_square(error),
        f"{name}_mape_pct": device_mean(100 * error[nonzero] / np.abs(truth[nonzero])),
    }


def as_baseline(method: str, tallies: Tallies) -> Tallies:
    return {f"{name}@{method}": tally for name, tally in tallies.items()}


def added(tallies: Sequence[Tally]) -> Tally:
    counts = np.sum([tally.counts for tally in tallies], axis=0)
    return Tally(counts, tallies[0].statistic, sum(tally.samples for tally in tallies))


def value_of(tally: Tally) -> float:
    return tally.statistic(tally.counts)


def bootstrap_interval(devices: Sequence[Tally]) -> tuple[float, float]:
    """The 90 % interval of the pooled figure, from resampled devices; NaN for a single one."""
    count = len(devices)
    if count < 2:
        return np.nan, np.nan
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    resampled = draws.astype(np.float64) @ np.array([tally.counts for tally in devices])
    values = [devices[0].statistic(counts) for counts in resampled]
    low, high = np.percentile(values, [5, 95], method="nearest")
    return float(low), float(high)
