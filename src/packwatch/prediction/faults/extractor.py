"""Turns rows into hourly features and scores, by running the stages in order."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import NS_PER_H, NS_PER_S, Columns, Floats, Ints
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.averages import Averager, row_medians
from packwatch.prediction.faults.features import FEATURES, FaultFeatures
from packwatch.prediction.faults.operating_point import BLOCK, OperatingPoint
from packwatch.prediction.faults.reach import Reach
from packwatch.prediction.faults.records import Records, Stage
from packwatch.prediction.faults.scores import floors_of, score_cells
from packwatch.prediction.faults.sensors import Sensors, possible_only
from packwatch.prediction.faults.shapes import Shapes
from packwatch.prediction.faults.signatures import Signatures
from packwatch.prediction.faults.thermal import Thermal, possible_c
from packwatch.telemetry.schema import Pack, Samples

BLOCK_NS = 120 * NS_PER_S
# Resistance times capacity: typical of storage cells, and the range of any cell worth believing.
TYPICAL_OHM_AH = 0.12
POSSIBLE_OHM_AH = (0.04, 0.6)

_CLOCK = np.dtype([("started", np.bool_), ("last_row_ns", np.int64), ("last_block_ns", np.int64)])


@dataclass(frozen=True)
class Hours:
    """The steps of one chunk."""

    rows: Ints
    features: FaultFeatures
    scores: Floats  # steps by channels: the cells, then the probes


def nearest_probes(pack: Pack) -> Ints:
    """For each cell, the column of its probe, if the probes are spread evenly and in order."""
    cell_count = len(pack.cell_numbers)
    return np.arange(cell_count) * len(pack.probe_numbers) // max(cell_count, 1)


class Extractor(Stage):
    def __init__(self, pack: Pack, cell_model: CellModel) -> None:
        self._pack = pack
        self._nearest_probes = nearest_probes(pack)
        self._floors = floors_of(cell_model)
        cell_count, probe_count = len(pack.cell_numbers), len(pack.probe_numbers)
        self.clock = np.zeros((), _CLOCK)
        self.block_voltages = Averager(cell_count, move_together=True)
        self.block_duty = Averager(3)
        self.hour_temperatures = Averager(probe_count)
        self.hour_duty = Averager(2)
        self.operating_point = OperatingPoint(cell_model)
        self.signatures = Signatures(cell_count)
        self.shapes = Shapes(cell_count, cell_model)
        self.reach = Reach(cell_count)
        self.sensors = Sensors(cell_count)
        self.thermal = Thermal(probe_count)

    def update(self, samples: Samples, estimates: Columns) -> Hours:
        block_rows, blocks = self._close_blocks(samples.time_ns)
        step_rows = block_rows[blocks["closes_hour"] > 0]
        features = np.zeros((len(step_rows), len(self._pack.cell_numbers)), FEATURES)
        c_rate = estimates["corrected_current_a"] / self._pack.capacity_ah

        block_v = self.block_voltages.update(possible_only(samples.cell_v), block_rows)
        duty = np.column_stack((c_rate, estimates["soc_pct"], estimates["resistance_mohm"]))
        block_c_rate, soc_pct, resistance_mohm = self.block_duty.update(duty, block_rows).T
        ohm_ah = np.clip(resistance_mohm / 1000 * self._pack.capacity_ah, *POSSIBLE_OHM_AH)
        blocks["c_rate"], blocks["pack_soc"] = block_c_rate, np.clip(soc_pct / 100, 0, 1)
        blocks["resistance_ohm_ah"] = np.where(np.isnan(ohm_ah), TYPICAL_OHM_AH, ohm_ah)
        if self._pack.cell_numbers:
            blocks["median_v"] = row_medians(block_v)
            self.operating_point.update(blocks)
            self.sensors.update(samples, step_rows, features)
        observed_h = self.signatures.update(blocks, block_v, features)

        duty = np.column_stack((samples.ambient_c, np.square(c_rate)))
        ambient_c, heating = self.hour_duty.update(duty, step_rows).T
        temp_c = self.hour_temperatures.update(possible_c(samples.temp_c), step_rows)
        probes = self.thermal.update(temp_c, ambient_c, heating)
        if self._pack.probe_numbers:
            features["probe_excess_c"] = probes["excess_c"][:, self._nearest_probes]
        score_cells(features, observed_h, self._floors)
        self.shapes.update(blocks, block_v, features)
        self.reach.update(blocks, block_v, features)
        cell_scores = features["score"].astype(np.float64)
        if self._pack.extremes_only:
            # The highest cell mirrors the lowest, and would make a second incident of one fault.
            cell_scores[:, 0] = cell_scores.max(axis=1)
            cell_scores[:, 1:] = 0.0
        found = FaultFeatures(samples.time_ns[step_rows], features, probes)
        return Hours(step_rows, found, np.hstack((cell_scores, probes["score"])))

    def _close_blocks(self, time_ns: Ints) -> tuple[Ints, Records]:
        """A block is closed by the first row after it."""
        clock = self.clock
        if len(time_ns) and not clock["started"]:
            clock[...] = (True, time_ns[0], time_ns[0])
        previous_ns = np.append(clock["last_row_ns"], time_ns)
        rows = np.flatnonzero(np.diff(previous_ns // BLOCK_NS))
        closed_ns = np.append(clock["last_block_ns"], time_ns[rows])
        clock["last_row_ns"], clock["last_block_ns"] = previous_ns[-1], closed_ns[-1]
        blocks = np.zeros(len(rows), BLOCK)
        blocks["elapsed_h"] = np.diff(closed_ns) / NS_PER_H
        blocks["closes_hour"] = np.diff(closed_ns // NS_PER_H) != 0
        return rows, blocks
