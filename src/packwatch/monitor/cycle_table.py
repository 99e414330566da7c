"""The monitor's life models, on a device that is known by its cycle table alone."""

from typing import NamedTuple

from packwatch.core.arrays import Columns
from packwatch.core.events import Event, system_event
from packwatch.monitor.scope import life_failure_event, models_in_scope, out_of_scope_event
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.life.law import USUAL_END_OF_LIFE_PCT
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Cycles


class CycleFindings(NamedTuple):
    columns: Columns
    events: list[Event]  # their times mean nothing, as a cycle table has none
    soh_forecast: list[dict[str, float]]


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
    if tracker.failure:
        events.append(life_failure_event(0, tracker.failure.cause))
    return CycleFindings(columns, events, tracker.forecast())
