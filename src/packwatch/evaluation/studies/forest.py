"""The usual off-the-shelf detector, as a baseline: an isolation forest on hourly deviations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, Floats, Ints
from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device
from packwatch.datasets.replay import pack_of
from packwatch.datasets.store import Dataset
from packwatch.evaluation.scores.faults import Incident
from packwatch.prediction.faults.averages import row_medians
from packwatch.prediction.faults.diagnosis import KINDS
from packwatch.prediction.faults.extractor import nearest_probes
from packwatch.prediction.faults.incidents import RAISE_H, Incidents
from packwatch.prediction.faults.scores import FEWEST_TO_COMPARE
from packwatch.telemetry.schema import Samples

_MOST_DEVICES = 40
_MOST_HOURS = 30 * 24  # of each
_TREES = 25
_FALSE_DAY_SHARE = 0.01


def _hourly(device: Device) -> tuple[Ints, Floats]:
    """Each hour's last time; and hours by cells by mean, least and most deviation, and heat."""
    samples, pack = Samples.from_frame(device.table), pack_of(device)
    starts = np.unique(samples.time_ns // NS_PER_H, return_index=True)[1]
    rows = np.diff(starts, append=len(samples))
    deviation_v = np.nan_to_num(samples.cell_v - row_medians(samples.cell_v)[:, None])
    mean_v = np.add.reduceat(deviation_v, starts) / rows[:, None]
    warmth_c = np.zeros_like(mean_v)
    if pack.probe_numbers:
        temp_c = samples.temp_c[starts]
        warmth_c = np.nan_to_num(temp_c - row_medians(temp_c)[:, None])[:, nearest_probes(pack)]
    extremes_v = (extreme.reduceat(deviation_v, starts) for extreme in (np.minimum, np.maximum))
    return samples.time_ns[starts + rows - 1], np.stack((mean_v, *extremes_v, warmth_c), axis=-1)


def _oddness(forest: Any, hourly: Floats) -> Floats:
    scores: Floats = -forest.score_samples(hourly.reshape(-1, hourly.shape[-1]))
    return scores.reshape(hourly.shape[:2])


@dataclass(frozen=True)
class ForestBaseline:
    forest: Any
    threshold: float

    @classmethod
    def fit(cls, dataset: Dataset) -> "ForestBaseline | None":
        """On healthy training packs, of whose days it may flag one in a hundred."""
        from sklearn.ensemble import IsolationForest

        healthy = [
            files
            for files in dataset.devices("train")
            if files.stored.info.faults == [] and files.stored.info.cell_count >= FEWEST_TO_COMPARE
        ]
        if not healthy:
            return None
        chosen = healthy[:: -(-len(healthy) // _MOST_DEVICES)]
        whole = (_hourly(files.read()) for files in chosen)
        logs = [(time_ns[:_MOST_HOURS], hourly[:_MOST_HOURS].copy()) for time_ns, hourly in whole]
        rows = np.concatenate([hourly.reshape(-1, hourly.shape[-1]) for _, hourly in logs])
        forest = IsolationForest(
            n_estimators=_TREES, max_samples=min(4096, len(rows)), random_state=0
        )
        forest.fit(rows)
        worst_of_days = []
        for time_ns, hourly in logs:
            lasting = pd.DataFrame(_oddness(forest, hourly)).rolling(RAISE_H).min().max(axis=1)
            worst_of_days.append(lasting.groupby(time_ns // NS_PER_DAY).max())
        return cls(forest, float(pd.concat(worst_of_days).quantile(1 - _FALSE_DAY_SHARE)))

    def incidents(self, device: Device) -> list[Incident]:
        """With the same hysteresis as the monitor's own warnings."""
        cells, (time_ns, hourly) = pack_of(device).cell_numbers, _hourly(device)
        level = (_oddness(self.forest, hourly) > self.threshold).astype(np.float64)
        kind = np.full(level.shape, KINDS.index(FaultKind.UNKNOWN), np.int8)
        changes = Incidents(np.zeros(len(cells), np.int64), 0).update(time_ns, level, level, kind)
        ends_ns = {
            (int(change["channel"]), int(change["opened_ns"])): int(
                time_ns[-1 if change["open"] else change["step"]]
            )
            for change in changes
        }
        return [
            Incident(opened_ns, ended_ns, cells[channel], [(opened_ns, FaultKind.UNKNOWN.value)])
            for (channel, opened_ns), ended_ns in ends_ns.items()
        ]
