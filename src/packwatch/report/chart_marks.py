"""What a chart can show. Each mark draws itself as the data of one SVG path.

An `x` holds numbers, or times without a zone. NaN is a value that is not known, and breaks a line.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.report.chart_axes import Axis

Tone = Literal["info", "good", "warn", "bad", "plain", "other"]
SIDE = 1000  # of the square in which paths are drawn, and which the page stretches
_COLUMNS = 250  # a longer series is thinned to the extremes of each
_DOT_GRID = 5


def is_time(values: ArrayLike) -> bool:
    return np.asarray(values).dtype.kind == "M"


def numbers(values: ArrayLike) -> Floats:
    """Times become seconds, and whatever is not finite NaN."""
    array = np.atleast_1d(np.asarray(values))
    if is_time(array):
        seconds = array.astype("datetime64[ns]").astype(np.int64) / NS_PER_S
        return np.where(np.isnat(array), np.nan, seconds)
    array = array.astype(np.float64)
    return np.where(np.isfinite(array), array, np.nan)


@dataclass(frozen=True)
class Frame:
    x: Axis
    y: Axis

    def across(self, values: ArrayLike) -> Floats:
        return (SIDE * self.x.share(numbers(values))).round()

    def down(self, values: ArrayLike) -> Floats:
        return (SIDE * (1 - self.y.share(numbers(values)))).round()


def _points(across: Floats, down: Floats) -> str:
    return " ".join(f"{a:.0f} {d:.0f}" for a, d in zip(across.tolist(), down.tolist(), strict=True))


def _runs(across: Floats, known: Floats) -> Iterator[Ints]:
    """The known rows, split at each hole that is wide enough to be seen."""
    rows = np.flatnonzero(~np.isnan(across + known))
    holes = (np.diff(rows) > 1) & (np.abs(np.diff(across[rows])) >= SIDE / _COLUMNS)
    return (run for run in np.split(rows, np.flatnonzero(holes) + 1) if len(run))


def _column_starts(across: Floats) -> Ints:
    return np.flatnonzero(np.diff(across // (SIDE / _COLUMNS), prepend=np.nan) != 0)


def _extremes(across: Floats, down: Floats) -> Ints:
    """The rows of both ends and of each column's extremes, so that no spike is lost."""
    starts = _column_starts(across)
    ends = np.append(starts[1:], len(across))
    by_height = np.lexsort((down, np.repeat(starts, ends - starts)))
    return np.unique([0, len(across) - 1, *by_height[starts], *by_height[ends - 1]])


@dataclass(frozen=True)
class Mark:
    _: KW_ONLY
    label: str = ""  # in the legend
    tone: Tone = "info"

    @property
    def style(self) -> str:
        return type(self).__name__.lower()

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        """The values that the two axes must hold."""
        raise NotImplementedError

    def path(self, frame: Frame) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class Line(Mark):
    x: ArrayLike
    y: ArrayLike
    dashed: bool = False

    @property
    def style(self) -> str:
        return "dashed" if self.dashed else "line"

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, self.y

    def path(self, frame: Frame) -> str:
        across, down = frame.across(self.x), frame.down(self.y)
        kept = (run[_extremes(across[run], down[run])] for run in _runs(across, down))
        # The last stroke, of no length, makes a lone point visible.
        return "".join(f"M{_points(across[rows], down[rows])}h0" for rows in kept)


@dataclass(frozen=True)
class Band(Mark):
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, np.append(numbers(self.low), numbers(self.high))

    def path(self, frame: Frame) -> str:
        across, low, high = frame.across(self.x), frame.down(self.low), frame.down(self.high)
        shapes = []
        for run in _runs(across, low + high):
            starts = np.union1d(_column_starts(across[run]), [len(run) - 1])
            at = across[run][starts]
            top = _points(at, np.minimum.reduceat(high[run], starts))
            bottom = _points(at[::-1], np.maximum.reduceat(low[run], starts)[::-1])
            shapes.append(f"M{top} {bottom}Z")
        return "".join(shapes)


@dataclass(frozen=True)
class Area(Mark):
    """A shaded polygon."""

    x: ArrayLike
    y: ArrayLike

    @property
    def style(self) -> str:
        return "band"

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, self.y

    def path(self, frame: Frame) -> str:
        across, down = frame.across(self.x), frame.down(self.y)
        known = ~np.isnan(across + down)
        return f"M{_points(across[known], down[known])}Z" if known.any() else ""


@dataclass(frozen=True)
class Dots(Mark):
    x: ArrayLike
    y: ArrayLike

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, self.y

    def path(self, frame: Frame) -> str:
        points = np.column_stack([frame.across(self.x), frame.down(self.y)])
        points = points[~np.isnan(points).any(axis=1)]
        _, apart = np.unique(points // _DOT_GRID, axis=0, return_index=True)
        return "".join(f"M{across:.0f} {down:.0f}h0" for across, down in points[apart].tolist())


@dataclass(frozen=True)
class Bars(Mark):
    """A histogram, with one more edge than heights."""

    edges: ArrayLike
    heights: ArrayLike

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return self.edges, np.append(np.asarray(self.heights), 0)

    def path(self, frame: Frame) -> str:
        edges, (floor,) = frame.across(self.edges), frame.down(0)
        return "".join(
            f"M{left + 2:.0f} {floor:.0f}V{top:.0f}H{right - 2:.0f}V{floor:.0f}Z"
            for left, right, top in zip(edges, edges[1:], frame.down(self.heights), strict=False)
            if not np.isnan(top)
        )


@dataclass(frozen=True)
class Rule(Mark):
    """A dashed line right across the chart, at one `x` or one `y`."""

    x: float | np.datetime64 | None = None
    y: float | None = None

    @property
    def style(self) -> str:
        return "dashed"

    def reach(self) -> tuple[ArrayLike, ArrayLike]:
        return [] if self.x is None else self.x, [] if self.y is None else self.y

    def path(self, frame: Frame) -> str:
        if self.x is not None:
            return f"M{frame.across(self.x)[0]:.0f} 0V{SIDE}"
        return "" if self.y is None else f"M0 {frame.down(self.y)[0]:.0f}H{SIDE}"
