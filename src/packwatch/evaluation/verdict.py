"""The gate's stored verdict."""

from typing import Literal

from packwatch.core.settings import Record
from packwatch.datasets.device import Source
from packwatch.evaluation.evidence import Figure

VERDICT_NAME = "gate.json"

Grade = Literal["excellent", "pass", "fail"]


class Check(Record):
    name: str
    outcome: Literal["excellent", "pass", "waived", "fail"]
    source: Source | None = None
    clause: str | None = None
    measured: float | None = None
    limit: str | None = None
    reason: str | None = None
    waiver: str | None = None  # the policy's name for it, where that is not the check's
    figure: Figure | None = None
    production: Figure | None = None  # the same figure of the production model, on the same devices


class Production(Record):
    """The model that is in full release."""

    version: int
    bundle_number: str
    bundle_sha256: str


class Verdict(Record):
    format_version: int = 1
    passed: bool
    bundle_number: str | None
    bundle_sha256: str | None
    dataset_version: str | None
    waivers: dict[str, str]  # those that were needed, with their reasons
    checks: list[Check]
    # "excellent" needs every figure that has such a grade to reach it.
    grade: Grade | None = None
    policy_sha256: str | None = None
    production: Production | None = None  # what the bundle was compared with
