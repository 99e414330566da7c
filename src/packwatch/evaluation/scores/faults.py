"""Recall, false positives, precision and lead time of the warnings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, Floats, Ints
from packwatch.core.events import Event, FaultKind
from packwatch.datasets.device import FaultLabel
from packwatch.evaluation.runs import TelemetryRun
from packwatch.evaluation.tally import (
    Tallies,
    Tally,
    as_baseline,
    pooled_mean,
    ratio,
    share_pct,
    total,
)

_DAYS_PER_YEAR = 365.25
_MAIN_FIGURES = ("recall_pct", "false_positive_rate_pct", "lead_time_h", "right_kind_pct")


@dataclass(frozen=True)
class Incident:
    raised_ns: int
    ended_ns: int
    cell: int | None
    diagnoses: list[tuple[int, str]]  # time and kind, oldest first

    def kind_at(self, time_ns: int) -> str:
        return [kind for since_ns, kind in self.diagnoses if since_ns <= time_ns][-1]


@dataclass(frozen=True)
class Fault:
    label: FaultLabel
    onset_ns: int
    failure_ns: int  # the end of the log, if it has not failed
    has_failed: bool = True

    def explains(self, incident: Incident) -> bool:
        return incident.raised_ns >= self.onset_ns and self.label.cell in (None, incident.cell)

    def in_time(self, incidents: list[Incident]) -> list[Incident]:
        return [i for i in incidents if self.onset_ns <= i.raised_ns <= self.failure_ns]

    def first_warning(self, incidents: list[Incident]) -> Incident | None:
        return next(filter(self.explains, self.in_time(incidents)), None)


def incidents_of(events: list[Event], source: str, end_ns: int) -> list[Incident]:
    """A sharper diagnosis belongs to its incident, and is no new warning."""
    histories: dict[str, list[Event]] = {}
    for event in events:
        if event.source == source:
            histories.setdefault(event.incident, []).append(event)
    return [
        Incident(
            raised_ns=history[0].time_ns,
            ended_ns=history[-1].time_ns if history[-1].state == "cleared" else end_ns,
            cell=history[0].cell,
            diagnoses=[(event.time_ns, event.kind) for event in history if event.state == "raised"],
        )
        for history in histories.values()
    ]


def _fault(label: FaultLabel, events: list[Event], end_ns: int) -> Fault:
    onset_ns = pd.Timestamp(label.onset).value
    if label.failure is not None:
        return Fault(label, onset_ns, pd.Timestamp(label.failure).value)
    stops_ns = (
        event.time_ns
        for event in events
        if event.action == "stop" and event.state == "raised" and event.time_ns >= onset_ns
    )
    if (stop_ns := next(stops_ns, None)) is not None:
        return Fault(label, onset_ns, stop_ns)
    return Fault(label, onset_ns, end_ns, has_failed=False)


def _other_cells_warned(fault: Fault, faults: list[Fault], incidents: list[Incident]) -> int:
    """Cells that no label names. A label that names none accounts for any one cell."""
    named = [other.label.cell for other in faults if other.onset_ns <= fault.failure_ns]
    others = {incident.cell for incident in fault.in_time(incidents)} - {None, *named}
    return max(len(others) - named.count(None), 0)


def _f1_pct(counts: Floats) -> float:
    caught, faults, true_warnings, warnings = counts
    if not faults:
        return np.nan
    recall, precision = caught / faults, true_warnings / max(warnings, 1)
    return float(200 * recall * precision / (recall + precision)) if caught and precision else 0.0


def _detection(
    faults: list[Fault], incidents: list[Incident], healthy_ns: Ints, kind: str | None
) -> Tallies:
    """With a `kind`: the faults of that kind, and the warnings that last named it."""
    wanted = [fault for fault in faults if kind in (None, fault.label.kind)]
    named = [incident for incident in incidents if kind in (None, incident.diagnoses[-1][1])]
    warnings = [(fault, fault.first_warning(incidents)) for fault in wanted]
    caught = [warning is not None for _, warning in warnings]
    true = [any(fault.explains(incident) for fault in faults) for incident in named]

    day = (healthy_ns - healthy_ns[:1]) // NS_PER_DAY
    warned = np.zeros(len(healthy_ns), bool)
    for incident in named:
        warned |= (healthy_ns >= incident.raised_ns) & (healthy_ns <= incident.ended_ns)
    healthy_days = len(np.unique(day))
    false_incidents = sum(bool((healthy_ns[-1:] >= i.raised_ns).any()) for i in named)

    f1_counts = np.array([sum(caught), len(caught), sum(true), len(true)], np.float64)
    tallies = {
        "recall_pct": share_pct(caught),
        "precision_pct": share_pct(true),
        "f1_pct": Tally(f1_counts, _f1_pct, len(caught) + len(true)),
        "false_positive_rate_pct": ratio(100 * len(np.unique(day[warned])), healthy_days),
        "false_incidents_per_pack_year": ratio(_DAYS_PER_YEAR * false_incidents, healthy_days),
        # Without it, a warning on every cell would score as well as one on the right cell.
        "other_cell_warnings_per_fault": pooled_mean(
            [_other_cells_warned(fault, faults, incidents) for fault in wanted]
        ),
        # A miss counts as no lead at all. With no failure, a lead would only measure the log.
        "lead_time_h": pooled_mean(
            [
                (fault.failure_ns - warning.raised_ns) / NS_PER_H if warning else 0
                for fault, warning in warnings
                if fault.has_failed and not fault.label.abrupt
            ]
        ),
        "faults_without_failure": total([not fault.has_failed for fault in wanted]),
        "abrupt_delay_h": pooled_mean(
            [(w.raised_ns - f.onset_ns) / NS_PER_H for f, w in warnings if w and f.label.abrupt]
        ),
        "right_kind_pct": share_pct(
            [w is not None and w.kind_at(f.failure_ns) == f.label.kind for f, w in warnings]
        ),
    }
    return {f"{name}.{kind}" if kind else name: tally for name, tally in tallies.items()}


def _truth(
    labels: list[FaultLabel], events: list[Event], time_ns: Ints
) -> tuple[list[Fault], Ints]:
    """The faults, and the times before the first of them."""
    end_ns = int(time_ns[-1])
    faults = [_fault(label, events, end_ns) for label in labels]
    return faults, time_ns[time_ns < min((fault.onset_ns for fault in faults), default=end_ns + 1)]


def score_warnings(
    labels: list[FaultLabel], events: list[Event], time_ns: Ints, kinds: Iterable[str] = FaultKind
) -> Tallies:
    end_ns = int(time_ns[-1])
    faults, healthy_ns = _truth(labels, events, time_ns)
    warnings = incidents_of(events, "model", end_ns)
    alarms = incidents_of(events, "threshold", end_ns)
    tallies = as_baseline("thresholds", _detection(faults, alarms, healthy_ns, None))
    for kind in (None, *kinds):
        tallies |= _detection(faults, warnings, healthy_ns, kind)
    return tallies


def score_baseline(method: str, run: TelemetryRun, incidents: list[Incident]) -> Tallies:
    faults, healthy_ns = _truth(run.device.info.faults or [], run.events, run.samples.time_ns)
    return as_baseline(method, _detection(faults, incidents, healthy_ns, None))


def by_duty(tallies: Tallies, duty: str, trained_duties: list[str]) -> Tallies:
    """The main figures again, as `NAME.DUTY_duty`, and as `NAME.unseen_duty` where that is so."""
    groups = [duty] if duty in trained_duties else [duty, "unseen"]
    return {
        f"{name}.{group}_duty": tallies[name]
        for name in _MAIN_FIGURES
        for group in groups
        if name in tallies
    }


def score_faults(run: TelemetryRun) -> Tallies:
    labels, time_ns = run.device.info.faults, run.samples.time_ns
    if labels is None:
        return {}
    tallies = score_warnings(labels, run.events, time_ns)
    # One sound detector would hide a useless one, so each is scored alone too.
    alarms = [event for event in run.events if event.source == "threshold"]
    for detector, events in run.solo_events.items():
        alone = score_warnings(labels, [*alarms, *events], time_ns, kinds=())
        tallies |= {f"{name}.{detector}_alone": t for name, t in alone.items() if "@" not in name}
    return tallies
