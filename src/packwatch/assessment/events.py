"""Events as the lines of events.jsonl."""

from datetime import UTC, datetime, timedelta
from typing import Any

from packwatch.core.events import Event
from packwatch.telemetry.tables.format import time_zone

_UP_TO_MICROSECONDS = len("2000-01-01T00:00:00.000000")


def iso_time(time_ns: int, timezone: str | None) -> str:
    microseconds, nanoseconds = divmod(int(time_ns), 1000)
    moment = datetime(1970, 1, 1) + timedelta(microseconds=microseconds)
    if timezone:
        moment = moment.replace(tzinfo=UTC).astimezone(time_zone(timezone))
    if not nanoseconds:
        return moment.isoformat()
    text = moment.isoformat(timespec="microseconds")
    return f"{text[:_UP_TO_MICROSECONDS]}{nanoseconds:03}{text[_UP_TO_MICROSECONDS:]}"


def event_record(event: Event, device_id: str, time: str | None) -> dict[str, Any]:
    """`time` is None for a cycle table, which has no clock."""
    return {
        "time": time,
        "device_id": device_id,
        "source": event.source,
        "kind": str(event.kind),
        "cell": event.cell,
        "action": event.action,
        "state": event.state,
        "confidence": event.confidence,
        "evidence": event.evidence,
        "advice": event.advice,
        "incident": event.incident,
        **event.details,
        "format_version": 1,
    }
