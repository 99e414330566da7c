"""The `logs` source: the user's logs, with what they know about each device."""

import atexit
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import call
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field

from packwatch.core.errors import InputError
from packwatch.core.locations import scratch_folder, unique_name
from packwatch.core.parallel import Workers, all_results, spread
from packwatch.core.settings import Settings, load_settings
from packwatch.core.text import quoted
from packwatch.datasets.device import UNSPECIFIED_DUTY, Device, DeviceJob, Source
from packwatch.datasets.from_logs import device_from_log
from packwatch.datasets.own import records
from packwatch.datasets.own.truth import with_ageing, with_faults
from packwatch.protection.profile import load_profile, site_file, with_site_file
from packwatch.telemetry.cell_file import load_cell_curves
from packwatch.telemetry.file_reading import Reader
from packwatch.telemetry.fleet import DeviceRows, read_fleet
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.tables.files import table_paths
from packwatch.telemetry.tables.format import TableFormat

_RECORDS = ("devices", "capacity_tests", "fault_labels")
_NO_NAMEPLATE = 0.0


class LogGroup(Settings):
    """Logs that share a pack description."""

    path: Path
    pack: Path | None = None
    site: str | None = None
    duty: str = Field(UNSPECIFIED_DUTY, min_length=1)
    # "folder": each folder within `path` is one device, named after it.
    device_from: Literal["file", "folder"] = "file"
    skip_bad_rows: bool = False

    def description(self) -> PackDescription:
        return load_settings(PackDescription, self.pack) if self.pack else PackDescription()

    def described_files(self) -> list[Path]:
        """Those that the pack description names."""
        if self.pack is None:
            return []
        description, folder = self.description(), self.pack.parent
        cell_file = folder / description.cell_model if description.cell_model else None
        return [file for file in (cell_file, site_file(description.protection, folder)) if file]

    def facts(self) -> dict[str, Any]:
        """Fields of `DeviceInfo`. A dataset holds what those files say, and stands alone."""
        facts: dict[str, Any] = {"site": self.site, "duty": self.duty}
        if self.pack:
            description, folder = self.description(), self.pack.parent
            chemistry, protection = description.chemistry, description.protection
            load_profile(chemistry, protection, f"{self.pack}, protection", folder)
            facts["protection"] = with_site_file(protection, folder)
            if description.cell_model:
                facts["cell_curves"] = load_cell_curves(folder / description.cell_model, chemistry)
        return facts

    def parts(self, others: set[Path]) -> Iterator[tuple[list[Path], str | None]]:
        """The files that are read together, less `others`, and the name of their device."""
        paths = [path for path in table_paths(self.path) if path.resolve() not in others]
        if not paths:
            raise InputError(self.path, "it holds no log", "Check the path")
        if self.device_from == "file":
            yield paths, None
            return
        folders: dict[str, list[Path]] = {}
        for path in paths:
            if self.path in (path, path.parent):
                cause = "it lies in no device's folder, though device_from is folder"
                raise InputError(path, cause, "Move it into one")
            folders.setdefault(path.relative_to(self.path).parts[0], []).append(path)
        yield from ((files, name) for name, files in folders.items())


@dataclass(frozen=True)
class _Read:
    """A device whose table waits on disk, so that a fleet need not fit in memory."""

    device: Device
    table_file: Path
    group: LogGroup
    timezone: str | None


def _store(
    scratch: Path, group: LogGroup, known: dict[str, Any], log: TelemetryLog | CycleLog
) -> _Read:
    description = group.description()
    capacity_ah = description.capacity_ah or _NO_NAMEPLATE
    device = device_from_log(log, description, capacity_ah=capacity_ah, **known)
    file = scratch / unique_name()
    device.table.to_parquet(file)
    empty = replace(device, table=pd.DataFrame(), truth=pd.DataFrame())
    return _Read(empty, file, group, description.timezone)


def _read_device(store: Callable[[TelemetryLog | CycleLog], _Read], device: DeviceRows) -> _Read:
    with device.log() as log:
        return store(replace(log, assumptions=[*log.assumptions, *device.notes]))


def _read_folder(
    store: Callable[[TelemetryLog | CycleLog], _Read], group: LogGroup, paths: list[Path], name: str
) -> _Read:
    named = group.description().model_copy(update={"device_id": name})
    with open_logs(paths, named, skip_bad_rows=group.skip_bad_rows, pass_over=True) as logs:
        if len(logs) > 1:
            cause = f"the folder {quoted(name)} holds {len(logs)} devices"
            raise InputError(group.path, cause, "Leave out device_from")
        return store(replace(logs[0], device_id=name))


def _finish(
    read: _Read,
    entry: records.DeviceEntry | None,
    tests: list[records.CapacityTest],
    labels: list[records.LabelEntry] | None,
) -> Device:
    info = read.device.info.model_copy(update=entry.facts if entry else {})
    if info.capacity_ah == _NO_NAMEPLATE:
        cause = f"device {quoted(info.device_id)} has no nameplate capacity"
        cure = 'Set capacity_ah in a description named by "pack", or in the table "devices"'
        raise InputError(read.group.path, cause, cure)
    device = replace(read.device, info=info, table=pd.read_parquet(read.table_file))
    device = with_ageing(device, tests, entry.cycles_before if entry else 0, read.timezone)
    return device if labels is None else with_faults(device, labels, read.timezone)


class OwnLogs(Settings):
    type: Literal["logs"]
    logs: list[LogGroup] = Field(min_length=1)
    source: Source = "field"
    credit: str = Field("The operator's own logs.", min_length=1)
    devices: Path | None = None
    capacity_tests: Path | None = None
    fault_labels: Path | None = None
    # What a device is that `fault_labels` does not name.
    unlisted_devices: Literal["healthy", "unlabelled"] = "healthy"
    # How the three tables are written, where they do not show it.
    table_format: TableFormat = TableFormat()

    def within(self, root: Path) -> Self:
        """With every path taken from `root`."""

        def placed(settings: Settings, *names: str) -> dict[str, Path]:
            paths = {name: getattr(settings, name) for name in names}
            return {name: root / path.expanduser() for name, path in paths.items() if path}

        logs = [group.model_copy(update=placed(group, "path", "pack")) for group in self.logs]
        return self.model_copy(update={"logs": logs, **placed(self, *_RECORDS)})

    def _record_files(self) -> list[Path]:
        return [path for name in _RECORDS if (path := getattr(self, name))]

    def _named_paths(self) -> list[Path]:
        named = [path for group in self.logs for path in (group.path, group.pack) if path]
        return [*named, *self._record_files()]

    def keep_apart_from(self, *built: Path) -> None:
        """A run replaces the folders that it builds, and must not read what it wrote."""
        for path, folder in product(self._named_paths(), built):
            ours, theirs = folder.resolve(), path.resolve()
            if theirs.is_relative_to(ours) or ours.is_relative_to(theirs):
                cause = f"it overlaps {folder}, which each run replaces"
                raise InputError(path, cause, "Keep your files in a folder of their own")

    def input_files(self) -> list[Path]:
        named = [file for path in self._named_paths() for file in table_paths(path)]
        return [*named, *(file for group in self.logs for file in group.described_files())]

    def _rows(
        self, path: Path | None, read: Callable[[Path, TableFormat], Iterator[records.Row]]
    ) -> list[records.Row]:
        return list(read(path, self.table_format)) if path else []

    def _read_logs(self, scratch: Path, workers: Workers) -> list[_Read]:
        """Every device is tried, and one that fails stops the build."""
        others = {path.resolve() for path in self._record_files()}
        tasks: list[Callable[[], _Read]] = []
        names, failures = [], []
        for group in self.logs:
            store = partial(_store, scratch, group, {"source": self.source, **group.facts()})
            for paths, name in group.parts(others):
                if name:
                    tasks.append(partial(_read_folder, store, group, paths, name))
                    names.append(f"device {quoted(name)}")
                    continue
                reader = Reader(group.description(), group.skip_bad_rows, workers.scratch())
                fleet = read_fleet(paths, reader, workers, pass_over=group.path.is_dir())
                failures += [failure.error() for failure in fleet.failures]
                tasks += [partial(_read_device, store, device) for device in fleet.devices]
                names += [device.place for device in fleet.devices]
        outcomes = workers.attempt_each(call, tasks, names, "Reading devices")
        return all_results([*failures, *outcomes], "Reading devices")

    def jobs(self, seed: int) -> list[DeviceJob]:
        entries = self._rows(self.devices, records.read_devices)
        tests = self._rows(self.capacity_tests, records.read_capacity_tests)
        labels = self._rows(self.fault_labels, records.read_fault_labels)
        with spread() as workers:
            # Only reading the logs shows which devices they hold. The jobs outlive this call.
            lasting = ExitStack()
            atexit.register(lasting.close)
            scratch = lasting.enter_context(scratch_folder(workers.shared))
            reads = self._read_logs(Path(scratch.address), workers)
        names = {read.device.info.device_id for read in reads}
        entries_of, tests_of = records.by_device(entries, names), records.by_device(tests, names)
        labels_of = records.by_device(labels, names)
        unlisted_are_healthy = self.fault_labels is not None and self.unlisted_devices == "healthy"
        jobs: list[DeviceJob] = []
        for read in reads:
            name = read.device.info.device_id
            for again in entries_of.get(name, [])[1:]:
                raise InputError(again.place, f"{quoted(name)} is listed twice", "Keep one row")
            entry = next(iter(entries_of.get(name, [])), None)
            own_labels = labels_of.get(name, [] if unlisted_are_healthy else None)
            jobs.append(partial(_finish, read, entry, tests_of.get(name, []), own_labels))
        return jobs
