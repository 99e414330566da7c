"""Charts of a pack's states over its log, and of the life that it has left."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from packwatch.core.arrays import NS_PER_H, NS_PER_S
from packwatch.report.assessment.attention import PackView
from packwatch.report.assessment.incidents import Json
from packwatch.report.assessment.timeline import timeline
from packwatch.report.chart import chart
from packwatch.report.chart_marks import Area, Band, Dots, Line, Mark, Rule
from packwatch.report.words import Words

_MOST_ROWS = 20_000
_RECENT_NS = 5 * 24 * NS_PER_H
_LEAST_SOH_SPAN_PCT = 10
_DAYS_PER_YEAR = 365.25


def _with_interval(name: str) -> list[str]:
    return [name, name.replace("_", "_low_"), name.replace("_", "_high_")]


class StatesFile:
    """states.parquet, read a row group at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = pq.ParquetFile(file)
        schema, metadata = self._file.schema_arrow, self._file.metadata
        column = schema.names.index("device_id")
        groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
        self._devices = [group.column(column).statistics for group in groups]
        self.zone: tzinfo | None = None
        if "time" in schema.names:
            self.zone = getattr(schema.field("time").type.to_pandas_dtype(), "tz", None)

    def _tables(self, device_id: str, columns: list[str]) -> Iterator[pa.Table]:
        for index, held in enumerate(self._devices):
            if not (held and held.has_min_max) or held.min <= device_id <= held.max:
                table = self._file.read_row_group(index, ["device_id", *columns])
                yield table.filter(pc.equal(table["device_id"], device_id)).select(columns)

    def cycles(self, device_id: str, names: list[str]) -> pd.DataFrame:
        table = pa.concat_tables(self._tables(device_id, ["cycle", *names]))
        frame: pd.DataFrame = table.to_pandas().set_index("cycle")
        return frame

    def telemetry(self, pack: PackView, names: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The whole log and its last days, each thinned to what a chart can show."""
        quality = pack.summary["data_quality"]
        recent_ns = pd.Timestamp(quality["end"]).value - _RECENT_NS
        recent_rows = min(_RECENT_NS / NS_PER_S / (quality["period_s"] or 1), quality["rows"])
        whole, recent, rows_left = [], [], quality["rows"]
        for table in self._tables(pack.name, ["time", *names]):
            # Counted from the end, so that the latest row is always shown.
            to_end = rows_left - 1 - np.arange(len(table))
            rows_left -= len(table)
            whole.append(table.filter(to_end % (quality["rows"] // _MOST_ROWS + 1) == 0))
            late = table["time"].cast(pa.int64()).to_numpy() >= recent_ns
            recent.append(table.filter(late & (to_end % (recent_rows // _MOST_ROWS + 1) == 0)))
        return self._timeline(whole, names), self._timeline(recent, names)

    def _timeline(self, tables: list[pa.Table], names: list[str]) -> pd.DataFrame:
        table = pa.concat_tables(tables)
        columns = {name: table[name].to_numpy() for name in names}
        return timeline(table["time"].cast(pa.int64()).to_numpy(), columns, self.zone)


def _estimate(_: Words, rows: pd.DataFrame, name: str) -> list[Mark]:
    value, low, high = (rows[column] for column in _with_interval(name))
    return [
        Band(rows.index, low, high, label=_("90 % interval")),
        Line(rows.index, value, label=_("Estimate")),
    ]


def _end_of_life(_: Words, summary: Json) -> Rule:
    return Rule(y=summary["end_of_life_pct"], label=_("End of life"), tone="bad")


def _forecast(_: Words, summary: Json) -> str:
    points = pd.DataFrame(summary["soh_forecast"], dtype=float)
    if points.empty:
        return ""
    unit, scale, x_title = "cycles", 1.0, _("Cycles after the end of the log")
    if points.days.notna().all():
        unit, x_title = "days", _("Days after the end of the log, at the present duty")
        if points.days.max() > 2 * _DAYS_PER_YEAR:
            scale, x_title = (
                _DAYS_PER_YEAR,
                _("Years after the end of the log, at the present duty"),
            )
    soh_pct = points.soh_pct.to_numpy()
    if (now_pct := summary["latest"]["soh_pct"]) is None or now_pct < soh_pct[0]:
        now_pct = np.nan
    soh_pct = np.append(now_pct, soh_pct)
    usual, soon, late = (np.append(0, points[at + unit]) / scale for at in ("", "low_", "high_"))
    marks = [
        Area([*soon, *late[::-1]], [*soh_pct, *soh_pct[::-1]], label=_("90 % interval")),
        Line(usual, soh_pct, label=_("Forecast")),
        _end_of_life(_, summary),
    ]
    return chart(_("Life forecast: SOH, %"), marks, x_title=x_title)


def _cycle_charts(_: Words, pack: PackView, states: StatesFile) -> list[str]:
    names = [*_with_interval("soh_pct"), "soh_measured_pct", *_with_interval("rul_cycles")]
    rows = states.cycles(pack.name, names)
    measured = Dots(rows.index, rows.soh_measured_pct, label=_("Measured"), tone="plain")
    health = [measured, *_estimate(_, rows, "soh_pct"), _end_of_life(_, pack.summary)]
    life = _estimate(_, rows, "rul_cycles")
    return [
        chart(_("State of health (SOH), %"), health, x_title=_("Cycle")),
        chart(_("Remaining life as forecast at each cycle"), life, x_title=_("Cycle")),
    ]


def _telemetry_charts(_: Words, pack: PackView, states: StatesFile) -> list[str]:
    whole, recent = states.telemetry(pack, [*_with_interval("soc_pct"), *_with_interval("soh_pct")])
    charts: list[str] = []
    if recent.index[0] > whole.index[0] + pd.Timedelta(days=1):
        title = _("State of charge (SOC) in the last days, %")
        charts.append(chart(title, _estimate(_, recent, "soc_pct"), y_range=(0, 100)))
    soc, soh = _estimate(_, whole, "soc_pct"), _estimate(_, whole, "soh_pct")
    return [
        *charts,
        chart(_("State of charge (SOC), %"), soc, y_range=(0, 100)),
        chart(_("State of health (SOH), %"), soh, least_y_span=_LEAST_SOH_SPAN_PCT),
    ]


def history_charts(_: Words, pack: PackView, states: StatesFile) -> list[str]:
    charts = (_cycle_charts if pack.is_cycle_table else _telemetry_charts)(_, pack, states)
    return [each for each in (*charts, _forecast(_, pack.summary)) if each]
