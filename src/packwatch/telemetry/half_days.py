"""A 12-hour clock without AM and PM, whose afternoon would be sorted before its morning."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, Ints

_NOON_H = 12


@dataclass
class HalfDays:
    """Takes one device's times as they are written, in the file's order."""

    _only_1_to_12: bool = True
    _wrapped: bool = False
    _last_hour: int | None = None

    def add(self, clock_ns: Ints) -> None:
        if not self._only_1_to_12:
            return
        hours = np.append(self._last_hour or clock_ns[0] // NS_PER_H, clock_ns // NS_PER_H)
        of_day = hours % (NS_PER_DAY // NS_PER_H)
        self._only_1_to_12 = bool(((of_day >= 1) & (of_day <= _NOON_H)).all())
        # Within those hours, only 12 and 1 o'clock of one date lie this far apart.
        self._wrapped |= bool((np.abs(np.diff(hours)) == _NOON_H - 1).any())
        self._last_hour = int(hours[-1])

    @property
    def found(self) -> bool:
        return self._only_1_to_12 and self._wrapped
