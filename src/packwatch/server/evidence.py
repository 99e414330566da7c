"""The sums of what gateways have reported during a release, by step, gateway and model."""

import json
from typing import NamedTuple

from packwatch.release.reports import ModelCounts, ModelReport, Role
from packwatch.server.database import Sql
from packwatch.server.releases import Release


class Tally(NamedTuple):
    step: int
    gateway_id: str
    is_candidate: bool  # else whatever it ran instead, which is its incumbent
    role: Role
    counts: ModelCounts
    failure: str | None  # why the model did not load, or was left


def _counts(text: str) -> ModelCounts:
    # Not validated again: a sum may pass the bounds of a single report.
    return ModelCounts.model_construct(**json.loads(text))


def _failure(report: ModelReport) -> str | None:
    if report.state in ("refused", "reverted"):
        return report.reason or report.state
    return (report.reason or "it failed to load") if report.counts.load_failures else None


def add_evidence(sql: Sql, release: Release, gateway_id: str, report: ModelReport) -> None:
    is_candidate = report.bundle_sha256 == release.bundle.bundle_sha256
    key = (release.model, release.version, release.step, gateway_id, is_candidate, report.role)
    row = sql.execute(
        "SELECT counts, failure FROM evidence"
        " WHERE (model, version, step, gateway_id, is_candidate, role) = (?, ?, ?, ?, ?, ?)",
        key,
    ).fetchone()
    counts, failure = report.counts, _failure(report)
    if row:
        counts, failure = counts + _counts(row[0]), row[1] or failure
    sql.execute(
        "INSERT OR REPLACE INTO evidence VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (*key, json.dumps(dict(counts)), failure),
    )


def tallies(sql: Sql, release: Release) -> list[Tally]:
    rows = sql.execute(
        "SELECT step, gateway_id, is_candidate, role, counts, failure FROM evidence"
        " WHERE model = ? AND version = ?",
        (release.model, release.version),
    )
    return [
        Tally(step, name, bool(is_candidate), role, _counts(counts), failure)
        for step, name, is_candidate, role, counts, failure in rows
    ]


def total(parts: list[Tally]) -> ModelCounts:
    return sum((part.counts for part in parts), ModelCounts())
