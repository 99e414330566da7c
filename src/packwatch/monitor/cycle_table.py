"""The monitor's life models, on a device that is known by its cycle table alone."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Columns
from packwatch.core.events import Event, system_event
from packwatch.monitor.scope import life_failure_event, models_in_scope, out_of_scope_event
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.life.law import USUAL_END_OF_LIFE_PCT
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Cycles

_COMPARED_READINGS, _FEWEST_COMPARED = 15, 3
_ALLOWED_ERROR_PCT = 3.0  # T/JES 013 6.3.5


class CycleFindings(NamedTuple):
    columns: Columns
    events: list[Event]  # their times mean nothing, as a cycle table has none
    soh_forecast: list[dict[str, float]]


def _implausible_capacity(cycles: Cycles, columns: Columns, nameplate_ah: float) -> list[Event]:
    given = np.isfinite(cycles.capacity_ah)
    dropped = given & np.isnan(columns["soh_measured_pct"])
    if 2 * dropped.sum() <= given.sum():
        return []
    evidence = (
        f"{dropped.sum()} of {given.sum()} capacities cannot be those of {nameplate_ah:g} Ah,"
        " and are not used."
    )
    advice = "Check the nameplate, and the unit of the capacities."
    return [system_event(0, "implausible_capacity", evidence, advice)]


def _disagreement(columns: Columns) -> list[Event]:
    """The SOH model reads no capacity but the first, so the latest ones can check it."""
    names = ("soh_measured_pct", "soh_pct", "soh_low_pct", "soh_high_pct")
    values = np.column_stack([columns[name] for name in names])
    latest = values[np.isfinite(values).all(axis=1)][-_COMPARED_READINGS:]
    if len(latest) < _FEWEST_COMPARED:
        return []
    measured_pct, soh_pct, low_pct, high_pct = np.median(latest, axis=0)
    if low_pct - _ALLOWED_ERROR_PCT <= measured_pct <= high_pct + _ALLOWED_ERROR_PCT:
        return []
    evidence = f"SOH is estimated at {soh_pct:.1f} %, but lately measured at {measured_pct:.1f} %."
    advice = "Go by the measured SOH. Check the first capacity, from which the SOH model starts."
    return [system_event(0, "soh_disagrees", evidence, advice)]


def follow_cycles(
    cycles: Cycles,
    capacity_ah: float,
    chemistry: Chemistry,
    bundle: Bundle | None,
    end_of_life_pct: float = USUAL_END_OF_LIFE_PCT,
) -> CycleFindings:
    models, scope_notice = models_in_scope(bundle, chemistry, capacity_ah, cell_count=None)
    names = list(cycles.features)
    tracker = LifeTracker(capacity_ah, models.soh, models.rul, names, end_of_life_pct)
    columns = tracker.update(cycles)
    events = [out_of_scope_event(0, scope_notice)] if scope_notice else []
    if missing := tracker.missing_features(cycles):
        evidence = f"The table has no values for these features: {', '.join(missing)}."
        advice = "What needs them rests on measured capacities alone. Add them for a better answer."
        events.append(system_event(0, "missing_features", evidence, advice))
    events += _implausible_capacity(cycles, columns, capacity_ah) + _disagreement(columns)
    if tracker.failure:
        events.append(life_failure_event(0, tracker.failure.cause))
    return CycleFindings(columns, events, tracker.forecast())
