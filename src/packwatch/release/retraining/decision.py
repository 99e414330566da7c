"""The answer of `packwatch retrain`."""

from typing import Any, Literal

from pydantic import AwareDatetime, computed_field

from packwatch.core.settings import Record
from packwatch.release.lifecycle import Stage

TriggerName = Literal["no_model", "calendar", "rollback", "drift", "error", "fault_labels"]


class Trigger(Record):
    name: TriggerName
    outcome: Literal["due", "quiet", "not_checked"]
    reason: str
    details: dict[str, Any] = {}


class Retrained(Record):
    version: int
    stage: Stage
    usable: bool  # it passed the gate, and is no bundle that was rolled back or superseded


class Decision(Record):
    format_version: int = 1
    pipeline: str
    time: AwareDatetime
    version: int | None  # the one that was judged
    stage: Stage | None
    triggers: list[Trigger]
    retrained: Retrained | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def due(self) -> bool:
        return any(trigger.outcome == "due" for trigger in self.triggers)
