"""The first half of reading: one file or frame, parsed into a source for each of its devices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from packwatch.core.errors import InputError, first_of
from packwatch.core.locations import Location
from packwatch.core.settings import Record
from packwatch.core.text import quoted
from packwatch.telemetry.collecting import Collector
from packwatch.telemetry.cycle_tables import CycleSource, read_cycle_table
from packwatch.telemetry.devices import DeviceSplitter
from packwatch.telemetry.layout import Recogniser
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.rejects import Rejects
from packwatch.telemetry.sources import Source, sources_of
from packwatch.telemetry.spill import Spill
from packwatch.telemetry.tables.columnar import frame_table
from packwatch.telemetry.tables.files import reading, unpacked
from packwatch.telemetry.tables.lists import with_lists_split
from packwatch.telemetry.tables.opening import open_tables
from packwatch.telemetry.tables.table import NoTableError, Table

AnySource = Source | CycleSource


class Failure(Record):
    """Why a device has no result, or a file was not read."""

    device_id: str | None  # None: the file could not be read far enough to tell
    place: str
    cause: str
    cure: str

    @classmethod
    def of(cls, device_id: str | None, error: InputError) -> Self:
        return cls(device_id=device_id, place=error.place, cause=error.cause, cure=error.cure)

    def error(self) -> InputError:
        return InputError(self.place, self.cause, self.cure)


def lacking(failures: Sequence[Failure]) -> str:
    """What the results lack, and why."""
    lines = [
        str(it.error())
        if it.device_id is None or quoted(it.device_id) in it.place
        else f"device {quoted(it.device_id)}: {it.error()}"
        for it in failures
    ]
    return "\n  ".join(["Some of the input has no result.", *first_of(lines)])


class NamedFrame(NamedTuple):
    frame: pd.DataFrame
    suffix: str  # tells it from the other frames


def numbered_frames(given: Sequence[object]) -> dict[int, NamedFrame]:
    """By their positions among all that was given."""
    frames = {at: each for at, each in enumerate(given) if isinstance(each, pd.DataFrame)}
    return {at: NamedFrame(each, f"_{at + 1}" * (len(frames) > 1)) for at, each in frames.items()}


class Found(NamedTuple):
    device_id: str
    source: AnySource
    named_by_file: bool


@dataclass
class Intake:
    description: PackDescription
    skip_bad_rows: bool
    spill: Spill
    found: list[Found] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    # Other files and sheets may lie beside the logs; they are passed over, and named.
    refusals: list[Failure] = field(default_factory=list)

    def add_frame(self, named: NamedFrame) -> None:
        try:
            table = frame_table(named.frame, f"data frame{named.suffix}", self.description.decimal)
            self._add_table(table, f"pack{named.suffix}")
        except InputError as error:
            self.failures.append(Failure.of(None, error))

    def add_file(self, path: Path, location: Location) -> None:
        knows = Recogniser(self.description).knows
        try:
            for file in unpacked(path, location):
                self._add_tables(open_tables(file, knows, self.description), file.stem)
        except InputError as error:
            self.failures.append(Failure.of(None, error))

    def _add_tables(self, tables: Iterable[Table | NoTableError], name: str) -> None:
        try:
            for table in tables:
                try:
                    if isinstance(table, NoTableError):
                        raise table
                    self._add_table(table, name)
                except NoTableError as error:
                    self.refusals.append(Failure.of(None, error))
        except InputError as error:
            self.failures.append(Failure.of(None, error))

    def _add_table(self, table: Table, name: str) -> None:
        description = self.description
        if table.ours:
            # The description of the original would convert signs and units a second time.
            description = PackDescription(timezone=description.timezone)
        recogniser = Recogniser(description)
        with reading(table.place):
            table = with_lists_split(table, recogniser.may_be_list)
        layout = recogniser.layout(table)
        splitter = DeviceSplitter(layout, description.device_id or name)
        shared = "device_id" in layout.columns
        rejects = Rejects(self.skip_bad_rows, shared=shared)
        sources: dict[str, AnySource] = {}
        try:
            with reading(table.place):
                if layout.is_telemetry:
                    collector = Collector(table, layout, description, self.spill)
                    collector.collect(splitter, rejects)
                    sources |= sources_of(table, layout, collector, description, rejects)
                else:
                    sources |= read_cycle_table(table, layout, description, splitter, rejects)
            if not sources:
                reasons = [f" ({reason})" for reason in rejects.reasons()]
                cause = "it has no usable row" + "".join(reasons[:1])
                raise NoTableError(table.place, cause, "Check the export")
        except InputError as error:
            self.failures += [Failure.of(*each) for each in rejects.failures.items()]
            if not isinstance(error, NoTableError):
                self.failures.append(Failure.of(None if shared else splitter.default_id, error))
            elif ownerless := rejects.first_ownerless():
                self.failures.append(Failure.of(None, ownerless))
            elif not rejects.failures:
                raise
            return
        rejects.settle(sources)
        self.failures += [Failure.of(*each) for each in rejects.failures.items()]
        self.found += [
            Found(device_id, replace(source, rejected=rejects.by_device[device_id]), not shared)
            for device_id, source in sources.items()
            if device_id not in rejects.failures
        ]


def nothing_found(place: str, refusals: Sequence[Failure]) -> Failure:
    """Of a path that was named, and holds no log."""
    empty = Failure(device_id=None, place=place, cause="it is empty", cure="Export it again")
    return next(iter(refusals), empty)


def passed_over(refusals: Iterable[Failure]) -> list[str]:
    return [f"{refusal.place} was not read: {refusal.cause}." for refusal in refusals]
