"""The gateway that the trials of behaviour share, with a pack for each of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.conformance.checks import TrialError
from packwatch.conformance.phrase import _
from packwatch.conformance.trials.gateway import Gateway, Line, pack_entry, running_gateway
from packwatch.conformance.trials.packs import (
    HEALTHY_DAYS,
    Script,
    capacity_ah,
    resistance_step,
    simulated,
)
from packwatch.conformance.trials.receiver import Receiver, receiving
from packwatch.conformance.trials.spoiling import copy_bundle
from packwatch.prediction.manifest import Manifest, verified_manifest

# Each pack's added resistance. The standard gives the three degrees no size, so these are ours.
ADDED_PCT = {"healthy": 0, "mild": 100, "moderate": 240, "severe": 600, "offline": 240, "silent": 0}
FAULTY_DAYS = 2
STALE_AFTER_S = 1.0
# Samples come thousands of times faster than life, and a slow answer is not the question here.
_PATIENT_TIMEOUT_S = 600.0


@dataclass
class Rig:
    gateway: Gateway
    receiver: Receiver
    bundle: Path  # a copy, which a trial may spoil
    manifest: Manifest
    _scripts: dict[str, Script] = field(default_factory=dict)
    _statuses: dict[str, Line] = field(default_factory=dict)

    def script(self, device_id: str) -> Script:
        if device_id not in self._scripts:
            faults = [resistance_step(added)] if (added := ADDED_PCT[device_id]) else []
            device = simulated(self.manifest.scope, faults=faults)
            self._scripts[device_id] = Script(device_id, device)
        return self._scripts[device_id]

    def after_a_week(self, device_id: str) -> Line:
        """The pack's status after its healthy days and its faulty ones, which are fed once."""
        if device_id not in self._statuses:
            if not self.gateway.feed(self.script(device_id).days(HEALTHY_DAYS + FAULTY_DAYS)):
                raise TrialError(_("The models did not answer every sample."))
            self._statuses[device_id] = self.gateway.pack(device_id)
        return self._statuses[device_id]


@contextmanager
def running_rig(bundle: Path) -> Iterator[Rig]:
    manifest = verified_manifest(bundle)
    nameplate_ah = capacity_ah(manifest.scope)
    packs = [pack_entry(name, nameplate_ah) for name in ADDED_PCT if name != "silent"]
    packs.append(pack_entry("silent", nameplate_ah, STALE_AFTER_S))
    with TemporaryDirectory(prefix="packwatch-") as scratch, receiving() as receiver:
        copy = Path(scratch) / "bundle"
        copy_bundle(bundle, copy)
        model = {"bundle": str(copy), "timeout_s": _PATIENT_TIMEOUT_S}
        outputs = {"event_url": receiver.url}
        with running_gateway(Path(scratch), packs, model=model, outputs=outputs) as gateway:
            yield Rig(gateway, receiver, copy, manifest)


def logged(*lines: Line | None) -> list[str]:
    """Events as they are quoted in the report."""
    return [line["evidence"] for line in lines if line]
