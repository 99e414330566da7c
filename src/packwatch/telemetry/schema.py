"""The two kinds of input, in memory: telemetry samples and cycle tables."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

import numpy as np

from packwatch.core.arrays import Columns, Floats, Ints
from packwatch.telemetry.cell_file import CellCurves
from packwatch.telemetry.pack import CELLS_PER_MODULE, Chemistry

# The edge service has no other use for pandas, which would double its memory.
if TYPE_CHECKING:
    import pandas as pd

# What only some packs report, for protection. A flag is 1 for a fault and 0 for none.
OPTIONAL_SIGNALS = (
    *("insulation_kohm", "bms_temp_c", "bms_soe_pct", "circulating_a"),
    *("gas", "smoke", "sensing_fault", "switch_fault", "connection_fault", "fuse_open"),
    *("interlock_open", "balancer_fault", "internal_link_fault", "self_test_fault"),
    "bms_protection",
)


@dataclass(frozen=True)
class Pack:
    """What stays fixed while one pack is monitored."""

    capacity_ah: float  # nameplate
    cell_numbers: tuple[int, ...]  # one for each column of `Samples.cell_v`
    probe_numbers: tuple[int, ...]  # one for each column of `Samples.temp_c`; may be empty
    chemistry: Chemistry = "lfp"
    # The log has only two voltages, the lowest cell's and the highest's, of an unknown number.
    extremes_only: bool = False
    cells_per_module: int = CELLS_PER_MODULE
    cell_curves: CellCurves | None = None  # None: the chemistry's default
    end_of_life_pct: float = 80.0  # the SOH that remaining life counts down to


def numbers_after(prefix: str, columns: Iterable[str]) -> tuple[int, ...]:
    """The sorted numbers of columns such as `cell_v_1`."""
    matches = (re.fullmatch(rf"{prefix}(\d+)", column) for column in columns)
    return tuple(sorted(int(match[1]) for match in matches if match))


@dataclass(frozen=True)
class Samples:
    """Consecutive rows of one pack. A reading that is missing or invalid is NaN.

    Arrays are C-contiguous and writable, so that each compiled loop has one signature.
    """

    time_ns: Ints  # since 1970, strictly rising; UTC if the log has a zone, else its own clock
    current_a: Floats  # positive charges
    cell_v: Floats  # rows by cells
    temp_c: Floats  # rows by probes
    pack_voltage_v: Floats
    ambient_c: Floats
    bms_soc_pct: Floats
    signals: Columns = field(default_factory=dict)  # those of OPTIONAL_SIGNALS that are reported

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, rows: slice) -> "Samples":
        names = (column.name for column in fields(self) if column.name != "signals")
        signals = {name: values[rows] for name, values in self.signals.items()}
        return Samples(**{name: getattr(self, name)[rows] for name in names}, signals=signals)

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame") -> "Samples":
        """Take a frame that already has the telemetry format's names, units and order."""

        def numbered(prefix: str) -> Floats:
            names = [f"{prefix}{number}" for number in numbers_after(prefix, frame.columns)]
            return np.array(frame[names], dtype=np.float64, order="C")

        def single(name: str) -> Floats:
            if name not in frame:
                return np.full(len(frame), np.nan)
            return np.array(frame[name], dtype=np.float64)

        return cls(
            time_ns=np.array(frame["time"].dt.as_unit("ns").astype("int64")),
            current_a=single("current_a"),
            cell_v=numbered("cell_v_"),
            temp_c=numbered("temp_c_"),
            pack_voltage_v=single("pack_voltage_v"),
            ambient_c=single("ambient_c"),
            bms_soc_pct=single("bms_soc_pct"),
            signals={name: single(name) for name in OPTIONAL_SIGNALS if name in frame},
        )


@dataclass(frozen=True)
class Cycles:
    """Consecutive rows of one device's cycle table."""

    cycle: Ints  # strictly rising; some may be missing
    capacity_ah: Floats  # NaN where it was not measured
    features: Columns

    def __len__(self) -> int:
        return len(self.cycle)

    def __getitem__(self, rows: slice) -> "Cycles":
        features = {name: values[rows] for name, values in self.features.items()}
        return Cycles(self.cycle[rows], self.capacity_ah[rows], features)

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame") -> "Cycles":
        """Take a frame that already has the cycle table's names, units and order."""
        names = [name for name in frame if name not in ("device_id", "cycle", "capacity_ah")]
        return cls(
            cycle=np.array(frame["cycle"], dtype=np.int64),
            capacity_ah=np.array(frame["capacity_ah"], dtype=np.float64),
            features={str(name): np.array(frame[name], dtype=np.float64) for name in names},
        )

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"cycle": self.cycle, "capacity_ah": self.capacity_ah, **self.features})
