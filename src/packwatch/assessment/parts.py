"""A device's rows of a result table, written piece by piece so that a long log needs little memory.

The parts of all devices are then joined as one file.
"""

import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from packwatch.core.blobs import DAMAGED
from packwatch.core.errors import InputError
from packwatch.core.locations import Location, unique_name
from packwatch.core.parquet import conformed, join_parts
from packwatch.core.settings import Record

ROW_GROUP_VALUES = 2**21


class Part(Record):
    name: str
    rows: int
    size_bytes: int

    def check(self, folder: Location) -> None:
        location = folder / self.name
        if not location.exists() or location.stamp().size_bytes != self.size_bytes:
            raise InputError(location.place, *DAMAGED)


def _open_writer(file: IO[bytes], schema: pa.Schema) -> pq.ParquetWriter:
    words = [field.name for field in schema if pa.types.is_string(field.type)]
    # Readers pick rows by the keys, and statistics of the rest would cost much time.
    keys = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(file, schema, use_dictionary=words, write_statistics=keys)


class PartWriter:
    """If `lasting`, each row group is a part, so that a later run rewrites only the last."""

    def __init__(self, folder: Location, *, lasting: bool) -> None:
        self._folder, self._lasting = folder, lasting
        self._parts: list[Part] = []
        self._waiting: list[pa.Table] = []
        self._open = ExitStack()
        self._writer: pq.ParquetWriter | None = None
        self.rows = 0

    def keep(self, parts: Sequence[Part], rows: int) -> None:
        """Begin with the first rows of an earlier run."""
        for part in parts:
            if self.rows + part.rows <= rows and part is not parts[-1]:
                self._parts.append(part)
                self.rows += part.rows
            elif self.rows < rows:
                with (self._folder / part.name).local_file() as path, path.open("rb") as file:
                    self._waiting.append(pq.ParquetFile(file).read().slice(0, rows - self.rows))
                self.rows = rows

    def write(self, table: pa.Table) -> None:
        if self._waiting and self._waiting[0].schema != table.schema:  # the fleet's has changed
            self._waiting = [conformed(earlier, table.schema) for earlier in self._waiting]
        self._waiting.append(table)
        self.rows += len(table)
        if sum(map(len, self._waiting)) * table.num_columns >= ROW_GROUP_VALUES:
            self._flush()

    def finish(self) -> list[Part]:
        if self._waiting:
            self._flush()
        self._end_part()
        return self._parts

    def close(self) -> None:
        self._open.close()

    def _flush(self) -> None:
        table, self._waiting = pa.concat_tables(self._waiting), []
        if self._writer is None:
            self._name = f"{unique_name()}.part"
            path = self._open.enter_context((self._folder / self._name).writing())
            self._file = self._open.enter_context(path.open("wb"))
            self._writer = self._open.enter_context(_open_writer(self._file, table.schema))
        self._writer.write_table(table)
        if self._lasting:
            self._end_part()

    def _end_part(self) -> None:
        if self._writer:
            self._writer.close()
            rows = self.rows - sum(part.rows for part in self._parts)
            self._parts.append(Part(name=self._name, rows=rows, size_bytes=self._file.tell()))
            self._writer = None
            self._open.close()


def write_table(
    parts: Sequence[Part],
    folder: Location,
    path: Path,
    amend: Callable[[pa.Schema], pa.Schema],
    *,
    lasting: bool,
) -> None:
    """No file if there are no parts. `amend` makes the table's schema from that of any part."""
    if not parts:
        return
    with (folder / parts[0].name).local_file() as first:
        with first.open("rb") as file:
            own = pq.read_schema(file)
        schema = amend(own)
        if len(parts) == 1 and schema == own and not lasting:
            shutil.move(first, path)
            return
    join_parts((folder / part.name for part in parts), path, schema, _open_writer)
