"""Mark the readings that the same or the neighbouring rows show to be false."""

from collections.abc import Iterable, Iterator

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.telemetry.channels import PACK_VOLTAGE, Channels
from packwatch.telemetry.merging import Rows
from packwatch.telemetry.units import INVALID

_FAILED_CELL_V = 2.0
_SUM_TOLERANCE_V = 1.0
_OPEN_PROBE_C = -40.0  # where a thermistor's scale ends


def cleaned(windows: Iterable[Rows], channels: Channels, before: Floats) -> Iterator[Rows]:
    """A 0 V reading is a drop-out only if the cell is back in the next row.

    That is the one use of a later row. Hiding the first zero without it would put off the stop
    for a cell that really collapses. `before` has the cells of the row before the first, or NaN.
    """
    unknown = np.full(len(channels.cell_numbers), np.nan)
    waiting = None
    for rows in windows:
        if waiting is not None:
            last = waiting.values[-1, channels.cells].copy()
            _clean(waiting.values, channels, before, rows.values[0, channels.cells])
            yield waiting
            before = last
        waiting = rows
    if waiting is not None:
        _clean(waiting.values, channels, before, unknown)
        yield waiting


def _clean(values: Floats, channels: Channels, before: Floats, after: Floats) -> None:
    cell_v, pack_v = values[:, channels.cells], values[:, PACK_VOLTAGE]
    zero = cell_v == 0
    if zero.any():
        around = np.vstack([before, cell_v, after])
        back = (around[2:] > _FAILED_CELL_V) & (around[2:] != INVALID)
        lone = zero & back & ~(around[:-2] <= _FAILED_CELL_V)
        if not channels.extremes_only:
            with np.errstate(invalid="ignore"):
                pack_fell_too = (pack_v > 0) & (
                    np.abs(pack_v - cell_v.sum(axis=1)) < _SUM_TOLERANCE_V
                )
            lone &= ~pack_fell_too[:, None]
        cell_v[lone] = INVALID
    no_pack = np.flatnonzero(pack_v == 0)
    # A pack cannot be at 0 V unless all its cells are.
    pack_v[no_pack[~(cell_v[no_pack] <= _FAILED_CELL_V).all(axis=1)]] = INVALID
    temp_c = values[:, channels.probes]
    at_scale_end = temp_c == _OPEN_PROBE_C
    if at_scale_end.any():
        others_thawed = ((temp_c > 0) & (temp_c != INVALID)).any(axis=1)
        temp_c[at_scale_end & others_thawed[:, None]] = INVALID
