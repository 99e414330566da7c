"""Releases a bundle, then a bad copy of it, and only watches what becomes of each."""

import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from packwatch.conformance.checks import TrialError
from packwatch.conformance.drill.fleet import WHO, Site, create_hub, running_sites
from packwatch.conformance.drill.models import MODEL, register, register_crying_wolf
from packwatch.conformance.phrase import _
from packwatch.evaluation.verdict import Verdict
from packwatch.prediction.manifest import verified_manifest
from packwatch.release.audit import AuditEntry
from packwatch.release.fleet import FleetView, GatewayView, ReleaseView
from packwatch.server import operations
from packwatch.server.fleet_view import fleet_view
from packwatch.server.hub import Hub

Tell = Callable[[str], None]

_HOURS_AT_ONCE = 4
_LOOK_EVERY_S = 0.05
_PATIENCE_S = 900.0  # a first start compiles


def active_version(gateway: GatewayView) -> int | None:
    running = (m for m in gateway.models if m.state in ("running", "probation"))
    return next((model.version for model in running if model.role == "active"), None)


@dataclass(frozen=True)
class Drill:
    good: ReleaseView
    bad: ReleaseView | None  # None if the good one did not reach production
    ran_bad: list[str]  # the gateways on which it was the active model
    view: FleetView  # at the end
    audit: list[AuditEntry]

    @property
    def succeeded(self) -> bool:
        stages = self.good.stage, self.bad and self.bad.stage
        versions = {active_version(gateway) for gateway in self.view.gateways}
        restored = bool(self.ran_bad) and versions == {self.good.version}
        return restored and stages == ("full", "rolled_back")


class _Watch:
    """Feeds the gateways at the pace of their reports, and tells each change that it sees."""

    def __init__(self, hub: Hub, sites: list[Site], tell: Tell) -> None:
        self._hub, self._sites, self._tell = hub, sites, tell
        self.view = fleet_view(hub, MODEL)
        self.ran: dict[str, list[int | None]] = {site.name: [None] for site in sites}
        self._told = len(self.view.history)

    def look(self) -> FleetView:
        self.view = view = fleet_view(self._hub, MODEL)
        for entry in view.history[::-1][self._told :]:
            action = entry.action.replace("_", " ")
            self._tell(f"Version {entry.version}: {action}, by {entry.who}: {entry.why}")
        self._told = len(view.history)
        for gateway in view.gateways:
            ran = self.ran[gateway.gateway_id]
            if (version := active_version(gateway)) not in (None, ran[-1]):
                ran.append(version)
                self._tell(f"  Gateway {gateway.gateway_id} runs version {version}")
        return view

    def until(self, condition: Callable[[FleetView], bool]) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not condition(self.look()):
            for site in self._sites:
                site.gateway.require_alive()
            if time.monotonic() > deadline_s:
                raise TrialError(_("The gateways did not report in time."))
            time.sleep(_LOOK_EVERY_S)

    def settle(self) -> None:
        """Until each gateway has reported anew, with no model still loading."""
        since = self.look().time
        self.until(
            lambda view: all(
                gateway.last_report
                and gateway.last_report > since
                and all(model.state != "loading" for model in gateway.models)
                for gateway in view.gateways
            )
        )

    def feed(self) -> None:
        for site in self._sites:
            if site.script.is_over:
                raise TrialError(_("The release came to no end."))
            site.gateway.send(site.script.hours(_HOURS_AT_ONCE))
        self.settle()

    def release(self, version: int) -> ReleaseView:
        return next(each for each in self.view.releases if each.version == version)

    def follow(self, version: int) -> None:
        """To the end of its release, and until the gateways have had two polls to obey."""
        self.settle()
        while self.release(version).stage == "gray":
            self.feed()
        for _poll in range(3):
            self.settle()


def run_drill(
    bundle: Path,
    folder: Path,
    *,
    verdict: Verdict | None = None,
    limits: Mapping[str, Any] | None = None,
    tell: Tell = lambda text: None,
) -> Drill:
    """`folder` is replaced by a workspace. With no passing `verdict`, the drill stages one."""
    shutil.rmtree(folder, ignore_errors=True)
    hub, bad = create_hub(folder, limits or {}), None
    with running_sites(hub, verified_manifest(bundle).scope) as sites:
        watch, good = _Watch(hub, sites, tell), register(hub.registry, bundle, verdict)
        watch.feed()  # a gateway is in scope once its packs have shown their cells
        operations.start(hub, MODEL, good, WHO, "the pipeline's bundle")
        watch.follow(good)
        if watch.release(good).stage == "full":
            bad = register_crying_wolf(hub.registry, bundle)
            operations.start(hub, MODEL, bad, WHO, "a copy with an injected defect: it cries wolf")
            operations.advance(hub, MODEL, WHO, "in haste, so it reaches a gateway", "shadow")
            watch.follow(bad)
        watch.until(lambda view: all(e.in_registry for e in view.history if e.version))
    return Drill(
        good=watch.release(good),
        bad=watch.release(bad) if bad else None,
        ran_bad=[name for name, versions in watch.ran.items() if bad and bad in versions],
        view=watch.view,
        audit=hub.registry.history(MODEL),
    )
