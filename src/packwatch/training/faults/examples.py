"""One device's labelled cell-hours, thinned, as the learned detector will meet them."""

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY
from packwatch.core.events import FaultKind
from packwatch.datasets.device import FaultLabel
from packwatch.prediction.faults.features import (
    FEATURE_NAMES,
    FEATURES,
    SCREEN_SCORE,
    FaultFeatures,
    as_matrix,
)
from packwatch.prediction.faults.scores import FEWEST_TO_COMPARE
from packwatch.telemetry.schema import Pack

HEALTHY = "healthy"
MOST_HEALTHY_ROWS = 3000
MOST_FAULT_ROWS = 300


def fault_examples(
    features: list[FaultFeatures], pack: Pack, faults: list[FaultLabel], seed: int
) -> pd.DataFrame:
    """The features, `time_ns`, `cell`, `label` (a kind, or "healthy") and `sampled_days`.

    The last is the same in every row: the days of the device that its healthy rows are drawn from.
    """
    records, times, columns = [np.empty(0, FEATURES)], [np.empty(0, int)], [np.empty(0, int)]
    for chunk in features if len(pack.cell_numbers) >= FEWEST_TO_COMPARE else []:
        steps, found = np.nonzero(chunk.records["score"] >= SCREEN_SCORE)
        records.append(chunk.records[steps, found])
        times.append(chunk.time_ns[steps])
        columns.append(found)
    table = pd.DataFrame(as_matrix(np.concatenate(records)), columns=list(FEATURE_NAMES))
    table["time_ns"] = np.concatenate(times)
    table["cell"] = np.array(pack.cell_numbers, np.int64)[np.concatenate(columns)]
    table["label"] = _labels(table, faults)

    random = np.random.default_rng(seed)
    healthy, kept_share = _thin_by_day(table[table["label"] == HEALTHY], random)
    all_times = np.concatenate([np.empty(0, int), *(chunk.time_ns for chunk in features)])
    parts = [healthy]
    for _, rows in table[~table["label"].isin([HEALTHY, ""])].groupby(["label", "cell"]):
        parts.append(rows.sample(min(len(rows), MOST_FAULT_ROWS), random_state=random))
    examples = pd.concat(parts).sort_index().reset_index(drop=True)
    examples["sampled_days"] = kept_share * len(np.unique(all_times // NS_PER_DAY))
    return examples.astype({"label": "str"})


def _labels(table: pd.DataFrame, faults: list[FaultLabel]) -> "pd.Series[str]":
    """Empty where a row is neither known to be healthy nor an example of a cell's fault."""
    labels = pd.Series(HEALTHY, index=table.index, dtype="str")
    for fault in sorted(faults, key=lambda fault: pd.Timestamp(fault.onset).value):
        rows = table["time_ns"] >= pd.Timestamp(fault.onset).value
        if fault.cell is None:
            labels[rows & (labels == HEALTHY)] = ""
        else:
            # Heat is the probes' business: a warm cell's voltage is no example of anything.
            by_voltage = fault.kind != FaultKind.TEMPERATURE_ANOMALY
            labels[rows & (table["cell"] == fault.cell)] = fault.kind.value if by_voltage else ""
    return labels


def _thin_by_day(rows: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Keep whole days, so that a false-positive rate by day can still be read from them."""
    if len(rows) <= MOST_HEALTHY_ROWS:
        return rows, 1.0
    day = rows["time_ns"].to_numpy() // NS_PER_DAY
    days = np.unique(day)
    count = max(1, len(days) * MOST_HEALTHY_ROWS // len(rows))
    return rows[np.isin(day, random.choice(days, count, replace=False))], count / len(days)
