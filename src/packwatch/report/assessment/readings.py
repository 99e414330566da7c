"""The readings behind incidents, from a second pass over a pack's log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_H, NS_PER_S, Columns, Floats, Ints
from packwatch.protection.signals import Signal, Signals
from packwatch.report.assessment.incidents import Incident, Json, time_ns
from packwatch.telemetry.logs import TelemetryLog
from packwatch.telemetry.schema import Pack, Samples

MOST_PLOTTED_INCIDENTS = 180  # in one report
_MOST_ROWS = 8000  # of one window; a longer one is thinned
_ROWS_AROUND_TRIP, _MOST_ROWS_AFTER_TRIP = 60, 180
_BEFORE_WARNING_NS, _AFTER_WARNING_NS = 14 * 24 * NS_PER_H, 24 * NS_PER_H
_OTHERS_SHARES = (0.05, 0.5, 0.95)  # not the extremes, which may be faulty as well


@dataclass(frozen=True)
class Window:
    """A stretch of one signal, cell or probe."""

    start_ns: int
    end_ns: int
    signal: str | None = None
    cell: int | None = None
    probe: int | None = None


@dataclass(frozen=True)
class Trace:
    time_ns: Ints
    # `own` and `current_a`; for a cell or probe also the `low`, `median` and `high` of the others.
    columns: Columns


def window_of(incident: Incident, quality: Json) -> Window:
    event, episode = incident.event, incident.lead
    period_s, log_end_ns = quality["period_s"] or 1, pd.Timestamp(quality["end"]).value
    start_ns = time_ns(episode.raised[0])
    end_ns = time_ns(episode.cleared) if episode.cleared else log_end_ns
    if event["source"] == "threshold":
        period_ns = int(period_s * NS_PER_S)
        end_ns = min(end_ns, start_ns + _MOST_ROWS_AFTER_TRIP * period_ns)
        margin_ns = _ROWS_AROUND_TRIP * period_ns
        return Window(
            start_ns - margin_ns, end_ns + margin_ns, event.get("signal", "lowest_cell_v")
        )
    span = start_ns - _BEFORE_WARNING_NS, min(end_ns + _AFTER_WARNING_NS, log_end_ns)
    if "probe" in event:
        return Window(*span, probe=event["probe"])
    return Window(*span, "cell_spread_v" if event["cell"] is None else None, event["cell"])


def _among_others(readings: Floats, column: int, failing_others: Floats) -> Columns:
    others = np.delete(readings, column, axis=1) if readings.shape[1] > 1 else failing_others
    # Sorting puts NaN last, and is many times faster than numpy's quantile that skips it.
    ranked = np.sort(others, axis=1)
    last = np.maximum((~np.isnan(ranked)).sum(axis=1) - 1, 0)
    rows = np.arange(len(ranked))
    low, median, high = (ranked[rows, np.rint(at * last).astype(int)] for at in _OTHERS_SHARES)
    return {"own": readings[:, column], "low": low, "median": median, "high": high}


def _columns(window: Window, pack: Pack, samples: Samples) -> Columns:
    unknown = np.full(len(samples), np.nan)
    if window.probe is not None:
        column = pack.probe_numbers.index(window.probe)
        columns = _among_others(samples.temp_c, column, samples.ambient_c[:, None])
    elif window.cell is not None:
        column = pack.cell_numbers.index(window.cell)
        columns = _among_others(samples.cell_v, column, unknown[:, None])
    else:
        signals = Signals(pack, highest_working_c=-np.inf).update(samples)
        columns = {"own": signals.get(Signal[str(window.signal).upper()], unknown)}
    # Copies, so that the chunk can go.
    return {name: np.array(it) for name, it in (columns | {"current_a": samples.current_a}).items()}


def read_traces(log: TelemetryLog, windows: Sequence[Window]) -> dict[Window, Trace]:
    if not windows:
        return {}
    pack = Pack(1, log.cell_numbers, log.probe_numbers, extremes_only=log.extremes_only)
    period_ns = (log.quality.period_s or 1) * NS_PER_S
    pieces: list[list[Trace]] = [[] for _ in windows]
    rows_before = 0
    for samples in log.chunks():
        for window, own in zip(windows, pieces, strict=True):
            rows = min((window.end_ns - window.start_ns) / period_ns, log.rows)
            step = int(rows // _MOST_ROWS) + 1
            first, stop = np.searchsorted(samples.time_ns, [window.start_ns, window.end_ns + 1])
            # Counted from the log's start, so that its chunks do not change the plot.
            picked = samples[first + -(rows_before + first) % step : stop : step]
            if len(picked):
                own.append(Trace(picked.time_ns.copy(), _columns(window, pack, picked)))
        rows_before += len(samples)
        if all(samples.time_ns[-1] >= window.end_ns for window in windows):
            break
    return {window: _joined(own) for window, own in zip(windows, pieces, strict=True)}


def _joined(pieces: list[Trace]) -> Trace:
    names = pieces[0].columns if pieces else {}
    return Trace(
        np.concatenate([np.empty(0, np.int64), *(each.time_ns for each in pieces)]),
        {name: np.concatenate([each.columns[name] for each in pieces]) for name in names},
    )
