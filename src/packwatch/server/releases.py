"""A version's release as the server stores it: its bundle, its plan and how far it has come."""

from functools import lru_cache
from typing import Any, Literal

from packwatch.core.settings import Record
from packwatch.release.fleet import Judgement, ReleaseStage
from packwatch.release.manifest import ReleasedBundle
from packwatch.server.database import Sql
from packwatch.server.settings import Plan, step_name


class StepRecord(Record):
    began_s: float
    held: bool = False  # whether a hold has been logged
    # Once it has ended:
    outcome: Literal["passed", "waived", "rolled_back"] | None = None
    ended: Judgement | None = None
    gateways: int | None = None


class Release(Record):
    model: str
    bundle: ReleasedBundle
    stage: ReleaseStage
    plan: Plan
    began_s: float
    who: str
    why: str
    steps: list[StepRecord] = []  # those begun, the shadow first
    replaced: int | None = None  # the version that a rollback from full restores

    @property
    def version(self) -> int:
        return self.bundle.version

    @property
    def step(self) -> int:
        return len(self.steps) - 1

    @property
    def step_name(self) -> str:
        return step_name(self.step)

    def __str__(self) -> str:
        return f"{self.model} version {self.version}"

    def with_step(self, **changes: Any) -> "Release":
        """With these changes to its present step."""
        steps = [*self.steps[:-1], self.steps[-1].model_copy(update=changes)]
        return self.model_copy(update={"steps": steps})


@lru_cache(maxsize=256)  # every request reads them, and they seldom change
def _parsed(content: str) -> Release:
    return Release.model_validate_json(content)


def releases_of(sql: Sql, model: str) -> list[Release]:
    """In the order of their start."""
    rows = sql.execute("SELECT content FROM releases WHERE model = ? ORDER BY rowid", [model])
    return [_parsed(content) for (content,) in rows]


def in_stage(releases: list[Release], *stages: ReleaseStage) -> Release | None:
    return next((release for release in releases if release.stage in stages), None)


def numbered(releases: list[Release], version: int | None) -> Release | None:
    return next((release for release in releases if release.version == version), None)


def withdrawn(releases: list[Release]) -> list[str]:
    return [each.bundle.bundle_sha256 for each in releases if each.stage == "rolled_back"]


def save(sql: Sql, release: Release, **changes: Any) -> Release:
    release = release.model_copy(update=changes)
    sql.execute(
        "INSERT INTO releases VALUES (?, ?, ?)"
        " ON CONFLICT (model, version) DO UPDATE SET content = excluded.content",
        (release.model, release.version, release.model_dump_json()),
    )
    return release


def known_models(sql: Sql) -> list[str]:
    query = "SELECT model FROM releases UNION SELECT model FROM tokens WHERE model IS NOT NULL"
    return [model for (model,) in sql.execute(query)]
