"""Events: what protection, the detectors and the monitor itself report."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Literal

Action = Literal["monitor", "derate", "stop"]
ACTIONS: tuple[Action, ...] = ("monitor", "derate", "stop")  # mildest first


class FaultKind(StrEnum):
    RESISTANCE_RISE = "resistance_rise"
    LOOSE_CONNECTION = "loose_connection"
    SELF_DISCHARGE = "self_discharge"
    IMBALANCE = "imbalance"
    CAPACITY_LOSS = "capacity_loss"
    VOLTAGE_DRIFT = "voltage_drift"
    TEMPERATURE_ANOMALY = "temperature_anomaly"
    SENSOR_FAULT = "sensor_fault"
    UNKNOWN = "unknown"


@dataclass(frozen=True, kw_only=True)
class Event:
    time_ns: int  # of the sample that caused it
    source: Literal["threshold", "model", "system"]
    kind: str
    state: Literal["raised", "cleared"]
    action: Action
    evidence: str
    advice: str
    # The events of one incident share this, from the first `raised` to the `cleared`.
    incident: str
    cell: int | None = None  # numbered as in the user's file
    confidence: float = 1.0
    # Further fields for programs, such as `probe` or `bars`. Values are JSON scalars.
    details: dict[str, Any] = field(default_factory=dict)

    def cleared(self, time_ns: int, evidence: str) -> "Event":
        """The event that ends this one's incident."""
        return replace(
            self, time_ns=time_ns, state="cleared", evidence=evidence, advice="No action needed."
        )


def system_event(time_ns: int, kind: str, evidence: str, advice: str) -> Event:
    """A notice about the monitor itself, which asks nothing of the pack."""
    return Event(
        time_ns=time_ns,
        source="system",
        kind=kind,
        state="raised",
        action="monitor",
        evidence=evidence,
        advice=advice,
        incident=f"{kind}-{time_ns // 1_000_000}",
    )
