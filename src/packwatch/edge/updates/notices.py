"""The events that tell of a change in the slots, whoever made it."""

from collections.abc import Iterator

from packwatch.edge.updates.slots import Slots
from packwatch.release.manifest import ReleasedBundle
from packwatch.release.signing import key_id


def name_of(bundle: ReleasedBundle) -> str:
    return f"{bundle.bundle_number} (version {bundle.version})"


def notices(before: Slots, after: Slots) -> Iterator[tuple[str, str]]:
    """The kind and the evidence of each."""
    if before.manifest and after.manifest and {*before.manifest.keys} != {*after.manifest.keys}:
        trusted = ", ".join(map(key_id, after.manifest.keys))
        yield "keys_rotated", f"From now on only these keys are trusted: {trusted}."
    for left in filter(None, (before.active, before.shadow)):
        if left.bundle_sha256 in after.withdrawn:
            yield "model_withdrawn", f"{name_of(left)} has been withdrawn, and will not run again."
        elif rejection := after.rejection(left.bundle_sha256):
            yield "model_reverted", f"{name_of(left)} will not run again: {rejection.reason}."
    if after.active and after.sha256("active") != before.sha256("active"):
        terms = f", on probation for {after.trial.terms.hours:g} h" if after.trial else ""
        yield "model_activated", f"{name_of(after.active)} is the active model{terms}."
    elif after.active and before.trial and not after.trial:
        yield "probation_passed", f"{name_of(after.active)} has passed its probation."
    if after.shadow and after.sha256("shadow") != before.sha256("shadow"):
        yield "shadow_started", f"{name_of(after.shadow)} runs in shadow, and decides nothing."
