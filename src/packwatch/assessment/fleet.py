"""All devices of an assessment, read and assessed by the workers."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from packwatch.assessment.jobs import Assessed, Assessor, Job
from packwatch.assessment.saved import Saved, StateFolder
from packwatch.assessment.setup import Setup
from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256
from packwatch.core.locations import Location, scratch_folder
from packwatch.core.parallel import Workers
from packwatch.core.text import quoted
from packwatch.core.version import code_version
from packwatch.telemetry.file_reading import Reader
from packwatch.telemetry.fleet import DeviceRows, Fleet, Given, read_fleet
from packwatch.telemetry.schema import numbers_after


def _keep_one_kind(fleet: Fleet) -> None:
    """Telemetry and cycle tables cannot share a table of states."""

    def error(device: DeviceRows) -> InputError:
        of_cycles = device.kind == "cycles"
        own, others = ("a cycle table", "telemetry")[:: 1 if of_cycles else -1]
        cause = f"it is {own}, while {quoted(examples[not of_cycles])} is {others}"
        return InputError(device.place, cause, "Assess the two kinds apart")

    examples = {device.kind == "cycles": device.device_id for device in reversed(fleet.devices)}
    fleet.keep_alike(lambda device: device.kind == "cycles", error)


def _basis_sha256(setup: Setup) -> str:
    """Results are continued only under all that they were made with."""
    settings = [setup.description.model_dump(mode="json"), setup.profile.model_dump(mode="json")]
    curves = setup.cell_curves and asdict(setup.cell_curves)
    return content_sha256([settings, curves, setup.model and setup.model.sha256, code_version()])


def _within_reach(setup: Setup, workers: Workers) -> Setup:
    """A cluster gets a copy of the bundle, which may lie on this machine alone."""
    if not (setup.model and (workers.remote or setup.model.location.in_memory)):
        return setup
    copy = workers.scratch()
    setup.model.location.copy_folder_to(copy)
    return replace(setup, model=replace(setup.model, location=copy))


@dataclass(frozen=True)
class FleetRun:
    setup: Setup
    workers: Workers
    out: Location
    state: StateFolder | None
    progress: bool

    @property
    def _saved(self) -> Saved:
        return self.state.saved if self.state else Saved()

    def read(self, sources: Sequence[Given], skip_bad_rows: bool) -> Fleet:
        folder = self.state.files if self.state else self.workers.scratch()
        fleet = read_fleet(
            sources,
            Reader(self.setup.description, skip_bad_rows, folder, lasting=bool(self.state)),
            self.workers,
            earlier=self._saved.ledger,
            apart=[self.out, folder],
            label="Reading" if self.progress else None,
        )
        fleet.require_a_device()
        _keep_one_kind(fleet)
        fleet.keep_one_zone()
        first = fleet.devices[0]
        self.setup.capacity_ah(first.place, of_cycles=first.kind == "cycles")  # told only once
        return fleet

    def assessor(self, fleet: Fleet) -> Assessor:
        folder = fleet.devices[0].reader.folder
        if self.out.local and not (self.state or self.workers.remote):
            # Beside the results, a sole part need only be renamed.
            folder = self.workers.lasting(scratch_folder(self.out))
        probes = {*numbers_after("temp_c_", fleet.columns)}
        probes |= {probe for each in self._saved.devices.values() for probe in each.probes}
        basis_sha256 = _basis_sha256(self.setup) if self.state else None
        setup = _within_reach(self.setup, self.workers)
        return Assessor(setup, folder, sorted(probes), basis_sha256)

    def assess(self, fleet: Fleet, assessor: Assessor) -> dict[str, Assessed]:
        devices, saved = fleet.devices, self._saved
        jobs = [
            Job(it, saved.devices.get(it.device_id), saved.ledger.shares.get(it.device_id, []))
            for it in devices
        ]
        new = (share for it in devices for share in it.shares if share.origin in fleet.read)
        outcomes = self.workers.attempt_each(
            assessor.assess,
            jobs,
            [device.place for device in devices],
            "Assessing" if self.progress else None,
            size_bytes=sum(share.size_bytes for share in new),
        )
        done = fleet.take(devices, outcomes)
        fleet.require_a_device()
        for device in fleet.devices:
            done[device.device_id].result.summary["assumptions"] += device.notes
        return done

    def save(self, fleet: Fleet, done: dict[str, Assessed]) -> None:
        if self.state:
            ledger = fleet.ledger()
            devices = {
                name: it for name, it in self._saved.devices.items() if name in ledger.shares
            }
            devices |= {name: each.progress for name, each in done.items() if each.progress}
            self.state.commit(Saved(ledger=ledger, devices=devices))
