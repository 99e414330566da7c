"""The triggers that the audit log alone decides: the calendar, and a rollback."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from packwatch.release.audit import AuditEntry
from packwatch.release.lifecycle import Stage, Version
from packwatch.release.retraining.decision import Trigger
from packwatch.release.retraining.settings import RetrainingSettings

RETRAIN_ACTION = "retrain"
USABLE: tuple[Stage, ...] = ("validated", "gray", "full")

_MONTHS = {"quarter": 3, "half_year": 6}


def newest_usable(versions: Sequence[Version]) -> Version | None:
    """Not the production model: a successor that awaits its release has answered the triggers."""
    return next((version for version in reversed(versions) if version.stage in USABLE), None)


def last_trained(version: Version, history: Sequence[AuditEntry]) -> datetime:
    """The same data gives the same bundle, so a retraining may renew a version."""
    renewals = (
        entry.time
        for entry in history
        if (entry.action, entry.version) == (RETRAIN_ACTION, version.number)
        and entry.details.get("usable")
    )
    return max([version.registered, *renewals])


def calendar(trained: datetime, now: datetime, settings: RetrainingSettings) -> Trigger:
    if settings.every == "never":
        return Trigger(name="calendar", outcome="not_checked", reason='"every" is set to never')
    due_at = pd.Timestamp(trained) + pd.DateOffset(months=_MONTHS[settings.every])
    period = settings.every.replace("_", " ")
    return Trigger(
        name="calendar",
        outcome="due" if now >= due_at else "quiet",
        reason=f"trained on {trained:%Y-%m-%d}, and due a {period} later, on {due_at:%Y-%m-%d}",
        details={"trained": trained.isoformat(), "due_at": due_at.isoformat()},
    )


def rollback(trained: datetime | None, history: Sequence[AuditEntry]) -> Trigger:
    undone = [
        entry
        for entry in history
        if entry.action == "rolled_back" and (trained is None or entry.time > trained)
    ]
    reasons = (f"version {e.version} was rolled back on {e.time:%Y-%m-%d}: {e.why}" for e in undone)
    return Trigger(
        name="rollback",
        outcome="due" if undone else "quiet",
        reason="; ".join(reasons) or "none since the last training",
        details={"versions": [entry.version for entry in undone]},
    )
