"""A simulated pack on a test bench, driven by a schedule of currents."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from packwatch.core.arrays import Columns, Floats
from packwatch.core.settings import Record
from packwatch.datasets.device import Device
from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import S_PER_DAY, S_PER_H, CurrentProfile, PackPlan
from packwatch.estimation.estimator import Estimator
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Samples

DriveCycle = Literal["FUDS", "DST"]
DRIVE_CYCLES: tuple[DriveCycle, ...] = ("FUDS", "DST")
# GB/T 38661 C.1.2 and D.1.2 ask for 15 C or less, room temperature, and 35 C or more.
TEMPERATURES_C = (10.0, 25.0, 40.0)
ROOM_C = 25.0
NAMEPLATE_AH = 100.0
REST_S = 1800

# Rows of seconds and amperes; positive charges.
Schedule = Floats


class Result(Record):
    clause: str
    test: str
    measured: float
    unit: str
    limit: float | None  # None where the annex is informative and sets none

    @property
    def passed(self) -> bool | None:
        return None if self.limit is None else self.measured <= self.limit


def steady(seconds: float, current_a: float = 0.0) -> Schedule:
    return np.array([[max(round(seconds), 1), current_a]], np.float64)


def length_s(schedule: Schedule) -> int:
    return round(float(schedule[:, 0].sum()))


def charge_ah(schedule: Schedule) -> float:
    return float(schedule[:, 0] @ schedule[:, 1]) / S_PER_H


def drive_cycle(name: DriveCycle, peak_a: float) -> Schedule:
    """From GB/T 38661 Annex F."""
    table = pd.read_csv(Path(__file__).with_name(f"{name.lower()}.csv"))
    seconds = table["duration_s"] if "duration_s" in table else np.ones(len(table))
    return np.column_stack([seconds, -peak_a * table["discharge_pct_of_peak"] / 100])


@dataclass(frozen=True)
class Bench:
    """The seed draws the pack and its sensors' errors. The estimator is told only the nameplate."""

    seed: int
    ambient_c: float = ROOM_C
    start_soc_pct: float = 50.0
    period_s: int = 1

    def run(self, schedule: Schedule) -> Device:
        """Row n is read after n periods, up to the schedule's end."""
        plan = PackPlan(
            seed=self.seed,
            capacity_ah=NAMEPLATE_AH,
            profile=CurrentProfile(
                duration_s=schedule[:, 0].tolist(), current_a=schedule[:, 1].tolist()
            ),
            ambient_c=self.ambient_c,
            days=(length_s(schedule) // self.period_s + 1) * self.period_s / S_PER_DAY,
            period_s=self.period_s,
            start_soc_pct=self.start_soc_pct,
            ageing_speed=0,
            gaps_per_day=0,
        )
        return simulate_pack(plan)


def estimate_after_setting(
    device: Device, row: int, soc_pct: float, profile: Profile | None = None
) -> Columns:
    """The estimates from `row` on, where the tester overwrites the SOC."""
    estimator, samples = Estimator(pack_of(device), profile), Samples.from_frame(device.table)
    estimator.update(samples[:row])
    estimator.set_soc(soc_pct)
    return estimator.update(samples[row:]).columns


def cell_voltages(device: Device) -> Floats:
    return device.table.filter(regex=r"^cell_v_").to_numpy(np.float64)
