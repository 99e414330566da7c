"""The fleet page of `packwatch serve`: what needs attention, and how the releases stand."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from packwatch.core.events import ACTIONS
from packwatch.core.language import Language
from packwatch.release.fleet import CHECK_TITLES, FleetView, GatewayView
from packwatch.release.reports import OpenIncident, PackReport
from packwatch.report.pages import render
from packwatch.report.retelling import retell
from packwatch.report.terms import incident_title, term, tone
from packwatch.report.words import Words

# Most urgent first. A pack that is not heard from may be in any state, so it is never "normal".
STATUSES = ("stop", "no_data", "derate", "monitor", "replace", "normal")
_GATEWAY_STATES = ("silent", "never_seen", "online", "revoked")


@dataclass(frozen=True)
class PackRow:
    gateway: GatewayView
    pack: PackReport

    @property
    def is_current(self) -> bool:
        return self.pack.fresh and self.gateway.state == "online"

    @property
    def incidents(self) -> list[OpenIncident]:
        return sorted(self.pack.incidents, key=lambda each: -ACTIONS.index(each.action))

    @property
    def status(self) -> str:
        holds = {
            self.pack.action: self.pack.action != "monitor" or bool(self.pack.incidents),
            "no_data": not self.is_current,
            "replace": self.pack.health_grade == "replace",
        }
        return next((status for status in STATUSES if holds.get(status)), "normal")


def _urgency(row: PackRow) -> tuple[int, int, float]:
    soh_pct = float("inf") if row.pack.soh_pct is None else row.pack.soh_pct
    return STATUSES.index(row.status), -len(row.pack.incidents), soh_pct


def _troubled_first(gateway: GatewayView) -> tuple[int, bool]:
    failed = any(model.state in ("refused", "reverted") for model in gateway.models)
    return _GATEWAY_STATES.index(gateway.state), not failed


def _clock(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}"


def fleet_page(view: FleetView, lang: Language) -> str:
    _ = Words(lang, "fleet", "terms")
    live = [gateway for gateway in view.gateways if gateway.state != "revoked"]
    rows = sorted((PackRow(each, pack) for each in live for pack in each.packs), key=_urgency)
    return render(
        "fleet.html",
        _,
        view=view,
        rows=rows,
        needy=[row for row in rows if row.status != "normal"],
        incidents=[(row, incident) for row in rows for incident in row.incidents],
        gateways=sorted(view.gateways, key=_troubled_first),
        online=sum(gateway.state == "online" for gateway in live),
        enrolled=len(live),
        check_titles=CHECK_TITLES,
        clock=_clock,
        tone=tone,
        term=partial(term, _),
        retell=partial(retell, lang=lang),
        incident_title=partial(incident_title, _),
    )
