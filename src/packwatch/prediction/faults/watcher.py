"""Watches one pack for faults: features, then detectors, then incidents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packwatch.core.arrays import NS_PER_S, Columns, Floats, Ints
from packwatch.core.events import Event, FaultKind
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults import wording
from packwatch.prediction.faults.detectors import (
    Verdicts,
    fuse,
    learned_verdicts,
    statistical_verdicts,
)
from packwatch.prediction.faults.diagnosis import KINDS
from packwatch.prediction.faults.extractor import Extractor, Hours
from packwatch.prediction.faults.features import FEATURES, FaultFeatures
from packwatch.prediction.faults.incidents import MILD, Incidents
from packwatch.prediction.faults.model import FaultModel
from packwatch.prediction.faults.records import Row, Stage
from packwatch.prediction.faults.scores import FEWEST_TO_COMPARE
from packwatch.telemetry.schema import Pack, Samples

TABLE_FINDINGS = (
    *("offset_mv", "resistance_pct", "top_deficit_pct", "bottom_deficit_pct"),
    *("offset_change_mv", "resistance_change_pct", "top_change_pct", "bottom_change_pct"),
)


@dataclass(frozen=True)
class FaultFindings:
    events: list[Event]
    fault_probability: Floats  # for each row: the highest of the last step; NaN before the first
    step_rows: Ints  # the first row of each new clock hour, at which the detectors ran
    features: FaultFeatures
    failed_rows: Ints  # the steps at which the model failed
    failure: str | None
    # For evaluation: the events that each detector, "statistical" or "learned", gives alone.
    solo_events: dict[str, list[Event]]


class FaultWatcher(Stage):
    def __init__(self, pack: Pack, cell_model: CellModel, model: FaultModel | None) -> None:
        self._pack = pack
        cell_count = len(pack.cell_numbers)
        # The model has learnt from cells that have neighbours to be compared with.
        self._model = model if cell_count >= FEWEST_TO_COMPARE else None
        channel_count = cell_count + len(pack.probe_numbers)
        self.extractor = Extractor(pack, cell_model)
        self.incidents = Incidents(channel_count)
        self.statistical_incidents = Incidents(channel_count)
        self.learned_incidents = Incidents(channel_count)
        self.latest_features = np.zeros(cell_count, FEATURES)
        self.latest_probability = np.array(np.nan)

    def update(self, samples: Samples, estimates: Columns) -> FaultFindings:
        hours = self.extractor.update(samples, estimates)
        verdicts = statistical = statistical_verdicts(hours)
        solo = {"statistical": self._events(self.statistical_incidents, hours, statistical)}
        failure = None
        if self._model is not None:
            learned, failure = learned_verdicts(self._model, hours, statistical)
            solo["learned"] = self._events(self.learned_incidents, hours, learned)
            verdicts = fuse(statistical, learned)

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
        return sorted(table, key=lambda row: (row["fault"] is None, -row["score"]))

    def _events(self, incidents: Incidents, hours: Hours, verdicts: Verdicts) -> list[Event]:
        transitions = incidents.update(
            hours.features.time_ns, verdicts.probability, hours.scores, verdicts.kind
        )
        return [self._event(transition, hours, verdicts) for transition in transitions]

    def _event(self, transition: Row, hours: Hours, verdicts: Verdicts) -> Event:
        step, channel, grade = (int(transition[name]) for name in ("step", "channel", "grade"))
        pack, kind = self._pack, KINDS[transition["kind"]]
        details: dict[str, Any] = {"grade": wording.GRADES[grade]}
        cell: int | None = None
        if (column := channel - len(pack.cell_numbers)) >= 0:
            details["probe"] = pack.probe_numbers[column]
            name = f"probe {details['probe']}"
            finding = wording.probe_evidence(
                hours.features.probes[step, column], len(pack.probe_numbers) == 1
            )
            if len(pack.probe_numbers) == len(pack.cell_numbers) and not pack.extremes_only:
                cell = pack.cell_numbers[column]
        elif pack.extremes_only:
            name, kind = "the lowest cell", FaultKind.UNKNOWN
            finding = "lies further from the highest than it used to at the same SOC and current"
        else:
            cell = pack.cell_numbers[channel]
            name = f"cell {cell}"
            finding = wording.cell_evidence(
                kind, hours.features.records[step, channel], pack.capacity_ah
            )
        chance = float(verdicts.probability[step, channel])
        is_open = bool(transition["open"])
        since = f"abnormal since {_day(transition['since_ns'])}"
        evidence = f"{name} {finding}; {since}" if is_open else f"{name} is within its limits again"
        return Event(
            time_ns=int(hours.features.time_ns[step]),
            source="model",
            kind=kind.value,
            state="raised" if is_open else "cleared",
            action="monitor" if grade == MILD else "derate",
            evidence=f"{evidence[0].upper()}{evidence[1:]}.",
            advice=wording.advice(kind, grade) if is_open else "Return to the usual inspections.",
            incident=f"model-{name.replace(' ', '-')}-{transition['opened_ns'] // NS_PER_S}",
            cell=cell,
            confidence=round(chance if is_open else 1 - chance, 3),
            details=details,
        )


def _day(time_ns: Any) -> str:
    """The day alone, as the log's time zone is not known here."""
    return str(np.datetime64(int(time_ns), "ns").astype("datetime64[D]"))
