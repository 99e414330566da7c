"""The threads that talk to the server. Whatever becomes of them, protection and models go on."""

import random
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from http import HTTPStatus

from packwatch.core.errors import InputError
from packwatch.edge.outputs.outbox import deliver_until
from packwatch.edge.runtime import Runtime
from packwatch.edge.site import Gateway
from packwatch.edge.status import Status
from packwatch.edge.troubles import back_off_s, cause_of
from packwatch.edge.updates.client import Client, ServerError
from packwatch.edge.updates.installer import ROLES, Installer
from packwatch.edge.updates.keeper import FAILURE, Keeper
from packwatch.edge.updates.ledger import Key
from packwatch.edge.updates.reporting import (
    Standing,
    gateway_report,
    known_packs,
    slots_status,
    standings,
)
from packwatch.release.manifest import ReleaseManifest
from packwatch.release.reports import GatewayReport, ModelCounts, Role

OUTBOX = "server"
REFUSED = "update_refused"

# Gateways that start together, as after a power cut, drift apart.
_LEAST_SHARE_OF_PERIOD = 0.9
# Sent again, such a report would be refused again, and hold up all later ones.
_BAD_REPORT = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, 422)
_GOES_ON = "Protection and the present model go on."


class Updater:
    def __init__(self, gateway: Gateway, runtime: Runtime, stopping: threading.Event) -> None:
        self._gateway, self._runtime, self._stopping = gateway, runtime, stopping
        self._settings = gateway.update_settings()
        self._keeper, self._client = Keeper(gateway, runtime), Client(gateway)
        self._installer = Installer(gateway, lambda: known_packs(runtime), self._keeper, stopping)
        # Why a bundle that the manifest names is not in its slot.
        self._setbacks: dict[Key, Standing] = {}
        self._unsent: GatewayReport | None = None
        self._has_reported = threading.Event()
        self._last_contact: dict[str, str | None] = {"poll": None, "report": None}
        if runtime.models:
            runtime.models.supervisor = self._keeper

    def start(self) -> None:
        jobs: list[Callable[[], None]] = []
        if self._runtime.models:
            jobs.append(lambda: self._keeper.run(self._stopping))
        if self._settings.server:
            jobs += [self._report_until_stopped, self._deliver_until_stopped]
            jobs += [self._poll_until_stopped] if self._runtime.models else []
        for job in jobs:
            threading.Thread(target=job, name="updates", daemon=True).start()

    def save(self) -> None:
        """At a stop, so that a verdict of the last moment is not forgotten."""
        if self._keeper.has_read.is_set():
            self._keeper.tick()

    def status(self) -> Status:
        ledger, shadow = self._keeper.ledger, self._keeper.shadow
        return {
            "server": self._settings.server,
            **{f"last_{name}": moment for name, moment in self._last_contact.items()},
            **slots_status(self._keeper.slots, self._settings),
            "shadow_pid": shadow.pid if shadow else None,
            "models": [
                {
                    "role": key[0],
                    "bundle_sha256": key[1],
                    **standing._asdict(),
                    "counts": ledger.total(key).model_dump(),
                }
                for key, standing in self._standings().items()
            ],
        }

    def _standings(self) -> dict[Key, Standing]:
        return standings(self._keeper, self._setbacks) if self._runtime.models else {}

    def _deliver_until_stopped(self) -> None:
        folder, send = self._gateway.state_folder, self._client.send_events
        deliver_until(self._stopping, folder, OUTBOX, send, self._runtime)

    def _report_until_stopped(self) -> None:
        if self._runtime.models:
            self._keeper.has_read.wait()
        self._repeat("report", self._report, self._keeper.news)

    def _poll_until_stopped(self) -> None:
        self._has_reported.wait()  # the server chooses by the packs that it knows of
        self._repeat("poll", self._poll, threading.Event())

    def _repeat(self, name: str, work: Callable[[], None], wake: threading.Event) -> None:
        failures, period_s = 0, self._settings.poll_s
        while not self._stopping.is_set():
            wake.clear()
            try:
                work()
                failures = 0
                self._last_contact[name] = datetime.now(UTC).isoformat(timespec="seconds")
                self._runtime.resolve(FAILURE, name, f"A {name} has gone through again.")
            except Exception as error:  # whatever the outage, it is tried again
                failures += 1
                if not self._stopping.is_set():
                    evidence = f"A {name} has failed: {cause_of(error)}."
                    self._runtime.report(FAILURE, name, evidence, f"{_GOES_ON} It is tried again.")
            pause_s = back_off_s(failures, period_s) if failures else period_s
            wake.wait(pause_s * random.uniform(_LEAST_SHARE_OF_PERIOD, 1))

    def _report(self) -> None:
        try:
            # One that may have arrived goes again under the same id, so nothing counts twice.
            if self._unsent:
                self._client.send_report(self._unsent)
            counts, slots = self._keeper.ledger.take(), self._keeper.slots
            self._unsent = gateway_report(self._runtime, slots, self._standings(), counts)
            self._client.send_report(self._unsent)
            self._unsent = None
        except ServerError as error:
            if error.status in _BAD_REPORT:
                self._unsent = None
            raise
        finally:
            self._has_reported.set()

    def _poll(self) -> None:
        if (envelope := self._client.manifest()) is None:
            return
        held = self._keeper.slots.manifest
        try:
            manifest = self._installer.accept(envelope, "the server's manifest")
        except InputError as error:
            self._refuse("manifest", error)
            return
        self._runtime.resolve(REFUSED, "manifest", "A manifest has been accepted.")
        if not held or held.sequence != manifest.sequence:
            self._keeper.news.set()
        for role in ROLES:
            self._install(manifest, role)

    def _install(self, manifest: ReleaseManifest, role: Role) -> None:
        bundle = getattr(manifest, role)
        key: Key = role, bundle and bundle.bundle_sha256
        try:
            self._installer.install(manifest, role, self._client.bundle_file)
        except InputError as error:
            earlier = self._setbacks.get(key)
            self._setbacks[key] = Standing("refused", f"{error.place}: {error.cause}")
            rejection = self._keeper.slots.rejection(bundle.bundle_sha256) if bundle else None
            ran = rejection is not None and rejection.state == "reverted"
            if not ran and (earlier is None or earlier.state != "refused"):
                self._keeper.ledger.add(key, ModelCounts(load_failures=1))
                self._keeper.news.set()
            self._refuse(role, error)
        except Exception as error:
            self._setbacks[key] = Standing("loading", cause_of(error))
            raise
        else:
            self._setbacks.pop(key, None)
            self._runtime.resolve(REFUSED, role, "The gateway runs what the manifest names.")

    def _refuse(self, subject: str, error: InputError) -> None:
        evidence = f"Refused {error.place}: {error.cause.rstrip('.')}."
        told = self._runtime.conditions.get((REFUSED, subject))
        if told and told.evidence != evidence:
            self._runtime.resolve(REFUSED, subject, "Another refusal has taken its place.")
        self._runtime.report(REFUSED, subject, evidence, f"{_GOES_ON} {error.cure}.")
