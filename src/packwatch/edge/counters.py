"""The statistics of GB/T 34131 6.11, from measured values alone."""

import math
from dataclasses import dataclass, field

from packwatch.core.arrays import NS_PER_H, NS_PER_S
from packwatch.core.events import Event
from packwatch.telemetry.schema import Samples

# What flowed during a longer silence is not known.
_LONGEST_STEP_NS = 900 * NS_PER_S
# Below this a current is noise, and does not end a charge or a discharge.
_IDLE_C_RATE = 0.002


@dataclass
class Counters:
    samples: int = 0
    charged_ah: float = 0.0
    discharged_ah: float = 0.0
    last_charge_ah: float = 0.0
    last_discharge_ah: float = 0.0
    stops: int = 0
    alarms: dict[str, int] = field(default_factory=dict)  # by kind
    charging: bool = False
    last_ns: int = 0

    def count_samples(self, samples: Samples, capacity_ah: float) -> None:
        self.samples += len(samples)
        rows = zip(samples.time_ns.tolist(), samples.current_a.tolist(), strict=True)
        for time_ns, current_a in rows:
            step_ns, self.last_ns = time_ns - self.last_ns, time_ns
            idle = math.isnan(current_a) or abs(current_a) < _IDLE_C_RATE * capacity_ah
            if not idle and 0 < step_ns <= _LONGEST_STEP_NS:
                self._flow(current_a > 0, abs(current_a) * step_ns / NS_PER_H)

    def count_events(self, events: list[Event]) -> None:
        for event in events:
            if event.state == "raised" and event.source != "system":
                self.alarms[event.kind] = self.alarms.get(event.kind, 0) + 1
                self.stops += event.action == "stop"

    def add(self, earlier: "Counters") -> None:
        self.samples += earlier.samples
        self.charged_ah += earlier.charged_ah
        self.discharged_ah += earlier.discharged_ah
        self.stops += earlier.stops
        for kind, count in earlier.alarms.items():
            self.alarms[kind] = self.alarms.get(kind, 0) + count

    def _flow(self, charging: bool, charge_ah: float) -> None:
        goes_on, self.charging = charging == self.charging, charging
        if charging:
            self.charged_ah += charge_ah
            self.last_charge_ah = charge_ah + goes_on * self.last_charge_ah
        else:
            self.discharged_ah += charge_ah
            self.last_discharge_ah = charge_ah + goes_on * self.last_discharge_ah
