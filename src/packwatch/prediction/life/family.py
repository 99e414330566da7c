"""Families of training devices, such as cells and packs. Each has ensembles of its own."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat

from packwatch.core.settings import Record
from packwatch.prediction.life.features import shared_count

_NAMEPLATE_MARGIN = 2.0
_STRANGE_SIZE_WIDENING = 2.0

_Nameplate = Annotated[FiniteFloat, Field(gt=0)]


class Family(Record):
    """Training devices whose cycle tables share feature columns."""

    nameplate_ah: tuple[_Nameplate, _Nameplate]  # lowest and highest
    feature_names: list[str]  # those that its models read

    def size_ratio(self, nameplate_ah: float) -> float:
        """How many times larger or smaller a device is than the family allows; 1 if it fits."""
        lowest, highest = self.nameplate_ah
        beyond = max(lowest / nameplate_ah, nameplate_ah / highest)
        return max(beyond / _NAMEPLATE_MARGIN, 1.0)

    def widening(self, nameplate_ah: float) -> float:
        return min(self.size_ratio(nameplate_ah), _STRANGE_SIZE_WIDENING)


def nearest_family(families: Sequence[Family], nameplate_ah: float, columns: Sequence[str]) -> int:
    """One of the device's size if there is one; then the one with most of its columns."""
    ratios = np.array([family.size_ratio(nameplate_ah) for family in families])
    shared = [shared_count(family.feature_names, columns) for family in families]
    return min(range(len(families)), key=lambda i: (ratios[i] > 1, -shared[i], ratios[i]))


def all_feature_names(families: Sequence[Family]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for family in families for name in family.feature_names))
