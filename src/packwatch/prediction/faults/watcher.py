"""Watches one pack for faults: features, then detectors, then incidents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packwatch.core.arrays import Columns, Floats, Ints
from packwatch.core.events import Event
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.announcer import Announcer
from packwatch.prediction.faults.detectors import (
    FUSED,
    Verdicts,
    model_verdicts,
    statistical_verdicts,
)
from packwatch.prediction.faults.diagnosis import KINDS
from packwatch.prediction.faults.extractor import Extractor, Hours, nearest_probes
from packwatch.prediction.faults.features import FEATURES, FaultFeatures
from packwatch.prediction.faults.forecast import Forecast
from packwatch.prediction.faults.incidents import Incidents
from packwatch.prediction.faults.model import FaultModel
from packwatch.prediction.faults.records import Stage
from packwatch.prediction.faults.scores import FEWEST_TO_COMPARE
from packwatch.protection.profile import Profile, load_profile
from packwatch.telemetry.schema import Pack, Samples

TABLE_FINDINGS = (
    *("offset_mv", "resistance_pct", "top_deficit_pct", "bottom_deficit_pct", "low_lag_mv"),
    *("offset_change_mv", "resistance_change_pct", "top_change_pct", "bottom_change_pct"),
)
# The cell that empties first limits the pack, faulty or not. This lag ranks like a score of 1.
WEAK_LAG_MV = 200.0


@dataclass(frozen=True)
class FaultFindings:
    events: list[Event]
    fault_probability: Floats  # for each row: the highest of the last step; NaN before the first
    step_rows: Ints  # the first row of each new clock hour, at which the detectors ran
    features: FaultFeatures
    failed_rows: Ints  # the steps at which the model failed
    failure: str | None
    # For evaluation: the events of each detector alone: "statistical", "learned" and "network".
    solo_events: dict[str, list[Event]]


class FaultWatcher(Stage):
    def __init__(
        self,
        pack: Pack,
        cell_model: CellModel,
        model: FaultModel | None,
        profile: Profile | None = None,
    ) -> None:
        """`profile` only tells how far off the thresholds are."""
        self._pack = pack
        # The model has learnt from cells that have neighbours to be compared with.
        self._model = model if len(pack.cell_numbers) >= FEWEST_TO_COMPARE else None
        forecast = Forecast(profile or load_profile(pack.chemistry), cell_model)
        self._announcer = Announcer(pack, forecast)
        layout = nearest_probes(pack), len(pack.probe_numbers)
        self.extractor = Extractor(pack, cell_model)
        self.incidents = Incidents(*layout)
        self.statistical_incidents = Incidents(*layout)
        self.learned_incidents = Incidents(*layout)
        self.network_incidents = Incidents(*layout)
        self.latest_features = np.zeros(len(pack.cell_numbers), FEATURES)
        self.latest_probability = np.array(np.nan)

    def update(self, samples: Samples, estimates: Columns) -> FaultFindings:
        hours = self.extractor.update(samples, estimates)
        verdicts = statistical = statistical_verdicts(hours)
        solo = {"statistical": self._events(self.statistical_incidents, hours, statistical)}
        failure = None
        if self._model is not None:
            by_model, failure = model_verdicts(self._model, hours, statistical)
            solo["learned"] = self._events(self.learned_incidents, hours, by_model["learned"])
            solo["network"] = self._events(self.network_incidents, hours, by_model["network"])
            verdicts = by_model[FUSED]

        held = np.append(self.latest_probability, verdicts.probability.max(axis=1, initial=0.0))
        self.latest_probability[...] = held[-1]
        if len(hours.rows):
            self.latest_features[...] = hours.features.records[-1]
        return FaultFindings(
            events=self._events(self.incidents, hours, verdicts),
            fault_probability=np.repeat(held, np.diff(hours.rows, prepend=0, append=len(samples))),
            step_rows=hours.rows,
            features=hours.features,
            failed_rows=hours.rows[failure.steps] if failure else hours.rows[:0],
            failure=failure.cause if failure else None,
            solo_events=solo,
        )

    def cell_table(self) -> list[dict[str, Any]]:
        """As of the last step, weakest cell first. `fault` is the kind of an open incident."""
        if self._pack.extremes_only:
            return []
        table = [
            {
                "cell": number,
                "score": round(float(cell["score"]), 3),
                "fault": KINDS[incident["kind"]].value if incident["open"] else None,
                **{name: round(float(cell[name]), 2) for name in TABLE_FINDINGS},
            }
            for number, cell, incident in zip(
                self._pack.cell_numbers, self.latest_features, self.incidents.channels, strict=False
            )
        ]
        return sorted(table, key=_rank)

    def _events(self, incidents: Incidents, hours: Hours, verdicts: Verdicts) -> list[Event]:
        if not len(hours.rows):
            return []
        changes = incidents.update(
            hours.features.time_ns, verdicts.level, hours.scores, verdicts.kind
        )
        probabilities = verdicts.probability[changes["step"], changes["channel"]]
        return [
            self._announcer.event(change, hours.features, float(probability))
            for change, probability in zip(changes, probabilities, strict=True)
        ]


def _rank(row: dict[str, Any]) -> tuple[bool, float]:
    return row["fault"] is None, -max(row["score"], row["low_lag_mv"] / WEAK_LAG_MV)
