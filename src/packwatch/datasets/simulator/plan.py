"""What to simulate. Whatever a plan leaves as None is drawn from its seed."""

import hashlib
from typing import Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from packwatch.core.events import FaultKind
from packwatch.core.settings import Settings
from packwatch.datasets.device import Split

Duty = Literal["peak_shaving", "solar", "float", "mid_range"]
Value = TypeVar("Value")

S_PER_H = 3600.0
S_PER_DAY = 86400.0
END_OF_LIFE_SOH_PCT = 80.0
LEAST_START_SOH_PCT = 60.0
MOST_SEVERITY = 4.0
HEALTHY_DAYS = 5.0  # before a drawn onset
DEVELOPMENT_DAYS = (3.0, 30.0)  # from onset to failure
DAYS_AFTER_FAILURE = (0.25, 4.0)

VARIANTS: dict[FaultKind, tuple[str, ...]] = {
    FaultKind.RESISTANCE_RISE: ("cell", "ohmic"),
    FaultKind.LOOSE_CONNECTION: ("slow", "flickering"),
    FaultKind.SELF_DISCHARGE: ("short",),
    FaultKind.IMBALANCE: ("low", "high"),
    FaultKind.CAPACITY_LOSS: ("lithium", "material"),
    FaultKind.VOLTAGE_DRIFT: ("up", "down"),
    FaultKind.TEMPERATURE_ANOMALY: ("steady", "under_load"),
    FaultKind.SENSOR_FAULT: ("stuck", "open", "noisy", "impossible"),
}


def derive_seed(seed: int, name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:8], "big")


def stream(seed: int, name: str) -> np.random.Generator:
    """Each part draws from a stream of its own, so that changing one leaves the others alone."""
    return np.random.default_rng(derive_seed(seed, name))


def given_or(given: Value | None, drawn: Value) -> Value:
    return drawn if given is None else given


class FaultPlan(Settings):
    kind: FaultKind
    variant: str | None = None
    cell: int | None = Field(None, ge=1)
    onset_day: float | None = Field(None, ge=0)
    days_to_failure: float | None = Field(None, gt=0)
    severity: float | None = Field(
        None, gt=0, le=MOST_SEVERITY
    )  # 1 is the kind's usual size at failure
    abrupt: bool = False

    @model_validator(mode="after")
    def _check_variant(self) -> Self:
        if self.kind not in VARIANTS:
            raise ValueError(f"the faults that can be simulated are {', '.join(VARIANTS)}")
        if self.variant is not None and self.variant not in VARIANTS[self.kind]:
            raise ValueError(f"the variants of {self.kind} are {', '.join(VARIANTS[self.kind])}")
        return self

    @property
    def least_days(self) -> float:
        """The shortest log that holds the fault's failure."""
        development = given_or(self.days_to_failure, DEVELOPMENT_DAYS[0])
        return given_or(self.onset_day, HEALTHY_DAYS) + development + DAYS_AFTER_FAILURE[0]


class CurrentProfile(Settings):
    """Steps of constant current, repeated to the end of the log. The BMS still limits them."""

    duration_s: list[float] = Field(min_length=1)
    current_a: list[float]  # positive charges

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if len(self.duration_s) != len(self.current_a) or min(self.duration_s) <= 0:
            raise ValueError("each current needs one duration above zero")
        return self


class PackPlan(Settings):
    seed: int
    device_id: str = "simulated"
    split: Split | None = None
    site: str | None = None
    site_seed: int | None = None  # packs that share it share their dates and weather

    cell_count: int = Field(16, ge=1)
    probe_count: int | None = Field(None, ge=1)
    capacity_ah: float | None = Field(None, gt=0)  # nameplate

    duty: Duty = "peak_shaving"
    profile: CurrentProfile | None = None  # takes the place of the duty
    ambient_c: float | None = Field(None, ge=-30, le=60)  # constant, as in a test chamber
    days: float = Field(14, gt=0)
    until_end_of_life: bool = False  # stop there, if it comes within `days`
    period_s: float = Field(60, ge=0.1, le=3600)

    start_soc_pct: float | None = Field(None, ge=0, le=100)
    start_soh_pct: float | None = Field(None, ge=LEAST_START_SOH_PCT)  # None: new
    ageing_speed: float = Field(1, ge=0, le=1000)

    sensor_error: float | None = Field(None, ge=0, le=1)  # share of GB/T 34131 Table 1's bounds
    gaps_per_day: float = Field(0.1, ge=0, le=24)
    faults: list[FaultPlan] = []

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.probe_count is not None and self.probe_count > self.cell_count:
            raise ValueError("a pack has at most one probe for each cell")
        if self.faults and self.until_end_of_life:
            raise ValueError("a pack with faults runs for its days, not until end of life")
        for fault in self.faults:
            if fault.cell is not None and fault.cell > self.cell_count:
                raise ValueError(f"a pack of {self.cell_count} cells has no cell {fault.cell}")
            if self.days < fault.least_days:
                raise ValueError(f"the {fault.kind} fault needs {fault.least_days:g} days or more")
        return self
