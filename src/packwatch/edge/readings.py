"""What an input hands over, and how it is fitted to the pack's cells and probes."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.telemetry.schema import OPTIONAL_SIGNALS, Pack, Samples

# Beyond these a value is some code for "invalid", however badly a cell has failed.
_POSSIBLE_CELL_V = (-5.0, 20.0)
_POSSIBLE_TEMP_C = (-50.0, 1500.0)
_POSSIBLE = {
    "current_a": (-30_000.0, 30_000.0),
    "pack_voltage_v": (-10.0, 3000.0),
    "ambient_c": _POSSIBLE_TEMP_C,
    "bms_soc_pct": (0.0, 110.0),
    "bms_soe_pct": (0.0, 110.0),
    "bms_temp_c": _POSSIBLE_TEMP_C,
}
_FAILED_CELL_V = 2.0
SINGLE_VALUES = ("current_a", "pack_voltage_v", "ambient_c", "bms_soc_pct")


@dataclass(frozen=True)
class Reading:
    samples: Samples  # stamped by the wall clock, which may step
    cell_numbers: tuple[int, ...]
    probe_numbers: tuple[int, ...]
    steady_ns: int | None = None  # the monotonic clock, if the stamp is this gateway's own
    extremes_only: bool = False


class Intake(Protocol):
    def take(self, device_id: str, reading: Reading) -> None: ...

    def miss(self, device_id: str | None, cause: str) -> None:
        """A poll or a line gave no sample."""


def _possible(values: Sequence[float], limits: tuple[float, float]) -> Floats:
    row = np.array([values], np.float64)
    row[(row < limits[0]) | (row > limits[1])] = np.nan
    return row


def new_reading(
    cell_v: Sequence[float] | Mapping[int, float],
    temp_c: Sequence[float] | Mapping[int, float],
    values: Mapping[str, float],
    stamp_ns: int | None = None,
) -> Reading:
    """One sample, stamped now unless it brings its time. Invalid readings become NaN."""

    def numbered(
        given: Sequence[float] | Mapping[int, float],
    ) -> tuple[tuple[int, ...], list[float]]:
        if isinstance(given, Mapping):
            numbers = tuple(sorted(given))
            return numbers, [given[number] for number in numbers]
        return tuple(range(1, len(given) + 1)), list(given)

    def single(name: str) -> Floats:
        value = values.get(name, math.nan)
        lowest, highest = _POSSIBLE.get(name, (-math.inf, math.inf))
        return np.array([value if math.isfinite(value) and lowest <= value <= highest else np.nan])

    (cell_numbers, cells), (probe_numbers, probes) = numbered(cell_v), numbered(temp_c)
    samples = Samples(
        time_ns=np.array([time.time_ns() if stamp_ns is None else stamp_ns], np.int64),
        cell_v=_possible(cells, _POSSIBLE_CELL_V),
        temp_c=_possible(probes, _POSSIBLE_TEMP_C),
        signals={name: single(name) for name in OPTIONAL_SIGNALS if name in values},
        **{name: single(name) for name in SINGLE_VALUES},
    )
    _drop_false_zeros(samples.cell_v[0], samples.pack_voltage_v)
    steady_ns = time.monotonic_ns() if stamp_ns is None else None
    return Reading(samples, cell_numbers, probe_numbers, steady_ns)


def _drop_false_zeros(cell_v: Floats, pack_v: Floats) -> None:
    """A cell at 0 V stays as read, unless the pack voltage shows that it is still there."""
    zero = cell_v == 0
    if zero.any() and (zero.all() or pack_v[0] - cell_v.sum() > _FAILED_CELL_V * zero.sum()):
        cell_v[zero] = np.nan
    if pack_v[0] == 0:
        pack_v[0] = np.nan


def _columns(values: Floats, given: tuple[int, ...], wanted: tuple[int, ...]) -> Floats:
    if given == wanted:
        return values
    fitted = np.full((len(values), len(wanted)), np.nan)
    fitted[:, np.searchsorted(wanted, given)] = values
    return fitted


def widened(pack: Pack, reading: Reading) -> Pack:
    """The same pack, or one with the cells and probes that the reading adds."""
    if (pack.cell_numbers, pack.probe_numbers) == (reading.cell_numbers, reading.probe_numbers):
        return pack
    cells = tuple(sorted({*pack.cell_numbers, *reading.cell_numbers}))
    probes = tuple(sorted({*pack.probe_numbers, *reading.probe_numbers}))
    if (cells, probes) == (pack.cell_numbers, pack.probe_numbers):
        return pack
    return replace(
        pack, cell_numbers=cells, probe_numbers=probes, extremes_only=reading.extremes_only
    )


def fitted(reading: Reading, pack: Pack, offset_ns: int) -> Samples:
    """On the monitor's clock, and with NaN for each cell or probe that was not reported."""
    samples = reading.samples
    return replace(
        samples,
        time_ns=samples.time_ns - offset_ns,
        cell_v=_columns(samples.cell_v, reading.cell_numbers, pack.cell_numbers),
        temp_c=_columns(samples.temp_c, reading.probe_numbers, pack.probe_numbers),
    )


def joined(chunks: Sequence[Samples]) -> Samples:
    """Without the optional signals, which only protection reads."""
    names = (column.name for column in fields(Samples) if column.name != "signals")
    columns = {name: np.concatenate([getattr(each, name) for each in chunks]) for name in names}
    return Samples(**columns, signals={})
