import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from packwatch.report.chart import chart
from packwatch.report.chart_axes import number_axis, time_axis
from packwatch.report.chart_marks import Band, Bars, Dots, Line, Rule


def paths(figure):
    return re.findall(r' d="([^"]*)"', figure)


def test_a_long_series_is_thinned_and_keeps_its_one_spike():
    y = np.zeros(500_000)
    y[123_457] = 1
    (path,) = paths(chart("y", [Line(np.arange(len(y)), y)]))
    assert len(path) < 6000
    assert " 247 0 " in path


def test_a_line_breaks_where_values_are_unknown():
    (path,) = paths(chart("y", [Line([0, 1, 2, 3, 4], [0, 1, None, 1, 0])]))
    assert path == "M0 1000 250 0h0M750 0 1000 1000h0"


def test_nothing_known_gives_no_chart():
    assert not chart("y", [Line([1, 2], [np.nan, np.inf]), Dots([], []), Rule(x=1), Rule(y=80)])


def test_titles_and_labels_stay_text():
    assert "<b>" not in chart("<b>", [Bars([0, 1], [2], label="<b>")], x_title="<b>")


@given(st.lists(st.floats(-1e9, 1e9, width=32) | st.just(np.nan), min_size=1, max_size=9))
def test_any_values_are_drawn_within_the_frame(y):
    x = np.arange(len(y))
    drawn = " ".join(paths(chart("y", [Line(x, y), Band(x, y, y), Dots(x, y)])))
    assert "nan" not in drawn
    assert all(0 <= int(each) <= 1000 for each in re.findall(r"-?\d+", drawn))


@given(st.floats(0, 2e9), st.floats(0, 9.3))
def test_axes_have_a_few_different_ticks(start, log_span):
    end = start + 10**log_span
    for axis in (time_axis(start, end), number_axis(start, end, widen=True)):
        assert 1 <= len({text for _, text in axis.ticks}) <= len(axis.ticks) <= 7
        assert all(axis.low - 1e-3 <= at <= axis.high + 1e-3 for at, _ in axis.ticks)
