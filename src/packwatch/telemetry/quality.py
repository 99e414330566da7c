"""The quality report of one device's telemetry."""

from collections import Counter

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.state import State
from packwatch.telemetry.channels import PACK_VOLTAGE, Channels
from packwatch.telemetry.logs import TelemetryQuality

_GAP_PERIODS = 5
_SHORTEST_GAP_S = 60.0
_STUCK_ROWS = 120
# A reading is stuck if it does not change while the typical one of its neighbours moves this far.
_STUCK_CELL_V = 0.02
_STUCK_PROBE_C = 3.0
_NS_PER_MS = NS_PER_S // 1000


def longest_step_s(period_s: float) -> float:
    """Any longer step is a gap."""
    return max(_GAP_PERIODS * period_s, _SHORTEST_GAP_S)


class QualityCounter:
    def __init__(self, channels: Channels, present: set[str], timezone: str | None) -> None:
        self._channels, self._present, self._timezone = channels, present, timezone
        width = len(channels.names)
        self._absent, self._invalid, self._stuck = np.zeros((3, width), dtype=np.int64)
        self._rest = np.empty((0, width))
        self._steps_ms: Counter[int] = Counter()
        self._span_ns: list[int] = []
        self._mismatch_sum_v = self._mismatch_max_v = 0.0
        self._mismatch_rows = 0
        self.rows = 0

    def count_and_blank(self, time_ns: Ints, values: Floats) -> None:
        """Take the next rows, and turn their invalid values into NaN."""
        invalid = np.isinf(values)
        if invalid.any():
            self._invalid += invalid.sum(axis=0)
            values[invalid] = np.nan
        if (absent := np.isnan(values)).any():
            self._absent += absent.sum(axis=0)
        steps_ns = np.diff(np.append(np.array(self._span_ns[1:], dtype=np.int64), time_ns))
        steps_ms, counts = np.unique(-(-steps_ns // _NS_PER_MS), return_counts=True)
        self._steps_ms.update(dict(zip(steps_ms.tolist(), counts.tolist(), strict=True)))
        self._span_ns = [(self._span_ns or [int(time_ns[0])])[0], int(time_ns[-1])]
        self.rows += len(time_ns)
        self._count_stuck(values)
        if "pack_voltage_v" in self._present and not self._channels.extremes_only:
            mismatch_v = values[:, PACK_VOLTAGE] - values[:, self._channels.cells].sum(axis=1)
            mismatch_v = mismatch_v[~np.isnan(mismatch_v)]
            self._mismatch_rows += len(mismatch_v)
            self._mismatch_sum_v += float(mismatch_v.sum())
            self._mismatch_max_v = float(np.abs(mismatch_v).max(initial=self._mismatch_max_v))

    def state(self) -> State:
        return {
            "counts": np.array([self._absent, self._invalid, self._stuck]),
            "rest": self._rest,
            "steps_ms": list(self._steps_ms.items()),
            "span_ns": self._span_ns,
            "mismatch": [self._mismatch_sum_v, self._mismatch_max_v, self._mismatch_rows],
            "rows": self.rows,
        }

    def restore(self, state: State) -> None:
        self._absent, self._invalid, self._stuck = np.array(state["counts"])
        self._rest, self._span_ns, self.rows = state["rest"], state["span_ns"], state["rows"]
        self._steps_ms = Counter(dict(state["steps_ms"]))
        self._mismatch_sum_v, self._mismatch_max_v, self._mismatch_rows = state["mismatch"]

    def _count_stuck(self, values: Floats) -> None:
        lacking = -len(self._rest) % _STUCK_ROWS
        for rows in (np.concatenate([self._rest, values[:lacking]]), values[lacking:]):
            if len(rows):
                whole = len(rows) - len(rows) % _STUCK_ROWS
                self._rest = rows[whole:].copy()
                self._count_stuck_blocks(rows[:whole].reshape(-1, _STUCK_ROWS, rows.shape[1]))

    def _count_stuck_blocks(self, blocks: Floats) -> None:
        groups = (self._channels.cells, _STUCK_CELL_V), (self._channels.probes, _STUCK_PROBE_C)
        for group, movement in groups:
            readings = blocks[:, :, group]
            # Most blocks are cleared by a few of their rows.
            few = readings[:, :: _STUCK_ROWS // 8]
            spans = np.ptp(readings[(few == few[:, :1]).all(axis=1).any(axis=1)], axis=1)
            moved, still = spans >= movement, spans == 0
            others_moved = 2 * moved.sum(axis=1) >= max(moved.shape[1] - 1, 1)
            self._stuck[group] += _STUCK_ROWS * still[others_moved].sum(axis=0)

    def _by_name(self, counts: Ints) -> dict[str, int]:
        pairs = zip(self._channels.names, counts.tolist(), strict=True)
        return {name: count for name, count in pairs if count and name in self._present}

    def _moment(self, time_ns: int) -> str:
        return pd.Timestamp(time_ns, tz="UTC" if self._timezone else None).isoformat()

    def report(self, rejected_rows: int, repeated_rows: int) -> TelemetryQuality:
        steps = sorted(self._steps_ms.items())
        steps_s = np.array([step_ms for step_ms, _ in steps]) / 1000
        counts = np.array([count for _, count in steps], dtype=np.int64)
        period_s = coverage_pct = None
        is_gap = np.zeros(0, dtype=np.bool_)
        if steps:
            period_s = float(steps_s[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
            is_gap = steps_s > longest_step_s(period_s)
            coverage_pct = round(100 * (steps_s * counts)[~is_gap].sum() / (steps_s @ counts), 2)
        compared = self._mismatch_rows
        return TelemetryQuality(
            rows=self.rows,
            rejected_rows=rejected_rows,
            repeated_rows=repeated_rows,
            start=self._moment(self._span_ns[0]),
            end=self._moment(self._span_ns[1]),
            period_s=period_s,
            gaps=int(counts[is_gap].sum()),
            longest_gap_s=float(steps_s[is_gap].max(initial=0)),
            coverage_pct=coverage_pct,
            missing_values=self._by_name(self._absent - self._invalid),
            invalid_values=self._by_name(self._invalid),
            stuck_values=self._by_name(self._stuck),
            sum_mismatch_mean_v=round(self._mismatch_sum_v / compared, 4) if compared else None,
            sum_mismatch_max_v=round(self._mismatch_max_v, 4) if compared else None,
        )
