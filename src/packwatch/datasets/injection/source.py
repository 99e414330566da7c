"""Injected copies of logs, as entries of `sources:` in a pipeline file."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from packwatch.core.events import FaultKind
from packwatch.core.files import content_sha256
from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceJob
from packwatch.datasets.injection.host import Host, lengthened, thinned
from packwatch.datasets.injection.inject import inject, with_new_module, with_odd_cells
from packwatch.datasets.injection.plan import SENSOR_MODES, SHAPES, SIZES, Injection
from packwatch.datasets.public.location import public_folder
from packwatch.datasets.public.packs import PublicPacks, home_pack
from packwatch.datasets.simulator.fleet import Cohort, Span
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.telemetry.schema import numbers_after


class FaultGroup(Settings):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=60)
    kinds: list[FaultKind] = Field(min_length=1)
    copies: int = Field(1, ge=1)  # for each kind
    onset_day: Span = (4, 5)
    days: Span = (3, 30)  # from onset to failure
    severity: Span = (1, 1)  # times the kind's usual size
    abrupt_share: float = Field(0, ge=0, le=1)

    @model_validator(mode="after")
    def _can_be_injected(self) -> Self:
        if not set(self.kinds) <= set(SIZES):
            raise ValueError(f"the faults that can be injected are {', '.join(SIZES)}")
        return self

    def draws(self, seed: int, cells: tuple[int, ...]) -> Iterator[tuple[str, Injection]]:
        """Copies take the cells, shapes and variants in turn, so that a few cover them all."""
        for kind in self.kinds:
            random = np.random.default_rng(_seed_of(seed, self.name, kind))
            order, first = random.permutation(cells), int(random.integers(12))
            for count in range(self.copies):
                turn = first + count
                fault = Injection(
                    kind=kind,
                    cell=int(order[count % len(order)]),
                    onset_day=random.uniform(*self.onset_day),
                    days=random.uniform(*self.days),
                    size=SIZES[kind][0] * random.uniform(*self.severity),
                    shape=SHAPES[turn % len(SHAPES)],
                    abrupt=bool(random.random() < self.abrupt_share),
                    curve="own" if random.random() < 0.5 else "typical",
                    upward=bool(random.random() < 0.5),
                    sensor_mode=SENSOR_MODES[turn % len(SENSOR_MODES)],
                    seed=int(random.integers(2**31)),
                )
                yield f"{self.name}-{kind}-{count + 1:03}", fault


def _seed_of(*parts: object) -> int:
    return int(content_sha256([str(part) for part in parts])[:8], 16)


@lru_cache(maxsize=1)
def _home(folder: Path, period_s: float) -> Device:
    """The folder is only the cache's key."""
    return thinned(home_pack(), period_s)


def _into_home(period_s: float, name: str, fault: Injection) -> Device:
    home = lengthened(_home(public_folder("packs/home"), period_s), fault.onset_day + fault.days)
    return inject(Host.of(home), fault, f"{home.info.device_id}-{name}")


class InjectedHome(Settings):
    """The measured home battery. Its copies are one device, and always in the test split."""

    type: Literal["injected_home"]
    groups: list[FaultGroup] = Field(min_length=1)
    period_s: float = Field(30, gt=0, le=3600)

    credit: ClassVar[str] = (
        "Faults injected into the home battery of alexdatadesign/lfp_soc_ml (GPL-3.0). "
        "It is development data: it shaped the methods, and nothing is fitted to it."
    )

    def input_files(self) -> list[Path]:
        return PublicPacks(type="packs", names=["home"]).input_files()

    def jobs(self, seed: int) -> list[DeviceJob]:
        home = _home(public_folder("packs/home"), self.period_s)
        cells = numbers_after("cell_v_", home.table.columns)
        return [
            partial(_into_home, self.period_s, name, fault)
            for group in self.groups
            for name, fault in group.draws(seed, cells)
        ]


def _into_simulated(plan: PackPlan, kind: FaultKind | None) -> Device:
    odd = with_odd_cells(Host.of(clean := simulate_pack(plan)), plan.seed, plan.device_id)
    host = Host.of(Device(odd.info, odd.table, clean.truth))
    last_day = float(host.day[-1])
    if kind is None:
        random = np.random.default_rng(_seed_of(plan.seed, "module"))
        first, count = (int(number) for number in random.integers(1, [plan.cell_count + 1, 5]))
        module = range(first, min(first + count, plan.cell_count + 1))
        return with_new_module(host, module, 0.6 * last_day, plan.seed, plan.device_id)
    group = FaultGroup(
        name="any",
        kinds=[kind],
        onset_day=(0.25 * last_day, 0.4 * last_day),
        days=(0.2 * last_day, 0.59 * last_day),
        severity=(0.6, 1.4),
        abrupt_share=0.15,
    )
    _, fault = next(group.draws(plan.seed, numbers_after("cell_v_", odd.table.columns)))
    return inject(host, fault, plan.device_id)


class InjectedSimulations(Settings):
    """Healthy simulated packs, given odd cells and then their cohort's faults by injection.

    Those with no fault have a module replaced. A model that is trained on them too has met each
    fault by two recipes, and much that is no fault.
    """

    type: Literal["injected_simulated"]
    cohorts: list[Cohort] = Field(min_length=1)

    credit: ClassVar[str] = "Faults and odd cells injected into simulated packs, for training only."

    @model_validator(mode="after")
    def _only_for_training(self) -> Self:
        if any(cohort.packs.test for cohort in self.cohorts):
            raise ValueError("these packs cannot be tested, as they would pass for measured ones")
        return self

    def input_files(self) -> list[Path]:
        return []

    def jobs(self, seed: int) -> list[DeviceJob]:
        return [
            partial(
                _into_simulated,
                plan.model_copy(update={"faults": []}),
                plan.faults[0].kind if plan.faults else None,
            )
            for cohort in self.cohorts
            for plan in cohort.plans(seed)
        ]
