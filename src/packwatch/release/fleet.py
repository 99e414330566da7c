"""The fleet and its releases at one moment, for the fleet page, `release status` and the API."""

from typing import Literal

from pydantic import AwareDatetime

from packwatch.core.settings import Record
from packwatch.prediction.manifest import Scope
from packwatch.release.reports import ModelState, PackReport, Role

# `starting`: asked for, and not yet confirmed by the registry. No gateway gets it.
ReleaseStage = Literal["starting", "gray", "full", "superseded", "rolled_back"]
Decision = Literal["advance", "hold", "roll_back"]
CheckName = Literal[
    # Is there evidence enough? These are met or missing.
    "hours",
    "gateways",
    "new_gateways",
    "pack_hours",
    "incumbent_pack_hours",
    # Is the candidate no worse than the incumbent?
    "load_failures",
    "fallbacks_per_100h",
    "latency_ms",
    "warning_time_pct",
    "warnings_per_100h",
    "disagreement_pct",
]
CHECK_TITLES: dict[CheckName, str] = {
    "hours": "hours since the step began",
    "gateways": "gateways reporting",
    "new_gateways": "gateways of this wave reporting",
    "pack_hours": "pack-hours",
    "incumbent_pack_hours": "pack-hours of the incumbent",
    "load_failures": "gateways on which it failed",
    "fallbacks_per_100h": "fallbacks per 100 pack-hours",
    "latency_ms": "mean latency in ms",
    "warning_time_pct": "% of time under a warning",
    "warnings_per_100h": "warnings per 100 pack-hours",
    "disagreement_pct": "% of steps in disagreement",
}


class StepCheck(Record):
    name: CheckName
    outcome: Literal["pass", "missing", "fail"]
    measured: float | None
    limit: float | None  # the least for evidence, the most for the rest
    incumbent: float | None = None


class Judgement(Record):
    decision: Decision
    checks: list[StepCheck]
    reason: str  # in English


class StepView(Record):
    name: str  # "shadow", "wave-1", ...
    share_pct: float
    state: Literal["waiting", "running", "passed", "waived", "rolled_back"]
    gateways: int  # assigned, those of earlier waves included
    began: AwareDatetime | None
    judgement: Judgement | None  # as of now for the running step, else as it ended


class ReleaseView(Record):
    model: str
    version: int
    bundle_number: str
    bundle_sha256: str
    scope: Scope
    stage: ReleaseStage
    began: AwareDatetime
    steps: list[StepView]  # none if it reached production before this server knew it
    gateways_in_scope: int
    gateways_running: int  # whose last report has it active


class GatewayModel(Record):
    role: Role
    version: int | None  # None: no bundle, or one that this server has not released
    bundle_number: str | None
    bundle_sha256: str | None
    state: ModelState
    reason: str | None


class GatewayView(Record):
    gateway_id: str
    model: str
    state: Literal["online", "silent", "never_seen", "revoked"]
    last_report: AwareDatetime | None  # by the server's clock
    packs: list[PackReport]  # as last reported, with their open incidents
    models: list[GatewayModel]


class HistoryEntry(Record):
    time: AwareDatetime
    model: str | None  # None for tokens and keys
    version: int | None
    # gray, advance, hold, full, rolled_back, adopt, token_add, token_revoke, key_rotate, key_retire
    action: str
    who: str
    why: str
    in_registry: bool  # False while it waits to be written to the audit log


class FleetView(Record):
    format_version: int = 1
    time: AwareDatetime
    gateways: list[GatewayView]
    releases: list[ReleaseView]  # newest first
    history: list[HistoryEntry]  # the latest, newest first
