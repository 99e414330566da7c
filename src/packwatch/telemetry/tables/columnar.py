"""Parquet files and data frames, whose columns already have types."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from packwatch.core.settings import check_format
from packwatch.telemetry.tables.header import clean_name
from packwatch.telemetry.tables.limits import check_columns
from packwatch.telemetry.tables.table import BLOCK_VALUES, Block, Table
from packwatch.telemetry.tables.workbook import value_text

FORMAT_KEY, FORMAT_VERSION = b"packwatch_format_version", 1
_UNNAMED_INDEX = "__index_level_"


def _row_text(columns: dict[int, pa.Array], position: int) -> str:
    values = (column[position] for _, column in sorted(columns.items()))
    return ",".join(str(value) if value.is_valid else "" for value in values)


def _block(start: int, count: int, columns: dict[int, pa.Array]) -> Block:
    return Block(np.arange(start + 1, start + 1 + count), columns, partial(_row_text, columns))


def parquet_table(path: Path, place: str, decimal: str | None) -> Table:
    from pyarrow import parquet

    with path.open("rb") as file:
        schema = parquet.ParquetFile(file).schema_arrow
    check_columns(place, len(schema))
    version = (schema.metadata or {}).get(FORMAT_KEY)
    if version is not None:
        check_format(int(version) if version.isdigit() else version, FORMAT_VERSION, place)

    def name_of(column: pa.Field) -> str:
        if column.name.startswith(_UNNAMED_INDEX):
            return "time" if pa.types.is_timestamp(column.type) else ""
        return clean_name(column.name)

    def blocks(wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        names = {index: schema.names[index] for index in wanted}
        start = 0
        with path.open("rb") as file:
            reader = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
            step = BLOCK_VALUES // len(names)
            for batch in reader.iter_batches(step, columns=list(names.values()), use_threads=False):
                columns = {index: batch.column(name) for index, name in names.items()}
                yield _block(start, batch.num_rows, columns)
                start += batch.num_rows

    return Table(
        place, [name_of(column) for column in schema], blocks, decimal, ours=version is not None
    )


def _array(values: "pd.Series[float]") -> pa.Array:
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([value_text(value) for value in values], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def frame_table(frame: pd.DataFrame, place: str, decimal: str | None) -> Table:
    check_columns(place, frame.shape[1])
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if levels:
        frame = frame.reset_index(levels)

    def blocks(wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        step = BLOCK_VALUES // len(wanted)
        for start in range(0, len(frame), step):
            rows = frame.iloc[start : start + step]
            yield _block(start, len(rows), {index: _array(rows.iloc[:, index]) for index in wanted})

    return Table(place, [clean_name(str(name)) for name in frame.columns], blocks, decimal)
