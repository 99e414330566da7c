"""The grades of T/JES 013 Tables 4 and 6. They inform; only measured values protect."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Floats


@dataclass(frozen=True)
class Scale:
    names: tuple[str, ...]
    # Where each grade but the lowest begins.
    starts_pct: tuple[float, ...]

    def codes(self, values_pct: Floats) -> NDArray[np.int8]:
        """Indices into `names`, and -1 where the value is not known."""
        codes = np.searchsorted(self.starts_pct, values_pct, side="right")
        return np.where(np.isnan(values_pct), -1, codes).astype(np.int8)


def _just_above(limit_pct: float) -> float:
    return float(np.nextafter(limit_pct, np.inf))


# An estimate of 100 % is a normal full charge, so overcharge is left to the voltage rule.
SOC_ZONES = Scale(("empty", "low", "normal", "high"), (_just_above(5), 20, 95))
LIFE_GRADES = Scale(("replace", "low_capacity", "normal", "new"), (_just_above(60), 80, 95))
