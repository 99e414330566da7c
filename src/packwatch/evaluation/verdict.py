"""The gate's stored verdict."""

from typing import Literal

from packwatch.core.settings import Record
from packwatch.datasets.device import Source
from packwatch.evaluation.evidence import Figure

VERDICT_NAME = "gate.json"


class Check(Record):
    name: str
    outcome: Literal["excellent", "pass", "waived", "fail"]
    source: Source | None = None
    clause: str | None = None
    measured: float | None = None
    limit: str | None = None
    reason: str | None = None
    figure: Figure | None = None


class Verdict(Record):
    format_version: int = 1
    passed: bool
    bundle_number: str | None
    bundle_sha256: str | None
    dataset_version: str | None
    waivers: dict[str, str]  # those that were needed, with their reasons
    checks: list[Check]
