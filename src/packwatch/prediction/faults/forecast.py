"""The days until a threshold trips, if the fault goes on growing and the duty stays as it is."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.events import FaultKind
from packwatch.estimation.cell_model import CellModel
from packwatch.prediction.faults.records import Row
from packwatch.protection.profile import Profile

HORIZON_DAYS = 365.0


def _days(room: float, used_per_day: float) -> float | None:
    """None where the fault does not grow, or too slowly to say."""
    if not used_per_day > 0 or room > HORIZON_DAYS * used_per_day:
        return None
    return round(max(float(room / used_per_day), 0.0), 1)


@dataclass(frozen=True)
class Forecast:
    profile: Profile
    cell_model: CellModel

    def of_probe(self, probe: Row) -> float | None:
        return _days(self.profile.hot_charge_stop_c - probe["peak_c"], probe["excess_c_per_day"])

    def of_cell(self, kind: FaultKind, cell: Row) -> float | None:
        below_mv = 1000 * (cell["lowest_v"] - self.profile.cell_low_stop_v)
        above_mv = 1000 * (self.profile.cell_high_stop_v - cell["highest_v"])
        model = self.cell_model
        stop_pct = 100 * float(np.interp(self.profile.cell_low_stop_v, model.ocv_v, model.soc))
        reserve_pct = cell["lowest_soc_pct"] - stop_pct
        match kind:
            case FaultKind.VOLTAGE_DRIFT:
                rising = cell["offset_change_mv"] > 0
                pace_mv = cell["offset_mv_per_day"]
                return _days(above_mv, pace_mv) if rising else _days(below_mv, -pace_mv)
            case FaultKind.RESISTANCE_RISE | FaultKind.LOOSE_CONNECTION:
                pace_mv = cell["resistance_pct_per_day"] / 100 * cell["peak_drop_mv"]
                return _days(min(below_mv, above_mv), pace_mv)
            case FaultKind.SELF_DISCHARGE:
                return _days(reserve_pct - cell["lost_charge_pct"], cell["lost_charge_pct_per_day"])
            case FaultKind.CAPACITY_LOSS:
                return _days(
                    reserve_pct - cell["lost_capacity_pct"], cell["lost_capacity_pct_per_day"]
                )
        return None
