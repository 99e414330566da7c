"""Plots of an incident's evidence, from the readings themselves."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from packwatch.core.events import FaultKind
from packwatch.protection.signals import Signal
from packwatch.report.assessment.incidents import Incident, Json, time_ns
from packwatch.report.assessment.readings import Trace, Window
from packwatch.report.assessment.timeline import timeline, wall_clock
from packwatch.report.chart import chart
from packwatch.report.chart_marks import Band, Dots, Line, Mark, Rule
from packwatch.report.retelling import retell
from packwatch.report.words import Words

_CLOSE_UP = pd.Timedelta(days=2)
_COMPARED = pd.Timedelta(days=4)
_RESISTIVE = (FaultKind.RESISTANCE_RISE, FaultKind.LOOSE_CONNECTION)
_CURRENTS = (Signal.CHARGE_A, Signal.DISCHARGE_A)


class _Plots:
    def __init__(self, _: Words, incident: Incident, trace: Trace, zone: tzinfo | None) -> None:
        self.words, self.incident, self.zone = _, incident, zone
        self.rows = timeline(trace.time_ns, trace.columns, zone)

    def _when(self, event: Json) -> pd.Timestamp:
        return wall_clock(np.array([time_ns(event)]), self.zone)[0]

    def _moments(self) -> list[Mark]:
        _, episode = self.words, self.incident.lead
        raised = self._when(episode.raised[0]).to_datetime64()
        marks: list[Mark] = [Rule(x=raised, label=_("Raised"), tone="warn")]
        if episode.cleared and (cleared := self._when(episode.cleared)) <= self.rows.index[-1]:
            marks.append(Rule(x=cleared.to_datetime64(), label=_("Cleared"), tone="good"))
        return marks

    def of_signal(self, signal: Signal) -> list[str]:
        _, rows = self.words, self.rows
        name = retell(signal.words, _.lang).rstrip(",")
        name = name[0].upper() + name[1:]
        unit = _("points") if signal.unit == "points" else signal.unit
        marks = [Line(rows.index, rows.own), *self._moments()]
        if unit and "limit" in self.incident.event:
            marks.append(Rule(y=self.incident.event["limit"], label=_("Limit"), tone="bad"))
        plots: list[str] = [
            chart(_("{name}, {unit}", name=name, unit=unit) if unit else name, marks)
        ]
        if signal not in _CURRENTS:
            current = [Line(rows.index, rows.current_a, tone="plain"), *self._moments()]
            plots.append(chart(_("Current, A (positive charges)"), current, least_y_span=2))
        return plots

    def _against_others(self, title: str, name: str, others: str, scale: float) -> str:
        apart = scale * self.rows.sub(self.rows["median"], axis=0)
        marks = [
            Band(apart.index, apart.low, apart.high, label=others, tone="info"),
            Line(apart.index, apart.own, label=name, tone="bad"),
            *self._moments(),
        ]
        return chart(title, marks, least_y_span=2) if apart.own.notna().any() else ""

    def _before_latest(self, span: pd.Timedelta) -> pd.DataFrame:
        end = self._when(self.incident.event)
        return self.rows[(self.rows.index >= end - span) & (self.rows.index <= end)]

    def _close_up(self, title: str, name: str, typical: str) -> str:
        rows = self._before_latest(_CLOSE_UP)
        marks = [
            Line(rows.index, rows["median"], label=typical),
            Line(rows.index, rows.own, label=name, tone="bad"),
        ]
        return chart(title, marks)

    def _against_current(self) -> str:
        """A resistance shows as a slope."""
        _, late = self.words, self._before_latest(_COMPARED)
        start, raised = self.rows.index[0], self._when(self.incident.lead.raised[0])
        early = self.rows[self.rows.index < min(start + _COMPARED, raised - _COMPARED)]
        early_mv, late_mv = (1000 * (rows.own - rows["median"]) for rows in (early, late))
        marks = [
            Dots(early.current_a, early_mv, label=_("Earlier"), tone="plain"),
            Dots(late.current_a, late_mv, label=_("At the warning"), tone="bad"),
        ]
        title = _("The same by current, mV: a slope is resistance")
        return chart(title, marks, x_title=_("Current, A (positive charges)"))

    def of_cell(self, number: int) -> list[str]:
        _ = self.words
        name, title = _("Cell {n}", n=number), _("Voltage against the median cell, mV")
        return [
            self._against_others(title, name, _("Nine in ten other cells"), 1000),
            (self.incident.event["kind"] in _RESISTIVE and self._against_current())
            or self._close_up(_("Voltage before the warning, V"), name, _("Median cell")),
        ]

    def of_probe(self, number: int) -> list[str]:
        _ = self.words
        name, title = _("Probe {n}", n=number), _("Temperature against the reference, °C")
        reference = _("Reference: the other probes, or else the air")
        return [
            self._against_others(title, name, reference, 1),
            self._close_up(_("Temperature before the warning, °C"), name, reference),
        ]


def evidence_plots(
    _: Words, incident: Incident, window: Window, trace: Trace, zone: tzinfo | None
) -> list[str]:
    if not len(trace.time_ns):
        return []
    plots = _Plots(_, incident, trace, zone)
    if window.probe is not None:
        figures = plots.of_probe(window.probe)
    elif window.cell is not None:
        figures = plots.of_cell(window.cell)
    else:
        figures = plots.of_signal(Signal[str(window.signal).upper()])
    return [figure for figure in figures if figure]
