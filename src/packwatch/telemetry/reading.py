"""Open users' logs as devices, all in this process. `fleet` spreads the same steps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from packwatch.core.errors import InputError
from packwatch.core.locations import Location
from packwatch.core.state import State
from packwatch.core.text import quoted
from packwatch.telemetry.assembling import assemble
from packwatch.telemetry.cycle_tables import CycleSource, assemble_cycles
from packwatch.telemetry.intake import (
    AnySource,
    Intake,
    nothing_found,
    numbered_frames,
    passed_over,
)
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.sources import Source
from packwatch.telemetry.spill import Spill
from packwatch.telemetry.tables.files import table_files
from packwatch.telemetry.twins import Heads, head_of, twin_doubts

__all__ = ["CycleLog", "TelemetryLog", "open_logs"]

NO_LOG = ("the input", "no log was given", "Name a file or a folder")


def log_of(
    device_id: str,
    sources: Sequence[AnySource],
    description: PackDescription,
    spill: Spill,
    *,
    resume: State | None = None,
    cuts_ns: Sequence[int] = (),
) -> TelemetryLog | CycleLog:
    """The second half of reading: one device's sources, merged and checked."""
    telemetry = [source for source in sources if isinstance(source, Source)]
    tables = [source for source in sources if isinstance(source, CycleSource)]
    if telemetry and tables:
        cause = f"device {quoted(device_id)} has both telemetry and a cycle table"
        cure = 'Read them apart; in a workbook, set "sheet"'
        raise InputError(f"{telemetry[0].place} and {tables[0].place}", cause, cure)
    if tables:
        return assemble_cycles(device_id, tables)
    return assemble(device_id, telemetry, description, spill, resume=resume, cuts_ns=cuts_ns)


def _add_paths(intake: Intake, given: Sequence[Location]) -> None:
    found, refused = len(intake.found), len(intake.refusals)
    for location in (file for path in given for file in table_files(path)):
        if not intake.failures:
            intake.add_file(Path(location.address), location)
    if len(intake.found) == found:
        intake.failures.append(nothing_found(given[0].place, intake.refusals[refused:]))


def _logs(intake: Intake, spill: Spill) -> Iterator[TelemetryLog | CycleLog]:
    sources: dict[str, list[AnySource]] = defaultdict(list)
    unnamed: dict[str, list[Source]] = defaultdict(list)
    for device_id, source, named_by_file in intake.found:
        sources[device_id].append(source)
        if named_by_file and isinstance(source, Source):
            unnamed[device_id].append(source)
    doubts = {}
    if len(unnamed) > 1:
        firsts = {name: min(own, key=lambda it: it.first_ns) for name, own in unnamed.items()}
        heads = Heads({name: head_of(source) for name, source in firsts.items()})
        doubts = twin_doubts({name: heads.held_by(own) for name, own in unnamed.items()})
    for device_id in sorted(sources):
        log = log_of(device_id, sources[device_id], intake.description, spill)
        notes = [*doubts.get(device_id, ()), *passed_over(intake.refusals)]
        yield replace(log, assumptions=[*log.assumptions, *notes])


@contextmanager
def open_logs(
    sources: Sequence[Path | pd.DataFrame],
    description: PackDescription,
    *,
    skip_bad_rows: bool = False,
    pass_over: bool = False,
) -> Iterator[list[TelemetryLog | CycleLog]]:
    """Yield one log for each device, sorted by name. Any bad input is raised before that.

    With `pass_over` the paths count as one folder, in which a file need not hold a log.
    """
    if not sources:
        raise InputError(*NO_LOG)
    frames = numbered_frames(sources)
    with closing(Spill()) as clean_rows:
        with closing(Spill()) as raw_rows:
            intake = Intake(description, skip_bad_rows, raw_rows)
            for position, source in enumerate(sources):
                if isinstance(source, pd.DataFrame):
                    intake.add_frame(frames[position])
                elif not pass_over:
                    _add_paths(intake, [Location.of(source)])
            if pass_over:
                _add_paths(intake, [Location.of(it) for it in sources if isinstance(it, Path)])
            if intake.failures:
                raise intake.failures[0].error()
            logs = list(_logs(intake, clean_rows))
        yield logs
