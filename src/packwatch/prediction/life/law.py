"""The physical model: a fade law with calendar and cycle terms and a knee, fitted to one history.

With `age` the share of life that is spent, the share of its margin that a device has lost is

    (1 - knee) * (calendar * sqrt(age) + (1 - calendar) * age) + knee * age ** sharpness

Every combination on a grid is weighed by its fit to the history, so a knee that has not shown
itself yet still shortens the forecast and widens its interval.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.prediction.life.curve import SEGMENTS

USUAL_END_OF_LIFE_PCT = 80.0

# Forecasts are the log of the cycles left plus this share of the log's length. Errors are then
# relative far from the end and absolute near it, and nothing depends on the scale of time.
SPAN_SHARE = 0.1

_CALENDAR_SHARES = (0.0, 0.2, 0.5)
_KNEES = (  # share of the fade, sharpness, prior weight
    (0.0, 1.0, 2.0),
    (0.3, 3.0, 1.0),
    (0.55, 2.5, 1.0),
    (0.55, 4.0, 1.0),
    (0.75, 4.0, 1.0),
    (0.3, 7.0, 1.0),
    (0.55, 7.0, 1.0),
    (0.8, 7.0, 0.5),
    (0.9, 5.0, 0.5),
)
_AGES = np.append(np.geomspace(0.004, 0.2, 16, endpoint=False), np.arange(0.2, 1.5, 0.04))
_USUAL_LIFE_CYCLES, _LIFE_DEVIATION = 1000.0, 1.0  # a weak log-normal prior
_KNOWN_LIFE_DEVIATION = 0.15

_PARTS = 8  # the law is fitted to the steps between the means of this many parts of the log
_STEP_NOISE_PCT, _STEP_NOISE_SHARE = 0.05, 0.1
_TAIL_DEGREES = 60.0  # of the Student likelihood, which lets a recovery or a jump pass
_LEAST_MARGIN_PCT = 10.0  # for a log that begins near the end of life, or past it
_NEGLIGIBLE_LOG_WEIGHT = -8.0
_LOSS_STEP, _LOSS_POINTS = 0.005, 800


class Fade(NamedTuple):
    """What the law is fitted to."""

    segments_pct: Floats  # rows by segments
    level_pct: Floats
    span_cycles: Floats


class LawForecast(NamedTuple):
    """Rows by levels of SOH, on the scale of `to_target`."""

    mean: Floats
    deviation: Floats


class _Grid(NamedTuple):
    """Shapes by ages."""

    log_prior: Floats
    steps: Floats  # by steps too
    loss: Floats
    age_at_loss: Floats  # shapes by evenly spaced losses


def to_target(cycles: Floats, span_cycles: Floats) -> Floats:
    target: Floats = np.log(cycles / span_cycles + SPAN_SHARE)
    return target


def from_target(target: Floats, span_cycles: Floats) -> Floats:
    return np.maximum(np.exp(target) - SPAN_SHARE, 0.0) * span_cycles


def _make_grid() -> _Grid:
    shapes = np.array([(share, *knee) for share, knee in product(_CALENDAR_SHARES, _KNEES)])
    calendar, knee, sharpness, weight = shapes.T[:, :, None]

    def loss(age: Floats) -> Floats:
        steady = calendar * np.sqrt(age) + (1 - calendar) * age
        lost: Floats = (1 - knee) * steady + knee * age**sharpness
        return lost

    parts = np.stack([loss(_AGES * (part + 0.5) / _PARTS) for part in range(_PARTS)], axis=-1)
    ages, losses = np.linspace(0, 3, 3001) ** 2, _LOSS_STEP * np.arange(_LOSS_POINTS)
    return _Grid(
        log_prior=np.log(weight * np.gradient(np.log(_AGES))),
        steps=np.diff(parts),
        loss=loss(_AGES),
        age_at_loss=np.array([np.interp(losses, each, ages) for each in loss(ages)]),
    )


_GRID = _make_grid()


@compiled
def _age_at(age_at_loss: Floats, loss: float) -> float:
    point = min(int(loss / _LOSS_STEP), _LOSS_POINTS - 2)
    below, above = age_at_loss[point], age_at_loss[point + 1]
    return float(below + (above - below) * (loss / _LOSS_STEP - point))


@compiled
def _weigh(
    grid: _Grid, steps: Floats, precision: Floats, age_prior: Floats, log_weights: Floats
) -> float:
    best = -np.inf
    for shape in range(len(log_weights)):
        for age in range(len(age_prior)):
            misfit = 0.0
            for step in range(len(steps)):
                misfit += precision[step] * (steps[step] - grid.steps[shape, age, step]) ** 2
            likelihood = -_TAIL_DEGREES / 2 * np.log1p(misfit / _TAIL_DEGREES)
            log_weights[shape, age] = likelihood + grid.log_prior[shape, age] + age_prior[age]
            best = max(best, log_weights[shape, age])
    return best


@compiled
def _fit(
    grid: _Grid,
    steps: Floats,
    precision: Floats,
    age_prior: Floats,
    to_lose: Floats,
    log_weights: Floats,
    sums: Floats,
) -> None:
    """Adds up weights, targets and their squares in `sums`. Losses are shares of the margin."""
    for row in range(len(steps)):
        best = _weigh(grid, steps[row], precision[row], age_prior[row], log_weights)
        for shape in range(len(log_weights)):
            for age in range(len(_AGES)):
                if not log_weights[shape, age] - best > _NEGLIGIBLE_LOG_WEIGHT:
                    continue
                weight, lost = np.exp(log_weights[shape, age] - best), grid.loss[shape, age]
                now = _age_at(grid.age_at_loss[shape], lost)
                for level in range(to_lose.shape[1]):
                    then = _age_at(grid.age_at_loss[shape], lost + to_lose[row, level])
                    target = np.log((then - now) / _AGES[age] + SPAN_SHARE)
                    sums[0, row, level] += weight
                    sums[1, row, level] += weight * target
                    sums[2, row, level] += weight * target**2


def part_means(segments: Floats, parts: int) -> Floats:
    size = SEGMENTS // parts
    means: Floats = sum(segments[:, place::size] for place in range(size)) / size  # type: ignore[assignment]
    return means


def fit_law(fade: Fade, levels_pct: Floats, cycles_left: Floats | None = None) -> LawForecast:
    """When each level is reached. `cycles_left` to the usual end of life, if known, guides it."""
    margin_pct = np.maximum(fade.segments_pct[:, :1] - USUAL_END_OF_LIFE_PCT, _LEAST_MARGIN_PCT)
    steps_pct = -np.diff(part_means(fade.segments_pct, _PARTS))
    sizes_pct = np.abs(steps_pct)
    mean_size_pct = np.cumsum(sizes_pct, axis=1)[:, -1:] / (_PARTS - 1)
    noise_pct = _STEP_NOISE_PCT + _STEP_NOISE_SHARE * (sizes_pct + mean_size_pct)
    usual_age, deviation = fade.span_cycles / _USUAL_LIFE_CYCLES, _LIFE_DEVIATION
    if cycles_left is not None:
        usual_age = fade.span_cycles / (fade.span_cycles + cycles_left)
        deviation = _KNOWN_LIFE_DEVIATION
    sums = np.zeros((3, len(steps_pct), len(levels_pct)))
    _fit(
        _GRID,
        np.ascontiguousarray(steps_pct / margin_pct),
        np.ascontiguousarray((margin_pct / noise_pct) ** 2),
        -0.5 * (np.log(_AGES / usual_age[:, None]) / deviation) ** 2,
        np.maximum(fade.level_pct[:, None] - levels_pct, 0.0) / margin_pct,
        np.empty_like(_GRID.loss),
        sums,
    )
    mean, square = sums[1:] / sums[0]
    return LawForecast(mean, np.sqrt(np.maximum(square - mean**2, 0.0)))
