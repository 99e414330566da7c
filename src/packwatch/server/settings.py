"""release.yaml: the steps of a gray release, the limits that judge them, and the server's own."""

from itertools import pairwise
from pathlib import Path

from pydantic import Field, field_validator

from packwatch.core.settings import Settings, load_settings

SETTINGS_NAME = "release.yaml"


class Step(Settings):
    share_pct: float = Field(gt=0, le=100)  # of the gateways in scope, earlier waves included
    min_hours: float = Field(24, ge=0)  # by the clock
    min_gateways: int = Field(3, ge=1)
    min_pack_hours: float = Field(72, gt=0)


class Limit(Settings):
    """The candidate may reach the incumbent's figure times `ratio`, plus `margin`."""

    ratio: float = Field(1.5, ge=1)
    margin: float = Field(ge=0)


class Limits(Settings):
    load_failures_pct: float = Field(2, ge=0, lt=100)  # of the gateways that were given it
    fallbacks_per_100h: Limit = Limit(margin=1)
    latency_ms: Limit = Limit(margin=50)
    warning_time_pct: Limit = Limit(margin=2)
    warnings_per_100h: Limit = Limit(margin=2)
    disagreement_pct: float = Field(10, ge=0, le=100)


class ProbationSettings(Settings):
    hours: float = Field(24, ge=0)
    max_fallbacks: int = Field(3, ge=0)


class Plan(Settings):
    """A release keeps the plan that it began with, so that no edit can drop one of its steps."""

    shadow: Step = Step(share_pct=10)
    waves: list[Step] = Field([Step(share_pct=share) for share in (5, 25, 100)], min_length=1)
    min_reporting_pct: float = Field(80, gt=0, le=100)
    auto_advance: bool = True
    limits: Limits = Limits()
    probation: ProbationSettings = ProbationSettings()

    @field_validator("waves")
    @classmethod
    def _widen_to_all(cls, waves: list[Step]) -> list[Step]:
        shares = [wave.share_pct for wave in waves]
        if shares[-1] != 100 or any(later <= earlier for earlier, later in pairwise(shares)):
            raise ValueError("each share_pct must be above the one before, and the last 100")
        return waves

    @property
    def steps(self) -> list[Step]:
        return [self.shadow, *self.waves]


def step_name(index: int) -> str:
    return f"wave-{index}" if index else "shadow"


class ServerSettings(Settings):
    judge_every_s: float = Field(30, ge=0.05, le=86_400)
    silent_after_s: float = Field(900, gt=0, le=10**8)
    manifest_days: float = Field(7, gt=0, le=3650)
    export_days: float = Field(90, gt=0, le=3650)
    keep_days: float = Field(365, ge=1, le=36_500)  # of events, and of the ids of reports
    max_request_bytes: int = Field(2_000_000, ge=1000)
    requests_per_minute: int = Field(600, ge=1)  # for each token


class ReleaseSettings(Settings):
    plan: Plan = Plan()
    server: ServerSettings = ServerSettings()


def read_release_settings(root: Path) -> ReleaseSettings:
    path = root / SETTINGS_NAME
    return load_settings(ReleaseSettings, path) if path.exists() else ReleaseSettings()
