"""The columns of a device's rows while they are merged, cleaned and checked."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.telemetry.schema import Samples

_SINGLES = ("current_a", "pack_voltage_v", "ambient_c", "bms_soc_pct", "mode")
CURRENT, PACK_VOLTAGE, AMBIENT, BMS_SOC, MODE = range(len(_SINGLES))


@dataclass(frozen=True)
class Channels:
    cell_numbers: tuple[int, ...]
    probe_numbers: tuple[int, ...]
    extremes_only: bool
    signals: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        cells = (f"cell_v_{number}" for number in self.cell_numbers)
        probes = (f"temp_c_{number}" for number in self.probe_numbers)
        return [*_SINGLES, *cells, *probes, *self.signals]

    @property
    def cells(self) -> slice:
        return slice(len(_SINGLES), len(_SINGLES) + len(self.cell_numbers))

    @property
    def probes(self) -> slice:
        return slice(self.cells.stop, self.cells.stop + len(self.probe_numbers))

    def samples(self, time_ns: Ints, values: Floats, current_sign: int) -> Samples:
        return Samples(
            time_ns=time_ns,
            current_a=values[:, CURRENT] * current_sign + 0.0,  # adding zero turns -0.0 into 0.0
            cell_v=np.array(values[:, self.cells], order="C"),
            temp_c=np.array(values[:, self.probes], order="C"),
            pack_voltage_v=values[:, PACK_VOLTAGE].copy(),
            ambient_c=values[:, AMBIENT].copy(),
            bms_soc_pct=values[:, BMS_SOC].copy(),
            signals=dict(zip(self.signals, values[:, self.probes.stop :].T.copy(), strict=True)),
        )
