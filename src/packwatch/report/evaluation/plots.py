"""The charts of an evaluation: estimates against the truth, and how early warnings came."""

import numpy as np
import pandas as pd

from packwatch.datasets.device import Source
from packwatch.report.chart import chart
from packwatch.report.chart_marks import Bars, Dots, Line, Mark, Rule
from packwatch.report.evaluation.results import ESTIMATES, Results
from packwatch.report.words import Words

_HEIGHT_PX = 220
_LEAD_BIN_H, _MOST_BINS = 24, 40


def _against_truth(_: Words, rows: pd.DataFrame, name: str) -> str:
    pairs = rows[[f"true_{name}", name]].dropna().to_numpy(np.float64)
    if not len(pairs):
        return ""
    quantity = {
        "soc_pct": "SOC, %",
        "soe_pct": "SOE, %",
        "soh_pct": "SOH, %",
        "rul_cycles": _("RUL, cycles"),
    }[name]
    ends = [pairs[:, 0].min(), pairs[:, 0].max()]
    return chart(
        _("Estimated {quantity}", quantity=quantity),
        [Dots(*pairs.T), Line(ends, ends, dashed=True, tone="bad", label=_("No error"))],
        x_title=_("True {quantity}", quantity=quantity),
        height_px=_HEIGHT_PX,
    )


def truth_plots(_: Words, results: Results, source: Source) -> list[str]:
    if results.predictions is None:
        return []
    rows = results.predictions[results.predictions["source"] == source]
    return [plot for name in ESTIMATES if (plot := _against_truth(_, rows, name))]


def lead_time_plot(_: Words, results: Results, source: Source) -> str:
    leads_h = results.of_devices(source, "lead_time_h").dropna().to_numpy(np.float64)
    if not len(leads_h):
        return ""
    width_h = _LEAD_BIN_H * (leads_h.max() // (_LEAD_BIN_H * _MOST_BINS) + 1)
    edges_h = width_h * np.arange(leads_h.max() // width_h + 2)
    marks: list[Mark] = [Bars(edges_h, np.histogram(leads_h, edges_h)[0])]
    if missed := int((leads_h == 0).sum()):
        marks.append(Bars(edges_h[:2], [missed], tone="bad", label=_("Not warned of")))
    if limit := results.limits.get((source, "lead_time_h")):
        marks.append(Rule(x=limit.at_least, tone="warn", label=_("Limit of the mean")))
    x_title = _("Hours from the warning to the failure")
    return chart(_("Logs with a developing fault"), marks, x_title=x_title)
