"""Open users' logs as devices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.assembling import assemble
from packwatch.telemetry.collecting import Collector
from packwatch.telemetry.cycle_tables import CycleSource, assemble_cycles, read_cycle_table
from packwatch.telemetry.devices import DeviceSplitter
from packwatch.telemetry.layout import Recogniser
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.rejects import Rejects
from packwatch.telemetry.sources import Source, sources_of
from packwatch.telemetry.spill import Spill
from packwatch.telemetry.tables.columnar import frame_table
from packwatch.telemetry.tables.files import find_files, reading
from packwatch.telemetry.tables.lists import with_lists_split
from packwatch.telemetry.tables.opening import open_tables
from packwatch.telemetry.tables.table import NoTableError, Table
from packwatch.telemetry.twins import with_twins_doubted

__all__ = ["CycleLog", "TelemetryLog", "open_logs"]

_FRAME_DEVICE_ID = "pack"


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
        raise InputError("the input", "no log was given", "Name a file or a folder")
    with closing(Spill()) as clean_rows:
        with closing(Spill()) as raw_rows:
            intake = _Intake(description, Rejects(skip_bad_rows), raw_rows)
            frames = sum(isinstance(source, pd.DataFrame) for source in sources)
            for number, source in enumerate(sources, start=1):
                if isinstance(source, pd.DataFrame):
                    intake.add_frame(source, f"_{number}" if frames > 1 else "")
                elif not pass_over:
                    intake.add_paths([Path(source)])
            if pass_over:
                intake.add_paths([source for source in sources if isinstance(source, Path)])
            logs = intake.logs(clean_rows)
        yield logs


class _Intake:
    def __init__(self, description: PackDescription, rejects: Rejects, spill: Spill) -> None:
        self._description, self._rejects, self._spill = description, rejects, spill
        self._recogniser = Recogniser(description)
        self._telemetry: dict[str, list[Source]] = defaultdict(list)
        self._cycles: dict[str, list[CycleSource]] = defaultdict(list)
        self._passed_over: list[str] = []
        self._named_by_file: set[str] = set()

    def add_frame(self, frame: pd.DataFrame, suffix: str) -> None:
        table = frame_table(frame, f"data frame{suffix}", self._description.decimal)
        self._add_table(table, _FRAME_DEVICE_ID + suffix)

    def add_paths(self, paths: list[Path]) -> None:
        """Other files and sheets may lie beside the logs; they are passed over, and named."""
        refusals, found = [], False
        for file in (file for path in paths for file in find_files(path)):
            for table in open_tables(file, self._recogniser.knows, self._description):
                try:
                    if isinstance(table, NoTableError):
                        raise table
                    self._add_table(table, file.stem)
                    found = True
                except NoTableError as error:
                    refusals.append(error)
        if not found:
            raise next(iter(refusals), InputError(paths[0], "it is empty", "Export it again"))
        self._passed_over += [f"{error.place} was not read: {error.cause}." for error in refusals]

    def _add_table(self, table: Table, name: str) -> None:
        description, rejects = self._description, self._rejects
        if table.ours:
            # The description of the original would convert signs and units a second time.
            description = PackDescription(timezone=description.timezone)
        recogniser = Recogniser(description)
        with reading(table.place):
            table = with_lists_split(table, recogniser.may_be_list)
        layout = recogniser.layout(table)
        splitter = DeviceSplitter(layout, description.device_id or name)
        with reading(table.place):
            if layout.is_telemetry:
                collector = Collector(table, layout, description, self._spill)
                collector.collect(splitter, rejects)
                devices = list(collector.streams)
                if "device_id" not in layout.columns:
                    self._named_by_file.update(devices)
                for device_id, source in sources_of(table, layout, collector, description).items():
                    self._telemetry[device_id].append(source)
            else:
                tables = read_cycle_table(table, layout, description, splitter, rejects)
                devices = list(tables)
                for device_id, cycles in tables.items():
                    self._cycles[device_id].append(cycles)
        if not devices:
            reasons = [f" ({reason})" for reason in rejects.reasons(table.place)]
            cause = "it has no usable row" + "".join(reasons[:1])
            raise NoTableError(table.place, cause, "Check the export")
        rejects.adopt_strays({*self._telemetry, *self._cycles}, min(devices))

    def logs(self, spill: Spill) -> list[TelemetryLog | CycleLog]:
        logs: list[TelemetryLog | CycleLog] = []
        for device_id in sorted({*self._telemetry, *self._cycles}):
            sources, tables = self._telemetry.get(device_id), self._cycles.get(device_id)
            if sources and tables:
                cause = f"device {quoted(device_id)} has both telemetry and a cycle table"
                cure = 'Read them apart; in a workbook, set "sheet"'
                raise InputError(f"{sources[0].place} and {tables[0].place}", cause, cure)
            if sources:
                logs.append(assemble(device_id, sources, self._description, self._rejects, spill))
            elif tables:
                logs.append(assemble_cycles(device_id, tables, self._rejects))
        unnamed = [
            log
            for log in logs
            if isinstance(log, TelemetryLog) and log.device_id in self._named_by_file
        ]
        checked = {log.device_id: log for log in with_twins_doubted(unnamed)}
        logs = [checked.get(log.device_id, log) for log in logs]
        return [replace(log, assumptions=log.assumptions + self._passed_over) for log in logs]
