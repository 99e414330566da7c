"""Means over periods of the clock, so that later stages cost the same at any sample period."""

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records, Stage, fields

_SUMS = fields("total", "count")


class Averager(Stage):
    """Averages each column over the periods that end just before the given rows."""

    def __init__(self, columns: int, *, move_together: bool = False) -> None:
        # Cell voltages move together with the current. Averaging their distance from the row's
        # mean keeps a cell that missed some rows comparable with the rest.
        self._move_together = move_together
        self.sums = np.zeros(columns, _SUMS)
        self.common = np.zeros(1, _SUMS)

    def update(self, values: Floats, closing_rows: Ints) -> Floats:
        means = np.empty((len(closing_rows), len(self.sums)))
        _average(values, closing_rows, self._move_together, self.sums, self.common, means)
        return means


def row_medians(values: Floats) -> Floats:
    """As `np.nanmedian` along the rows, many times faster and silent on an empty row."""
    ordered = np.sort(values, axis=1)  # NaN sorts last
    count = np.full(len(values), values.shape[1])
    holed = np.flatnonzero(np.isnan(ordered[:, -1]))
    count[holed] -= np.isnan(ordered[holed]).sum(axis=1)
    rows = np.arange(len(values))
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


@compiled
def _average(
    values: Floats,
    closing_rows: Ints,
    move_together: bool,
    sums: Records,
    common_sums: Records,
    means: Floats,
) -> None:
    common = common_sums[0]
    period = 0
    for row in range(len(values)):
        if period < len(closing_rows) and row == closing_rows[period]:
            shared = common["total"] / max(common["count"], 1.0)
            common["total"] = common["count"] = 0.0
            for column in range(len(sums)):
                own = sums[column]
                means[period, column] = shared + own["total"] / own["count"]
                own["total"] = own["count"] = 0.0
            period += 1
        row_mean, count = 0.0, 0
        if move_together:
            for column in range(len(sums)):
                if not np.isnan(values[row, column]):
                    row_mean += values[row, column]
                    count += 1
        if count:
            row_mean /= count
            common["total"] += row_mean
            common["count"] += 1.0
        for column in range(len(sums)):
            # Every column is written, so that several can be taken at once.
            own, known = sums[column], not np.isnan(values[row, column])
            own["total"] += values[row, column] - row_mean if known else 0.0
            own["count"] += known
