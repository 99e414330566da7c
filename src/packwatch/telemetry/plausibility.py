"""Signs that a current of believable size is still misread, or the nameplate wrong."""

from collections.abc import Iterator

import numpy as np

from packwatch.core.arrays import NS_PER_H, Bools, Floats, Ints
from packwatch.core.state import State
from packwatch.telemetry.channels import BMS_SOC, CURRENT
from packwatch.telemetry.logs import DOUBT
from packwatch.telemetry.quality import longest_step_s

_FLOWING_C_RATE = 0.02  # above any sensor's offset
_MOST_NAMEPLATES = 2.0
_LEAST_SWING_PCT = 20.0
_SCALE_FACTOR = 4.0  # an aged pack and a poor BMS together stay within this
_PERIOD_STEPS = 1000
_SETTINGS = 'Check "capacity_ah", and the unit and zero of the current (setting "units").'


class ChargeBalance:
    def __init__(self, capacity_ah: float) -> None:
        self._capacity_ah = capacity_ah
        self._level_ah = self._lowest_ah = self._highest_ah = self._widest_ah = 0.0
        self._counted_pct = self._reported_pct = 0.0
        self._last: tuple[int, float] | None = None  # the time and the BMS's SOC of the last row
        self._steps_h: Floats = np.empty(0)  # the latest, which show the period

    def state(self) -> State:
        return dict(vars(self))

    def restore(self, state: State) -> None:
        vars(self).update(state)

    def add(self, time_ns: Ints, values: Floats) -> None:
        before_ns, before_pct = self._last or (int(time_ns[0]), np.nan)
        self._last = int(time_ns[-1]), float(values[-1, BMS_SOC])
        step_h, current_a = np.diff(time_ns, prepend=before_ns) / NS_PER_H, values[:, CURRENT]
        self._steps_h = np.append(self._steps_h, step_h[:_PERIOD_STEPS])[-_PERIOD_STEPS:]
        is_gap = 3600 * step_h > longest_step_s(3600 * float(np.median(self._steps_h)))
        flowing = ~is_gap & (np.abs(current_a) > _FLOWING_C_RATE * self._capacity_ah)
        charge_ah = np.where(flowing, current_a * step_h, 0)
        self._follow_level(charge_ah, is_gap | np.isnan(current_a))
        soc_step_pct = np.diff(values[:, BMS_SOC], prepend=before_pct)
        both = flowing & ~np.isnan(soc_step_pct)
        self._counted_pct += 100 * float(np.abs(charge_ah[both]).sum()) / self._capacity_ah
        self._reported_pct += float(np.sign(charge_ah[both]) @ soc_step_pct[both])

    def _follow_level(self, charge_ah: Floats, unknown: Bools) -> None:
        """The count starts again wherever the current is not known."""
        level_ah = self._level_ah + np.cumsum(np.append(0, charge_ah))
        starts = np.append(0, np.flatnonzero(unknown) + 1)
        lowest, highest = (pick.reduceat(level_ah, starts) for pick in (np.minimum, np.maximum))
        lowest[0], highest[0] = min(lowest[0], self._lowest_ah), max(highest[0], self._highest_ah)
        self._widest_ah = max(self._widest_ah, float((highest - lowest).max()))
        self._level_ah, self._lowest_ah, self._highest_ah = level_ah[-1], lowest[-1], highest[-1]

    def doubts(self) -> Iterator[str]:
        counted, reported = self._counted_pct, abs(self._reported_pct)
        smaller, larger = sorted((counted, reported))
        if larger > max(_LEAST_SWING_PCT, _SCALE_FACTOR * smaller) and reported:
            yield (
                f"{DOUBT}the current moves {counted:.0f} % of the nameplate, while the BMS's SOC"
                f" follows it by {reported:.0f} points. {_SETTINGS}"
            )
        elif self._widest_ah > _MOST_NAMEPLATES * self._capacity_ah:
            yield (
                f"{DOUBT}{self._widest_ah / self._capacity_ah:.1f} times the nameplate flows one"
                f" way, so the current may lack its sign. {_SETTINGS}"
            )
