"""One device's labelled cell-hours, thinned, as the learned detector will meet them."""

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H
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
MOST_HEALTHY_ROWS = 2000
MOST_FAULT_ROWS = 200
ORDINARY_ROWS = 60


def fault_examples(
    features: list[FaultFeatures], pack: Pack, faults: list[FaultLabel], seed: int
) -> pd.DataFrame:
    """The features, `time_ns`, `channel`, `label` (a kind, or "healthy"), `hours`, `sampled_days`.

    `hours` is how many a faulty row stands for. `sampled_days` is the same in every row: the days
    of the device that its suspect healthy rows are drawn from. A few rows that do not pass the
    screen are there too, to show what ordinary is.
    """
    records, times, channels = [np.empty(0, FEATURES)], [np.empty(0, int)], [np.empty(0, int)]
    cell_count = len(pack.cell_numbers)
    all_times = np.concatenate([np.empty(0, int), *(chunk.time_ns for chunk in features)])
    random = np.random.default_rng(seed)
    ordinary_ns = random.choice(all_times, min(len(all_times), ORDINARY_ROWS), replace=False)
    for chunk in features if cell_count >= FEWEST_TO_COMPARE else []:
        steps, found, screened = chunk.screened()
        plain_steps = np.flatnonzero(np.isin(chunk.time_ns, ordinary_ns))
        plain_cells = chunk.time_ns[plain_steps] // NS_PER_H % cell_count
        plain = chunk.records[plain_steps, plain_cells]
        passed_over = plain["score"] < SCREEN_SCORE
        records += [screened, plain[passed_over]]
        times += [chunk.time_ns[steps], chunk.time_ns[plain_steps[passed_over]]]
        channels += [found, plain_cells[passed_over]]
    table = pd.DataFrame(as_matrix(np.concatenate(records)), columns=list(FEATURE_NAMES))
    table["time_ns"] = np.concatenate(times)
    table["channel"] = np.concatenate(channels)
    table = table.sort_values(["time_ns", "channel"], ignore_index=True)
    table["label"] = _labels(table, pack, faults)

    table["hours"] = 1.0
    suspect, is_healthy = table["score"] >= SCREEN_SCORE, table["label"] == HEALTHY
    healthy, kept_share = _thin_by_day(table[suspect & is_healthy], random)
    parts = [healthy, table[~suspect & is_healthy]]
    faulty = table[suspect & ~is_healthy & (table["label"] != "")]
    for _, rows in faulty.groupby(["label", "channel"]):
        kept = rows.sample(min(len(rows), MOST_FAULT_ROWS), random_state=random)
        parts.append(kept.assign(hours=len(rows) / len(kept)))
    examples = pd.concat(parts).sort_index().reset_index(drop=True)
    examples["sampled_days"] = kept_share * len(np.unique(all_times // NS_PER_DAY))
    return examples.astype({"label": "str"})


def _labels(table: pd.DataFrame, pack: Pack, faults: list[FaultLabel]) -> "pd.Series[str]":
    """Empty where a row is neither known to be healthy nor an example of a fault."""
    labels = pd.Series(HEALTHY, index=table.index, dtype="str")
    is_probe = table["channel"] >= len(pack.cell_numbers)
    for fault in sorted(faults, key=lambda fault: pd.Timestamp(fault.onset).value):
        after = table["time_ns"] >= pd.Timestamp(fault.onset).value
        by_heat = fault.kind == FaultKind.TEMPERATURE_ANOMALY
        named = not by_heat and fault.cell is not None and fault.cell in pack.cell_numbers
        # Any fault may warm a probe, and one that names no cell may be in any of them.
        labels[after & (labels == HEALTHY) & (is_probe | (not named))] = ""
        if named:
            channel = pack.cell_numbers.index(fault.cell)
        elif by_heat and (after & is_probe).any():
            warm = table[after & is_probe]
            channel = int(np.bincount(warm["channel"], warm["score"]).argmax())
        else:
            continue
        labels[after & (table["channel"] == channel)] = fault.kind.value
    return labels


def _thin_by_day(rows: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Keep whole days, so that a false-positive rate by day can still be read from them."""
    if len(rows) <= MOST_HEALTHY_ROWS:
        return rows, 1.0
    day = rows["time_ns"].to_numpy() // NS_PER_DAY
    days = np.unique(day)
    count = max(1, len(days) * MOST_HEALTHY_ROWS // len(rows))
    return rows[np.isin(day, random.choice(days, count, replace=False))], count / len(days)
