"""report.html: one file that opens offline."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from packwatch.report.chart import chart
from packwatch.report.chart_marks import Band, Line
from packwatch.report.pages import render
from packwatch.telemetry.logs import DOUBT

_CHARTED = {
    "soc_pct": "State of charge, %",
    "soh_pct": "State of health, %",
    "rul_cycles": "Remaining life, cycles",
}
_MOST_EVENTS_SHOWN = 200


def _charts(states_file: Path, device_id: str) -> list[str]:
    names = pq.read_schema(states_file).names
    x = "time" if "time" in names else "cycle"
    columns = [x, *(name for name in names if name.startswith(("soc_", "soh_", "rul_")))]
    states = pd.read_parquet(states_file, columns=columns, filters=[("device_id", "=", device_id)])
    at = states[x].dt.tz_localize(None) if x == "time" else states[x]
    charts: list[str] = []
    for name, title in _CHARTED.items():
        if name in states:
            low, high = (states[name.replace("_", f"_{end}_")] for end in ("low", "high"))
            charts.append(chart(title, [Band(at, low, high), Line(at, states[name])]))
    return charts


def assessment_page(
    summary: dict[str, Any], events: list[dict[str, Any]], states_file: Path
) -> str:
    events_of = defaultdict(list)
    for event in events:
        # Gaps are counted under data quality; listed one by one they would bury the incidents.
        if event["kind"] != "data_gap":
            events_of[event["device_id"]].append(event)
    return render(
        "assessment.html",
        summary=summary,
        events_of=events_of,
        doubt=DOUBT,
        most_events=_MOST_EVENTS_SHOWN,
        charts={d["device_id"]: _charts(states_file, d["device_id"]) for d in summary["devices"]},
    )
