"""A whole assessment: logs in, the output folder written whole or not at all."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import pandas as pd

from packwatch.assessment.fleet import FleetRun
from packwatch.assessment.outputs import (
    CELLS_NAME,
    EVENTS_NAME,
    REJECTED_NAME,
    REPORT_NAME,
    STATES_NAME,
    write_tables,
    write_texts,
)
from packwatch.assessment.saved import open_state
from packwatch.assessment.setup import load_setup
from packwatch.assessment.telling import told
from packwatch.core.errors import InputError
from packwatch.core.language import Language
from packwatch.core.locations import Location, PathText, staged_at
from packwatch.core.parallel import spread
from packwatch.telemetry.fleet import Given


def _refuse_to_overwrite(sources: Sequence[Given], out: Location, state: Location | None) -> None:
    names = (STATES_NAME, CELLS_NAME, EVENTS_NAME, REJECTED_NAME)
    outputs = {(out / name).identity for name in names}
    for source in (Location.of(it) for it in sources if not isinstance(it, pd.DataFrame)):
        if source.identity in outputs:
            raise InputError(source.place, "the results would overwrite it", "Choose another --out")
    if state and (state.identity == out.identity or out.within(state)):
        raise InputError(state.place, "the results would lie in it", "Name another for --state")


def write_assessment(
    sources: Sequence[Given],
    out: PathText,
    *,
    pack: PathText | Mapping[str, Any] | None,
    capacity_ah: float | None,
    model: PathText | None,
    report: bool,
    skip_bad_rows: bool,
    state: PathText | None = None,
    scheduler: str | None = None,
    lang: Language = "en",
    progress: bool = False,
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Gives the summary and the events as well. Only if no device has a result is that raised."""
    setup = load_setup(pack, capacity_ah, model)
    target, state_at = Location.of(out), Location.of(state) if state else None
    _refuse_to_overwrite(sources, target, state_at)
    stale = (CELLS_NAME, REPORT_NAME, REJECTED_NAME) if (target / STATES_NAME).exists() else ()
    with open_state(state_at) if state_at else nullcontext() as kept:
        with (
            staged_at(target, stale) as folder,
            spread(scheduler, kept.files if kept else target) as workers,
        ):
            run = FleetRun(setup, workers, target, kept, progress)
            fleet = run.read(sources, skip_bad_rows)
            assessor = replace(run.assessor(fleet), plots=report)
            done = run.assess(fleet, assessor)
            write_tables([*done.values()], assessor.folder, folder, lasting=bool(kept))
            summary: dict[str, Any] = {
                "format_version": 1,
                "lang": lang,
                "bundle": setup.bundle.manifest.number if setup.bundle else None,
                "devices": [each.result.summary for each in done.values()],
                "failed": [failure.model_dump() for failure in fleet.failures],
            }
            events = [event for each in done.values() for event in each.result.events]
            summary, events = told(summary, events, lang)
            write_texts(summary, events, folder)
            if report:
                from packwatch.assessment.reporting import write_report

                write_report(summary, events, folder, fleet, done, workers, lang)
        run.save(fleet, done)
    return summary, events
