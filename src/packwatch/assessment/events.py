"""Events as the lines of events.jsonl."""

from typing import Any

import pandas as pd

from packwatch.core.events import Event


def iso_time(time_ns: int, timezone: str | None) -> str:
    stamp = pd.Timestamp(time_ns, unit="ns")
    return (stamp.tz_localize("UTC").tz_convert(timezone) if timezone else stamp).isoformat()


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
