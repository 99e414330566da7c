"""From a signed manifest to the slots: admit, fetch, self-test, commit.

Every step can be repeated. After a crash the same manifest takes the update up where it was left.
"""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Protocol

from packwatch.core.errors import InputError
from packwatch.edge.models.process import ModelError, Started, start_models
from packwatch.edge.site import Gateway
from packwatch.edge.updates.admission import (
    KnownPack,
    admitted_manifest,
    check_bundle,
    check_unexpired,
)
from packwatch.edge.updates.shelf import Shelf, Source
from packwatch.edge.updates.slots import Slots
from packwatch.release.manifest import ReleasedBundle, ReleaseManifest
from packwatch.release.reports import Role

ROLES: tuple[Role, ...] = ("active", "shadow")

# Once may be the machine's fault, such as a lack of memory.
_DEATHS_TO_REFUSE = 3


class Follower(Protocol):
    """Whoever runs what the slots name."""

    def commit(self, change: Callable[[Slots], Slots], started: Started | None = None) -> Slots:
        """Change the slots. `started` has passed the self-test, and is the follower's to end."""

    def repaired(self, sha256: str) -> None: ...


class Installer:
    def __init__(
        self,
        gateway: Gateway,
        packs: Callable[[], list[KnownPack]],
        follower: Follower,
        stopping: threading.Event,
    ) -> None:
        self._settings, self._model = gateway.update_settings(), gateway.site.model
        self._shelf = Shelf(gateway.updates_folder)
        self._packs, self._follower, self._stopping = packs, follower, stopping
        self._deaths: Counter[str] = Counter()

    def accept(self, envelope: bytes, place: str) -> ReleaseManifest:
        """Raises InputError, and changes nothing, unless the manifest may be followed."""

        def accepting(slots: Slots) -> Slots:
            manifest = admitted_manifest(envelope, slots, self._settings, place)
            return slots.accepting(manifest, self._settings.public_keys)

        manifest = self._follower.commit(accepting).manifest
        assert manifest is not None
        return manifest

    def install(self, manifest: ReleaseManifest, role: Role, source: Source) -> None:
        """InputError means that the bundle is refused; any other, that it can be tried again."""
        with self._shelf.installing():
            try:
                if bundle := getattr(manifest, role):
                    self._install(manifest, role, bundle, source)
            finally:
                self._shelf.tidy()

    def _install(
        self, manifest: ReleaseManifest, role: Role, bundle: ReleasedBundle, source: Source
    ) -> None:
        slots = self._shelf.read()
        if slots.sha256(role) == bundle.bundle_sha256:
            if self._shelf.fetch(bundle, source):
                self._follower.repaired(bundle.bundle_sha256)
            return
        check_bundle(bundle, slots, self._settings, self._packs())
        self._shelf.fetch(bundle, source)

        def switching(slots: Slots) -> Slots:
            if not slots.manifest or slots.manifest.sequence != manifest.sequence:
                raise InterruptedError("a newer release has arrived meanwhile")
            # Minutes may have passed, and a pack may have shown its cells only now.
            try:
                check_unexpired(slots.manifest, "the release")
            except InputError as error:  # no fault of the bundle's
                raise InterruptedError(str(error)) from None
            check_bundle(bundle, slots, self._settings, self._packs())
            if role == "shadow":
                return slots.changed(shadow=bundle)
            return slots.activating(bundle, manifest.probation)

        self._follower.commit(switching, self._self_tested(bundle))

    def _self_tested(self, bundle: ReleasedBundle) -> Started:
        try:
            started = start_models(self._model, self._shelf.ref(bundle), self._stopping)
            with ExitStack() as unless_sound:
                unless_sound.callback(started.process.end)
                started.process.check()
                if started.ready.bundle_problem is None:
                    unless_sound.pop_all()
                    return started
                reason = started.ready.bundle_problem
        except ModelError as error:
            self._deaths[bundle.bundle_sha256] += 1
            reason = f"the self-test: {error}"
            # One that has run here is not to blame, and may be the model to fall back on.
            slots = self._shelf.read()
            has_run = bundle.bundle_sha256 in (slots.sha256("active"), slots.sha256("previous"))
            too_few = self._deaths[bundle.bundle_sha256] < _DEATHS_TO_REFUSE
            if self._stopping.is_set() or has_run or too_few:
                raise ModelError(reason) from None
        self._follower.commit(lambda slots: slots.rejecting(bundle, "refused", reason))
        raise InputError(bundle.bundle_number, reason, "This gateway will not run it")
