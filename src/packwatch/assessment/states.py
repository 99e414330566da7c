"""The states table, written piece by piece so that a long log needs little memory."""

from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from packwatch.core.arrays import Columns, Floats, Ints
from packwatch.core.events import ACTIONS
from packwatch.estimation.estimator import HourlyCells
from packwatch.estimation.records import columns_of
from packwatch.monitor.grades import LIFE_GRADES, SOC_ZONES
from packwatch.monitor.monitor import Update

_METADATA = {"packwatch_format_version": "1"}
_ROW_GROUP_VALUES = 2**21


def _words(codes: NDArray[np.int8], names: tuple[str, ...]) -> pa.Array:
    return pa.array(names).take(pa.array(codes, mask=codes < 0))


def _nullable(values: Floats) -> pa.Array:
    """NaN becomes null. Several times faster than pyarrow's own conversion."""
    values = np.ascontiguousarray(values, np.float64)
    known = np.packbits(values == values, bitorder="little")
    buffers = [pa.py_buffer(known), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.float64(), len(values), buffers)


def _table(keys: dict[str, pa.Array], numbers: Columns, words: dict[str, pa.Array]) -> pa.Table:
    nullable = {name: _nullable(values) for name, values in numbers.items()}
    grade = _words(LIFE_GRADES.codes(numbers["soh_pct"]), LIFE_GRADES.names)
    return pa.table({**keys, **nullable, "life_grade": grade, **words}, metadata=_METADATA)


def telemetry_states(
    device_id: str, time: pa.Array, update: Update, probes: tuple[int, ...], all_probes: list[int]
) -> pa.Table:
    """`all_probes` covers every device of the assessment, as they share one table."""
    prediction = update.prediction
    forecasts = dict(zip(probes, prediction.temp_forecast_c.T.copy(), strict=True))
    absent = np.full(len(time), np.nan)
    return _table(
        {"time": time, "device_id": pa.repeat(device_id, len(time))},
        prediction.columns | {f"temp_forecast_c_{p}": forecasts.get(p, absent) for p in all_probes},
        {
            "soc_zone": _words(SOC_ZONES.codes(prediction.columns["soc_pct"]), SOC_ZONES.names),
            "action": _words(update.action, ACTIONS),
        },
    )


def cycle_states(device_id: str, cycle: Ints, columns: Columns) -> pa.Table:
    keys = {"device_id": pa.repeat(device_id, len(cycle)), "cycle": pa.array(cycle)}
    return _table(keys, columns, {})


def cell_states(
    device_id: str, cells: HourlyCells, cell_numbers: tuple[int, ...], timezone: str | None
) -> pa.Table:
    time_ns = np.repeat(cells.time_ns, len(cell_numbers))
    keys = {
        "time": pa.array(time_ns, pa.timestamp("ns", timezone)),
        "device_id": pa.repeat(device_id, len(time_ns)),
        "cell": pa.array(np.tile(cell_numbers, len(cells.time_ns))),
    }
    return _table(keys, columns_of(cells.states), {})


class StatesWriter:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[pa.Table] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if self._waiting and error is None:
                self._flush()
        finally:
            if self._writer:
                self._writer.close()

    def write(self, table: pa.Table) -> None:
        self._waiting.append(table)
        if sum(map(len, self._waiting)) * table.num_columns >= _ROW_GROUP_VALUES:
            self._flush()

    def _flush(self) -> None:
        table, self._waiting = pa.concat_tables(self._waiting), []
        if self._writer is None:
            words = [field.name for field in table.schema if pa.types.is_string(field.type)]
            # Readers pick rows by the keys, and statistics of the rest would cost much time.
            keys = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            self._writer = pq.ParquetWriter(
                self._path, table.schema, use_dictionary=words, write_statistics=keys
            )
        self._writer.write_table(table)
