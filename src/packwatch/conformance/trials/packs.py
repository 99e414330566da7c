"""The simulated packs of the trials, sized to lie within the bundle's scope."""

from dataclasses import replace
from typing import Any, cast

from packwatch.core.arrays import NS_PER_S
from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.prediction.manifest import Scope

FAULTY_CELL = 3
HEALTHY_DAYS = 5
USUAL_CELLS, MOST_CELLS = 16, 260  # T/JES 013 6.1.4
OVERVOLTAGE = {"cell_v_1": 3.7}
_SEED = 1
_SIMULATED_AH = 100.0

Row = dict[str, Any]


def capacity_ah(scope: Scope) -> float:
    return min(max(_SIMULATED_AH, scope.capacity_ah[0]), scope.capacity_ah[1])


def simulated(scope: Scope, cells: int = USUAL_CELLS, /, **plan: Any) -> Device:
    """A pack of 100 Ah with its currents scaled, so that its sensors suit cells of any size."""
    count = min(max(cells, scope.cell_count[0]), scope.cell_count[1])
    usual = {"days": HEALTHY_DAYS + 4, "period_s": 900, "ambient_c": 25, "gaps_per_day": 0}
    device = simulate_pack(
        PackPlan(seed=_SEED, cell_count=count, capacity_ah=_SIMULATED_AH, **usual | plan)
    )
    nameplate_ah = capacity_ah(scope)
    return replace(
        device,
        info=device.info.model_copy(update={"capacity_ah": nameplate_ah}),
        table=device.table.assign(
            current_a=device.table["current_a"] * nameplate_ah / _SIMULATED_AH
        ),
    )


def resistance_step(added_pct: float) -> FaultPlan:
    """Of the ohmic resistance of one cell, at once, after the healthy days."""
    return FaultPlan(
        kind=FaultKind.RESISTANCE_RISE,
        variant="ohmic",
        cell=FAULTY_CELL,
        onset_day=HEALTHY_DAYS,
        days_to_failure=3,
        severity=added_pct / 200,
        abrupt=True,
    )


class Script:
    """A pack's log as lines for the edge service, handed out in order."""

    def __init__(self, device_id: str, device: Device) -> None:
        seconds = device.table["time"].dt.as_unit("ns").astype("int64") // NS_PER_S
        table = device.table.assign(time=seconds, device_id=device_id)
        self.device_id, self.cell_count = device_id, device.info.cell_count
        self._rows = cast(list[Row], table.to_dict("records"))
        self._given = 0
        self._last: Row = self._rows[0]

    @property
    def is_over(self) -> bool:
        return self._given == len(self._rows)

    def hours(self, count: float) -> list[Row]:
        """The rows up to the last one of that many further hours of the clock."""
        end_s = (self._rows[self._given]["time"] // 3600 + count) * 3600
        rows = [row for row in self._rows[self._given :] if row["time"] < end_s]
        self._given, self._last = self._given + len(rows), rows[-1]
        return rows

    def days(self, count: float) -> list[Row]:
        return self.hours(24 * count)

    def held(self, count: int = 2, /, **readings: object) -> list[Row]:
        """The last row again, a second apart, but for these readings. Two trip a threshold."""
        rows = [self._last | {"time": self._last["time"] + 1 + n} for n in range(count)]
        self._last = rows[-1]
        return [row | readings for row in rows]
