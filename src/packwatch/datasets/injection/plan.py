"""One fault to inject: its kind, size and course."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from packwatch.core.arrays import Floats
from packwatch.core.events import FaultKind
from packwatch.core.settings import Settings

# The usual size at failure, and its unit.
SIZES: dict[FaultKind, tuple[float, str]] = {
    FaultKind.RESISTANCE_RISE: (200, "pct"),  # added, so three times the resistance
    FaultKind.LOOSE_CONNECTION: (400, "pct"),  # added while the contact is bad
    FaultKind.SELF_DISCHARGE: (15, "pct"),
    FaultKind.IMBALANCE: (15, "pct"),
    FaultKind.CAPACITY_LOSS: (20, "pct"),
    FaultKind.VOLTAGE_DRIFT: (50, "mv"),
    FaultKind.TEMPERATURE_ANOMALY: (12, "c"),
    FaultKind.SENSOR_FAULT: (25, "mv"),  # of noise
}

Shape = Literal["linear", "accelerating", "slowing", "stepped"]
SHAPES: tuple[Shape, ...] = ("linear", "accelerating", "slowing", "stepped")
Curve = Literal["own", "typical"]
SensorMode = Literal["noisy", "stuck", "open"]
SENSOR_MODES: tuple[SensorMode, ...] = ("noisy", "stuck", "open")

_STEPS = 4


class Injection(Settings):
    kind: FaultKind
    cell: int
    onset_day: float = Field(ge=0)
    days: float = Field(gt=0)  # from onset to failure
    size: float | None = Field(None, gt=0)  # None: that of SIZES
    shape: Shape = "linear"
    abrupt: bool = False
    # Which voltage curve lost charge is read from: the log's own, or that of the chemistry.
    curve: Curve = "own"
    upward: bool = False  # of a drift
    sensor_mode: SensorMode = "noisy"
    seed: int = 0

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.kind not in SIZES:
            raise ValueError(f"the faults that can be injected are {', '.join(SIZES)}")
        return self

    @property
    def full_size(self) -> float:
        return self.size or SIZES[self.kind][0]

    def progress(self, day: Floats) -> Floats:
        """The share of the full size on each day: 0 until the onset, and 1 from the failure."""
        elapsed = np.clip((day - self.onset_day) / self.days, 0, 1)
        if self.abrupt:
            # A short that closes at once still takes time to drain the cell.
            return elapsed if self.kind == FaultKind.SELF_DISCHARGE else np.sign(elapsed)
        if self.kind == FaultKind.IMBALANCE:
            # It builds up within a day, as when a balancer sticks on, and then stays.
            return np.clip(day - self.onset_day, 0, 1)
        courses: dict[Shape, Floats] = {
            "linear": elapsed,
            "accelerating": elapsed**1.7,
            "slowing": 1 - (1 - elapsed) ** 1.7,
            "stepped": np.ceil(_STEPS * elapsed) / _STEPS,
        }
        return courses[self.shape]
