"""The rows of the tables of states."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from packwatch.core.arrays import Columns, Floats, Ints
from packwatch.core.events import ACTIONS
from packwatch.estimation.estimator import HourlyCells
from packwatch.estimation.records import columns_of
from packwatch.monitor.grades import LIFE_GRADES, SOC_ZONES
from packwatch.monitor.monitor import Update

_METADATA = {"packwatch_format_version": "1"}
_FORECAST = "temp_forecast_c_"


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
        prediction.columns | {f"{_FORECAST}{p}": forecasts.get(p, absent) for p in all_probes},
        {
            "soc_zone": _words(SOC_ZONES.codes(prediction.columns["soc_pct"]), SOC_ZONES.names),
            "action": _words(update.action, ACTIONS),
        },
    )


def with_probes(probes: list[int], schema: pa.Schema) -> pa.Schema:
    """The schema of states, for a fleet that has these probes."""
    fields = [field for field in schema if not field.name.startswith(_FORECAST)]
    at = [field.name for field in fields].index("life_grade")
    fields[at:at] = [pa.field(f"{_FORECAST}{probe}", pa.float64()) for probe in probes]
    return pa.schema(fields, _METADATA)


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
