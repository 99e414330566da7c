"""A model's versions, and the steps that they may take (T/JES 013 6.7.2.5 b and d)."""

from collections.abc import Iterable, Mapping
from typing import Literal

from pydantic import AwareDatetime

from packwatch.core.errors import InputError
from packwatch.core.settings import Record
from packwatch.prediction.manifest import Scope

Stage = Literal["development", "validated", "gray", "full", "superseded", "rolled_back"]

# Only the gate's verdict moves a version between these two.
UNRELEASED: tuple[Stage, ...] = ("development", "validated")
_STEPS: dict[Stage, tuple[Stage, ...]] = {
    "validated": ("gray",),
    "gray": ("full", "rolled_back"),
    "full": ("rolled_back",),
}


class Version(Record):
    name: str
    number: int
    stage: Stage
    registered: AwareDatetime
    bundle_number: str
    bundle_sha256: str
    dataset_version: str
    code_version: str
    scope: Scope
    verdict: Literal["pass", "fail"]
    waivers: list[str]
    bundle_run_id: str  # the MLflow runs that hold its files
    verdict_run_id: str
    evaluation_sha256: dict[str, str] | None = None  # by file; None from before the audit log
    compared_with: str | None = None  # the hash of the production bundle that the gate saw
    replaced: int | None = None  # the version that a rollback from full restores

    def __str__(self) -> str:
        return f"{self.name} version {self.number}"


def in_stage(versions: Iterable[Version], stage: Stage) -> Version | None:
    """For gray and full, which hold one version at most."""
    return next((version for version in versions if version.stage == stage), None)


def _put(version: Version, stage: Stage, **changes: object) -> Version:
    return version.model_copy(update={"stage": stage, **changes})


def _refusal(version: Version, stage: Stage) -> InputError:
    if version.stage == "development":
        cure = f"Mend what `packwatch gate {version.name}` reports, and run the pipeline again"
        return InputError(str(version), "it has not passed the gate", cure)
    cause = f"it is {version.stage}, and cannot go to {stage}".replace("_", " ")
    if steps := _STEPS.get(version.stage):
        return InputError(str(version), cause, f"Its next stage is {' or '.join(steps)}")
    return InputError(str(version), cause, "Train and release a new version")


def _check_gray(version: Version, versions: Mapping[int, Version]) -> None:
    if other := in_stage(versions.values(), "gray"):
        cause = f"version {other.number} is still in gray release"
        raise InputError(str(version), cause, "Finish that release or roll it back")
    production = in_stage(versions.values(), "full")
    if production and version.compared_with != production.bundle_sha256:
        cause = f"the gate has not compared it with version {production.number}, now in production"
        raise InputError(str(version), cause, f"Run `packwatch run {version.name}` again")


def step(versions: Mapping[int, Version], version: Version, stage: Stage) -> list[Version]:
    """All versions that change when this one goes to `stage`, itself first."""
    if stage not in _STEPS.get(version.stage, ()):
        raise _refusal(version, stage)
    if stage == "gray":
        _check_gray(version, versions)
    if stage == "full" and (production := in_stage(versions.values(), "full")):
        return [_put(version, stage, replaced=production.number), _put(production, "superseded")]
    if version.stage == "full" and version.replaced is not None:
        return [_put(version, stage), _put(versions[version.replaced], "full")]
    return [_put(version, stage)]
