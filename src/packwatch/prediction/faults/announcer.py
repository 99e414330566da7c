"""Turns a change in an incident into an event."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packwatch.core.arrays import NS_PER_S
from packwatch.core.events import Event, FaultKind
from packwatch.prediction.faults import wording
from packwatch.prediction.faults.diagnosis import KINDS
from packwatch.prediction.faults.features import FaultFeatures
from packwatch.prediction.faults.forecast import Forecast
from packwatch.prediction.faults.incidents import MILD
from packwatch.prediction.faults.records import Row
from packwatch.telemetry.schema import Pack


@dataclass(frozen=True)
class Announcer:
    pack: Pack
    forecast: Forecast

    def event(self, transition: Row, features: FaultFeatures, probability: float) -> Event:
        step, channel, grade = (int(transition[name]) for name in ("step", "channel", "grade"))
        pack, kind = self.pack, KINDS[transition["kind"]]
        details: dict[str, Any] = {"grade": wording.GRADES[grade]}
        cell: int | None = None
        days: float | None = None
        if (column := channel - len(pack.cell_numbers)) >= 0:
            probe = features.probes[step, column]
            details["probe"] = pack.probe_numbers[column]
            name = f"probe {details['probe']}"
            finding = wording.probe_evidence(kind, probe, len(pack.probe_numbers) == 1)
            days = self.forecast.of_probe(probe) if kind != FaultKind.SENSOR_FAULT else None
            if len(pack.probe_numbers) == len(pack.cell_numbers) and not pack.extremes_only:
                cell = pack.cell_numbers[column]
        elif pack.extremes_only:
            name, kind = "the lowest cell", FaultKind.UNKNOWN
            finding = "lies further from the highest than it used to at the same SOC and current"
        else:
            cell, found = pack.cell_numbers[channel], features.records[step, channel]
            name = f"cell {cell}"
            finding = wording.cell_evidence(kind, found, pack.capacity_ah)
            days = self.forecast.of_cell(kind, found)

        is_open = bool(transition["open"])
        if is_open:
            details["days_to_threshold"] = days
            evidence = f"{name} {finding}; abnormal since {_day(transition['since_ns'])}."
            evidence += wording.outlook(days)
            advice = wording.advice(kind, grade, of_probe=column >= 0)
        else:
            evidence = f"{name} is within its limits again."
            advice = "Return to the usual inspections."
        return Event(
            time_ns=int(features.time_ns[step]),
            source="model",
            kind=kind.value,
            state="raised" if is_open else "cleared",
            action="monitor" if grade == MILD else "derate",
            evidence=f"{evidence[0].upper()}{evidence[1:]}",
            advice=advice,
            incident=f"model-{name.replace(' ', '-')}-{transition['opened_ns'] // NS_PER_S}",
            cell=cell,
            confidence=round(probability if is_open else 1 - probability, 3),
            details=details,
        )


def _day(time_ns: Any) -> str:
    """The day alone, as the log's time zone is not known here."""
    return str(np.datetime64(int(time_ns), "ns").astype("datetime64[D]"))
