"""Maps of a pack's cells, shaded by how far each lies from the median one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.estimation.balance import BETWEEN_KNEES_SOC
from packwatch.report.assessment.attention import PackView
from packwatch.report.words import Words


@dataclass(frozen=True)
class Tile:
    cell: int
    text: str
    shade: int | None  # 0 is like the others; None is not known
    flagged: bool  # it has an open incident


@dataclass(frozen=True)
class CellMap:
    title: str
    caption: str
    steps: tuple[float, ...]  # where each shade but the first begins
    tiles: list[Tile]

    @property
    def telling(self) -> tuple[int, int]:
        """The map that best shows the open incidents, or else any outlier, is opened first."""
        shades = [tile.shade or 0 for tile in self.tiles]
        return sum(tile.shade or 0 for tile in self.tiles if tile.flagged), max(shades)


@dataclass(frozen=True)
class _Measure:
    key: str
    layout: str
    # Fixed, and not the pack's own range, so that a healthy pack looks calm.
    steps: tuple[float, ...]
    shown: Callable[[Floats, float], Floats]  # of the values and their median
    apart: Callable[[Floats, float], Floats]


def _millivolts(volts: Floats, median: float) -> Floats:
    return 1000 * (volts - median)


def _per_cent_above(values: Floats, median: float) -> Floats:
    return 100 * (values / median - 1) if median > 0 else np.nan * values


_HEALTH = _Measure("soh_pct", "{:.0f}", (2, 5, 10), lambda it, _: it, lambda it, usual: usual - it)
_RESISTANCE = _Measure(
    "resistance_mohm", "{:+z.0f}", (20, 50, 100), _per_cent_above, _per_cent_above
)
_CHARGE = _Measure(
    "soc_pct", "{:.0f}", (3, 6, 12), lambda it, _: it, lambda it, usual: np.abs(it - usual)
)
_VOLTAGE = _Measure(
    "ocv_v", "{:+z.0f}", (15, 30, 50), _millivolts, lambda it, usual: 1000 * np.abs(it - usual)
)


def _tiles(pack: PackView, measure: _Measure) -> list[Tile]:
    cells = pack.summary.get("cells", [])
    values = np.array([cell[measure.key] for cell in cells], dtype=np.float64)
    if len(cells) < 2 or np.isnan(values).all():
        return []
    median = float(np.nanmedian(values))
    shades = np.searchsorted(measure.steps, measure.apart(values, median), "right").tolist()
    flagged = {each.event["cell"] for each in pack.incidents if each.is_open}
    return [
        Tile(
            cell["cell"],
            "?" if np.isnan(value) else measure.layout.format(value),
            None if np.isnan(value) else shade,
            cell["cell"] in flagged,
        )
        for cell, value, shade in zip(cells, measure.shown(values, median), shades, strict=True)
    ]


def cell_maps(_: Words, pack: PackView) -> list[CellMap]:
    """One for each measure that is known. A log of extremes or of one cell has none."""
    voltage, of_voltage = _VOLTAGE, _("Open-circuit voltage against the median cell, mV:")
    soc_pct = pack.summary["latest"].get("soc_pct")
    if soc_pct is not None and not BETWEEN_KNEES_SOC[0] <= soc_pct / 100 <= BETWEEN_KNEES_SOC[1]:
        voltage = replace(_VOLTAGE, steps=())
        of_voltage = _(
            "Open-circuit voltage against the median cell, mV. Near full or empty, healthy cells"
            " differ too, so none is shaded."
        )
    described = [
        (_HEALTH, _("SOH"), _("SOH, %. Shaded by points below the median cell:")),
        (_RESISTANCE, _("Resistance"), _("Resistance against the median cell, %:")),
        (_CHARGE, _("SOC"), _("SOC, %. Shaded by points from the median cell:")),
        (voltage, _("Voltage"), of_voltage),
    ]
    maps = (CellMap(name, text, it.steps, _tiles(pack, it)) for it, name, text in described)
    return [each for each in maps if each.tiles]
