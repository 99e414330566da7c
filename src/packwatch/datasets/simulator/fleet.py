"""A simulated fleet, as one entry of `sources:` in a pipeline file."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from packwatch.core.events import FaultKind
from packwatch.core.settings import Settings
from packwatch.datasets.device import SPLITS, DeviceJob, Split
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import (
    LEAST_START_SOH_PCT,
    MOST_SEVERITY,
    VARIANTS,
    Duty,
    FaultPlan,
    PackPlan,
    derive_seed,
    stream,
)


def _both_ends(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[0] <= ends[1]:
        raise ValueError("it must be a number above zero, or [least, most]")
    return ends


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# Each pack draws a value between the ends of a span, or one of the choices.
Span = Annotated[tuple[float, float], BeforeValidator(_both_ends), AfterValidator(_in_order)]
_CHOICES = BeforeValidator(_listed)


class PackCounts(Settings):
    train: int = Field(0, ge=0)
    validation: int = Field(0, ge=0)
    test: int = Field(0, ge=0)


class Cohort(Settings):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=60)
    packs: PackCounts  # for each kind of fault, if any are listed
    faults: Annotated[list[FaultKind], _CHOICES] = []
    abrupt_share: float = Field(0.2, ge=0, le=1)
    severity: Span | None = None
    duties: Annotated[list[Duty], _CHOICES] = Field(
        ["peak_shaving", "solar", "float"], min_length=1
    )
    cell_counts: Annotated[list[Annotated[int, Field(ge=1)]], _CHOICES] = Field(
        [15, 16], min_length=1
    )
    periods_s: Annotated[list[Annotated[float, Field(ge=0.1, le=3600)]], _CHOICES] = Field(
        [300], min_length=1
    )
    days: Span = (21, 35)
    until_end_of_life: bool = False  # `days` is then the most that a pack runs
    start_soh_pct: Span | None = None  # None: new
    ageing_speed: float = Field(1, ge=0, le=1000)
    sensor_error: float | None = Field(None, ge=0, le=1)
    gaps_per_day: float = Field(0.1, ge=0, le=24)
    packs_per_site: int = Field(1, ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.faults)) < len(self.faults):
            raise ValueError("a kind of fault is listed twice")
        if self.start_soh_pct and self.start_soh_pct[0] < LEAST_START_SOH_PCT:
            raise ValueError(f"start_soh_pct must be {LEAST_START_SOH_PCT:g} or more")
        if self.severity and self.severity[1] > MOST_SEVERITY:
            raise ValueError(f"severity must be {MOST_SEVERITY:g} or less")
        if self.faults and self.until_end_of_life:
            raise ValueError("packs with faults run for their days, not until end of life")
        for kind in self.faults:
            if kind not in VARIANTS:
                raise ValueError(f"the faults that can be simulated are {', '.join(VARIANTS)}")
            if self.days[0] < (least_days := FaultPlan(kind=kind).least_days):
                raise ValueError(f"packs with faults need {least_days:g} days or more")
        return self

    def plans(self, seed: int) -> Iterator[PackPlan]:
        kinds: list[FaultKind | None] = [*self.faults] or [None]
        for kind in kinds:
            for split in SPLITS:
                for index in range(getattr(self.packs, split)):
                    yield self._plan(seed, kind, split, index)

    def _plan(self, fleet_seed: int, kind: FaultKind | None, split: Split, index: int) -> PackPlan:
        group = "-".join(part for part in (self.name, kind, split) if part)
        device_id = f"{group}-{index + 1:03}"
        site = f"{group}-site-{index // self.packs_per_site + 1:03}"
        seed = derive_seed(fleet_seed, device_id)

        def between(name: str, span: tuple[float, float] | None) -> float | None:
            return None if span is None else stream(seed, name).uniform(*span)

        abrupt = stream(seed, "abrupt").random() < self.abrupt_share
        severity = between("severity", self.severity)
        # Duties take turns, so that even a few packs cover them all.
        turn = derive_seed(fleet_seed, group) + index
        return PackPlan(
            seed=seed,
            device_id=device_id,
            split=split,
            site=site,
            site_seed=derive_seed(fleet_seed, site),
            cell_count=int(stream(seed, "cell count").choice(self.cell_counts)),
            duty=self.duties[turn % len(self.duties)],
            days=stream(seed, "days").uniform(*self.days),
            until_end_of_life=self.until_end_of_life,
            period_s=float(stream(seed, "period").choice(self.periods_s)),
            start_soh_pct=between("age", self.start_soh_pct),
            ageing_speed=self.ageing_speed,
            sensor_error=self.sensor_error,
            gaps_per_day=self.gaps_per_day,
            faults=[FaultPlan(kind=kind, abrupt=abrupt, severity=severity)] if kind else [],
        )


class SimulatedFleet(Settings):
    credit: ClassVar[str] = (
        "Simulated, with cell parameters fitted to Kawakita de Souza 2021 "
        "(doi 10.17632/p8kf893yv3.1) and Naumann et al. 2018 (doi 10.17632/kxh42bfgtj.1), CC BY 4.0"
    )

    type: Literal["simulated"]
    cohorts: list[Cohort] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [cohort.name.lower() for cohort in self.cohorts]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f'two cohorts are named "{min(repeated)}"')
        return self

    def plans(self, seed: int) -> list[PackPlan]:
        """A pack depends on the seed, its name and its cohort's settings, not on other packs."""
        return [plan for cohort in self.cohorts for plan in cohort.plans(seed)]

    def input_files(self) -> list[Path]:
        return []

    def jobs(self, seed: int) -> list[DeviceJob]:
        return [partial(simulate_pack, plan) for plan in self.plans(seed)]
