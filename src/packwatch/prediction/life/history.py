"""A device's history of SOH, and what the remaining-life models read of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.core.state import State
from packwatch.prediction.life.curve import SEGMENTS, CurveRecorder
from packwatch.prediction.life.features import feature_columns
from packwatch.prediction.life.law import (
    SPAN_SHARE,
    USUAL_END_OF_LIFE_PCT,
    Fade,
    LawForecast,
    fit_law,
    part_means,
)
from packwatch.prediction.life.trends import LONG, MEDIUM, SHORT, Trend, TrendFilter
from packwatch.telemetry.schema import Cycles

SHORTEST_HISTORY_CYCLES = 20
SEQUENCE_STEPS = 8  # the first inputs are the history itself, oldest first

# Fades are read on a scale that is linear below these and logarithmic above.
SMALL_FADE_PCT, SMALL_SLOPE_PCT_PER_CYCLE = 0.1, 0.002
_LEAST_FADE_PCT = 0.3
_WINDOW_PARTS = (16, 8, 4)  # recent fades are taken over these parts of the log


class History(NamedTuple):
    cycle: Floats
    soh: Trend
    segments_pct: Floats  # rows by segments
    features: Trend

    def long_enough(self) -> Bools:
        return (self.soh.span_cycles >= SHORTEST_HISTORY_CYCLES) & np.isfinite(
            self.segments_pct[:, 0]
        )

    def take(self, rows: Ints) -> "History":
        return History(
            self.cycle[rows], self.soh.take(rows), self.segments_pct[rows], self.features.take(rows)
        )

    def slowed(self, factor: Floats) -> "History":
        """The history of a like device that lives `factor` times as long."""
        soh, features = self.soh.slowed(factor), self.features.slowed(factor)
        return History(self.cycle * factor, soh, self.segments_pct, features)

    def fade(self) -> Fade:
        return Fade(self.segments_pct, self.soh.level[:, SHORT], self.soh.span_cycles)

    def law(self) -> LawForecast:
        """For the usual end of life, with one value for each row."""
        forecast = fit_law(self.fade(), np.array([USUAL_END_OF_LIFE_PCT]))
        return LawForecast(forecast.mean[:, 0], forecast.deviation[:, 0])

    def age_inputs(self) -> Floats:
        """The length of the log, and how much of the life its cycle numbers put before it."""
        span = self.soh.span_cycles
        before = np.maximum(self.cycle - self.soh.idle_cycles - span, 0.0)
        return np.column_stack([np.log(span), np.log1p(before / span)])


def history_inputs(history: History, law: LawForecast) -> Floats:
    """Mostly the shape of the history, which is the same for a short life and a long one."""
    segments, level, _ = history.fade()
    margin, lost = np.maximum(level - USUAL_END_OF_LIFE_PCT, 0.0), segments.max(axis=1) - level
    columns = [*law, level, np.log1p(margin), lost]
    fades = [lost]
    for parts in _WINDOW_PARTS:
        # Each fade is scaled to the whole length of the log.
        *_, before, last = (parts * -np.diff(part_means(segments, parts))).T
        fades += [last, (last - before) * parts / (SEGMENTS / 2)]
        columns.append(np.log(margin / np.maximum(last, _LEAST_FADE_PCT) + SPAN_SHARE))
    fades.append(before)
    slope = np.nan_to_num(history.soh.slope)
    slopes = np.column_stack([slope, 2 * (slope[:, MEDIUM] - slope[:, LONG])])
    return np.column_stack(
        [
            part_means(segments, SEQUENCE_STEPS) - level[:, None],
            *columns,
            np.arcsinh(np.column_stack(fades) / SMALL_FADE_PCT),
            np.arcsinh(slopes / SMALL_SLOPE_PCT_PER_CYCLE),
            history.age_inputs(),
        ]
    )


class HistoryRecorder:
    """Follows one device, in training and in service alike."""

    def __init__(self, nameplate_ah: float, feature_names: Sequence[str]) -> None:
        self._nameplate_ah, self._names = nameplate_ah, list(feature_names)
        self._soh, self._features = TrendFilter(1), TrendFilter(len(feature_names))
        self._curve = CurveRecorder()

    def update(self, cycles: Cycles, soh_pct: Floats) -> History:
        soh = self._soh.update(cycles.cycle, [soh_pct]).only(0)
        columns = feature_columns(cycles, self._names, self._nameplate_ah)
        return History(
            cycles.cycle.astype(np.float64),
            soh,
            self._curve.update(cycles.cycle, soh),
            self._features.update(cycles.cycle, columns),
        )

    def state(self) -> State:
        return {
            "soh": self._soh.state(),
            "curve": self._curve.state(),
            "features": self._features.state(),
            "names": list(self._names),
        }

    def restore(self, state: State) -> None:
        self._soh.restore(state["soh"])
        self._curve.restore(state["curve"])
        self._features.restore_named(
            state["features"], state.get("names", self._names), self._names
        )
