"""Files that became two devices by their names, though they are exports of one pack."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from packwatch.core.text import quoted
from packwatch.telemetry.logs import DOUBT, TelemetryLog

_FIRST_ROWS = 64
_LEAST_SHARED_ROWS = 8  # with different readings, as two packs at rest may read alike


class _Row(NamedTuple):
    time_ns: int
    readings: bytes


def _rows(log: TelemetryLog, times_ns: Sequence[int] | None = None) -> Iterator[_Row]:
    """Those at the given times, or else the first few."""
    for samples in log.chunks():
        if times_ns is None:
            chosen = np.arange(min(len(samples), _FIRST_ROWS))
        else:
            chosen = np.flatnonzero(np.isin(samples.time_ns, times_ns))
        readings = np.column_stack([samples.current_a[chosen], samples.cell_v[chosen]])
        yield from map(_Row, samples.time_ns[chosen].tolist(), map(np.ndarray.tobytes, readings))
        if times_ns is None or samples.time_ns[-1] >= times_ns[-1]:
            return


def with_twins_doubted(logs: list[TelemetryLog]) -> list[TelemetryLog]:
    """Of two exports that overlap, one holds the other's first rows."""
    if len(logs) < 2:
        return logs
    owners: dict[_Row, list[str]] = {}
    for log in logs:
        for row in _rows(log):
            owners.setdefault(row, []).append(log.device_id)
    times_ns, twins = sorted({row.time_ns for row in owners}), dict[str, str]()
    for log in logs:
        shared: dict[str, set[bytes]] = {}
        for row in _rows(log, times_ns):
            for other in owners.get(row, ()):
                shared.setdefault(other, set()).add(row.readings)
        for other, readings in shared.items():
            if other != log.device_id and len(readings) >= _LEAST_SHARED_ROWS:
                twins |= {log.device_id: other, other: log.device_id}
    return [_doubted(log, twins[log.device_id]) if log.device_id in twins else log for log in logs]


def _doubted(log: TelemetryLog, other: str) -> TelemetryLog:
    note = (
        f"{DOUBT}each file is taken as a device, but {quoted(other)} holds some of the same rows."
        ' To join exports of one pack, set "device_id" in the pack description.'
    )
    return replace(log, assumptions=[*log.assumptions, note])
