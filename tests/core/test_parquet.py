import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.core.locations import Location
from packwatch.core.parquet import conformed, join_parts

SCHEMA = pa.schema({"name": pa.string(), "time": pa.timestamp("ns", "UTC"), "v": pa.float64()})


def write_part(path, rows, group_rows, columns=SCHEMA.names):
    values = np.random.default_rng(rows).random(rows)
    table = pa.table(
        [[path.name] * rows, np.arange(rows), pa.array(values, mask=values < 0.2)], SCHEMA.names
    )
    table = table.cast(SCHEMA).select(columns)
    pq.write_table(table, path, row_group_size=group_rows)
    return conformed(table, SCHEMA)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 3000), st.integers(100, 3000), st.booleans()), min_size=1))
def test_joined_parts_hold_all_rows_in_order(tmp_path_factory, shapes):
    folder = tmp_path_factory.mktemp("parts")
    paths = [folder / f"{number}" for number in range(len(shapes))]
    tables = [
        write_part(path, rows, group_rows, SCHEMA.names[: 2 + whole])
        for path, (rows, group_rows, whole) in zip(paths, shapes, strict=True)
    ]
    join_parts(map(Location.of, paths), folder / "all", SCHEMA, pq.ParquetWriter)
    assert pq.read_table(folder / "all") == pa.concat_tables(tables)
    assert pq.read_metadata(folder / "all").num_rows == sum(map(len, tables))
    assert pq.read_table(folder / "all", filters=[("name", "=", paths[-1].name)]) == tables[-1]


def test_a_part_that_was_cut_short_is_named(tmp_path):
    write_part(part := tmp_path / "part", 10, 10)
    part.write_bytes(part.read_bytes()[:-9])
    with pytest.raises(InputError, match="part: it is damaged"):
        join_parts([Location.of(part)], tmp_path / "all", SCHEMA, pq.ParquetWriter)
