"""What a worker does for one device: assess it, from where an earlier run left off if it can."""

import json
from contextlib import closing, suppress
from dataclasses import dataclass, field

from packwatch.assessment.devices import DeviceResult, TelemetryRun, assess_cycles
from packwatch.assessment.parts import Part, PartWriter
from packwatch.assessment.saved import Checkpoint, Progress
from packwatch.assessment.setup import Setup
from packwatch.core.arrays import NS_PER_H
from packwatch.core.blobs import Blob
from packwatch.core.errors import InputError
from packwatch.core.locations import Location
from packwatch.core.state import State, state_from_bytes, state_to_bytes
from packwatch.report.assessment.incidents import incidents_of
from packwatch.report.assessment.readings import (
    MOST_PLOTTED_INCIDENTS,
    Trace,
    Window,
    read_traces,
    window_of,
)
from packwatch.telemetry.fleet import DeviceRows
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.revisions import first_change_ns
from packwatch.telemetry.shares import Share

# Exports overlap and rows come late, so checkpoints lie this far before a log's last hour,
_HOURS_BACK, _HOURS_BACK_AT_FIRST = (1,), (1, 49)
# and those of the last runs are kept.
_MOST_CHECKPOINTS = 8


@dataclass(frozen=True)
class Job:
    device: DeviceRows
    earlier: Progress | None = None
    earlier_shares: list[Share] = field(default_factory=list)


@dataclass(frozen=True)
class Assessed:
    result: DeviceResult
    probes: list[int]
    states: list[Part]
    cells: list[Part]
    progress: Progress | None = None
    # For the report's plots, if the rows were at hand and so cannot be read again.
    traces: dict[Window, Trace] = field(default_factory=dict)


@dataclass(frozen=True)
class _Start:
    """What still holds of an earlier run."""

    earlier: Progress
    result: DeviceResult
    checkpoints: list[Checkpoint]
    state: State  # of the last of them


def _spans(shares: list[Share]) -> set[tuple[str, int]]:
    return {(share.rows_name, share.until) for share in shares}


def _traces(log: TelemetryLog | CycleLog, result: DeviceResult) -> dict[Window, Trace]:
    shown = incidents_of(result.events)[:MOST_PLOTTED_INCIDENTS]
    windows = [window_of(each, result.summary["data_quality"]) for each in shown]
    return read_traces(log, windows) if isinstance(log, TelemetryLog) else {}


@dataclass(frozen=True)
class Assessor:
    setup: Setup
    folder: Location  # for the parts, and the state
    probes: list[int]  # that the fleet's table is expected to have
    basis_sha256: str | None  # None: no state is kept
    plots: bool = False

    def assess(self, job: Job) -> Assessed:
        earlier, start = job.earlier, None
        if earlier and earlier.basis_sha256 == self.basis_sha256:
            with suppress(InputError):  # results that are damaged are made again from the rows
                for part in (*earlier.states, *earlier.cells):
                    part.check(self.folder)
                result = DeviceResult(**json.loads(earlier.result.read(self.folder)))
                if _spans(job.earlier_shares) == _spans(job.device.shares):
                    return Assessed(result, earlier.probes, earlier.states, earlier.cells, earlier)
                start = self._start(job, earlier, result)
        return self._assess_from(job.device, start)

    def _start(self, job: Job, earlier: Progress, result: DeviceResult) -> _Start | None:
        change_ns = first_change_ns(job.earlier_shares, job.device.shares, self.folder)
        if valid := [it for it in earlier.checkpoints if it.next_ns < change_ns]:
            state = state_from_bytes(valid[-1].state.read(self.folder))
            return _Start(earlier, result, valid, state)
        return None

    def _cuts_ns(self, device: DeviceRows, start: _Start | None) -> list[int]:
        if not self.basis_sha256 or device.kind == "cycles":
            return []
        hours_back = _HOURS_BACK if start else _HOURS_BACK_AT_FIRST
        return [(device.last // NS_PER_H - hours) * NS_PER_H for hours in hours_back]

    def _assess_from(self, device: DeviceRows, start: _Start | None) -> Assessed:
        lasting = self.basis_sha256 is not None
        with (
            device.log(start.state["log"] if start else None, self._cuts_ns(device, start)) as log,
            closing(PartWriter(self.folder, lasting=lasting)) as states,
            closing(PartWriter(self.folder, lasting=lasting)) as cells,
        ):
            if isinstance(log, CycleLog):
                result, probes, checkpoints = assess_cycles(log, self.setup, states), [], []
            else:
                run = TelemetryRun(log, self.setup, states, cells, self.probes)
                checkpoints = self._follow(log, run, start if log.resumed else None)
                result, probes = run.result(), list(log.probe_numbers)
            states_parts, cells_parts = states.finish(), cells.finish()
            traces = _traces(log, result) if self.plots and device.at_hand else {}
        if not self.basis_sha256:
            return Assessed(result, probes, states_parts, cells_parts, traces=traces)
        progress = Progress(
            basis_sha256=self.basis_sha256,
            probes=probes,
            states=states_parts,
            cells=cells_parts,
            result=Blob.write(self.folder, json.dumps(vars(result)).encode(), ".json"),
            checkpoints=checkpoints[-_MOST_CHECKPOINTS:],
        )
        return Assessed(result, probes, states_parts, cells_parts, progress)

    def _follow(
        self, log: TelemetryLog, run: TelemetryRun, start: _Start | None
    ) -> list[Checkpoint]:
        checkpoints = [*start.checkpoints] if start else []
        if start:
            run.restore(start.state["run"], start.result.events[: checkpoints[-1].events])
            run.states.keep(start.earlier.states, checkpoints[-1].states_rows)
            run.cells.keep(start.earlier.cells, checkpoints[-1].cells_rows)
        bookmarks = {bookmark.rows: bookmark for bookmark in log.bookmarks}
        for samples in log.chunks():
            if bookmark := bookmarks.get(run.states.rows):
                state = state_to_bytes({"log": bookmark.state, "run": run.state()})
                checkpoint = Checkpoint(
                    next_ns=bookmark.next_ns,
                    state=Blob.write(self.folder, state, ".state"),
                    states_rows=run.states.rows,
                    cells_rows=run.cells.rows,
                    events=len(run.events),
                )
                checkpoints.append(checkpoint)
            run.add(samples)
        return checkpoints
