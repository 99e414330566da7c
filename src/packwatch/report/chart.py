"""Charts as inline SVG. The plot stretches to the page's width, while its text keeps its size."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from packwatch.report.chart_axes import Axis, number_axis, time_axis
from packwatch.report.chart_marks import SIDE, Frame, Mark, Rule, is_time, numbers
from packwatch.report.pages import render

Range = tuple[float, float]


def _extent(values: list[ArrayLike]) -> Range | None:
    joined = np.concatenate([[], *map(numbers, values)])
    known = joined[~np.isnan(joined)]
    return (float(known.min()), float(known.max())) if len(known) else None


def _are_counts(values: list[ArrayLike]) -> bool:
    return all(np.asarray(each).dtype.kind in "iu" for each in values if np.size(each))


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    """Each with its place, in per cent of the axis."""
    shares = axis.share(np.array([at for at, _ in axis.ticks])).tolist()
    return [(100 * share, text) for share, (_, text) in zip(shares, axis.ticks, strict=True)]


def chart(
    title: str,
    marks: Sequence[Mark],
    *,
    x_title: str = "",
    x_range: Range | None = None,
    y_range: Range | None = None,
    least_y_span: float = 0.0,
    height_px: int = 150,
) -> Markup:
    """A figure, or nothing if no value is known. The title names the y axis and its unit.

    `least_y_span` keeps the noise of a steady value from filling the chart.
    """
    marks = [mark for mark in marks if isinstance(mark, Rule) or _extent([mark.reach()[1]])]
    xs, ys = [mark.reach()[0] for mark in marks], [mark.reach()[1] for mark in marks]
    x_extent, y_extent = _extent(xs), _extent(ys)
    if not x_extent or not y_extent or all(isinstance(mark, Rule) for mark in marks):
        return Markup()
    low, high = y_range or y_extent
    lacking = max(least_y_span - (high - low), 0) / 2
    frame = Frame(
        time_axis(*(x_range or x_extent))
        if any(map(is_time, xs))
        else number_axis(*(x_range or x_extent), widen=False, whole=_are_counts(xs)),
        number_axis(low - lacking, high + lacking, widen=not y_range, whole=_are_counts(ys)),
    )
    figure = render(
        "chart.html",
        title=title,
        x_title=x_title,
        height_px=height_px,
        side=SIDE,
        x_ticks=_ticks(frame.x),
        y_ticks=_ticks(frame.y),
        paths=[(mark, mark.path(frame)) for mark in marks],
        legend={mark.label: mark for mark in marks if mark.label},
    )
    return Markup(figure)
