"""Read a small table whole, such as fault labels or capacity tests."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.tables.files import find_files, reading
from packwatch.telemetry.tables.format import TableFormat
from packwatch.telemetry.tables.numbers import parse_numbers
from packwatch.telemetry.tables.opening import open_tables
from packwatch.telemetry.tables.table import NoTableError, Table, as_text
from packwatch.telemetry.tables.times import TimeReader, to_utc


def name_key(name: str) -> str:
    """What is left of a name without its case, spacing and brackets."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class SmallTable:
    """Columns go by the caller's names. One that the file lacks reads as empty."""

    place: str
    rows: Ints  # as the user's editor numbers them
    columns: dict[str, pa.Array]
    decimal: str | None
    settings: TableFormat
    notes: list[str]

    def _column(self, name: str) -> pa.Array:
        return self.columns.get(name, pa.nulls(len(self.rows), pa.string()))

    def _refuse(self, name: str, bad: Bools, what: str) -> None:
        if bad.any():
            position = int(bad.argmax())
            place = f"{self.place}, row {self.rows[position]}, {quoted(name)}"
            raise InputError(place, f"{quoted(self.text(name)[position])} is {what}", "Fix the row")

    def text(self, name: str) -> list[str]:
        texts = as_text(self._column(name)).to_pylist()
        return [unicodedata.normalize("NFC", text) for text in texts]

    def numbers(self, name: str) -> Floats:
        """NaN where empty."""
        numbers = parse_numbers(self._column(name), self.decimal, self.place)
        self._refuse(name, numbers.bad | np.isinf(numbers.values), "not a number")
        return numbers.values

    def times(self, name: str) -> pd.DatetimeIndex:
        """NaT where empty. In UTC if the times or the settings give a zone."""
        values = self._column(name)
        place = f"{self.place}, {quoted(name)}"
        reader = TimeReader(lambda: iter([values]), place, self.settings, "date", self.decimal)
        times = reader.read(values)
        self.notes.extend(reader.notes)
        if self.settings.timezone:
            times, _ = to_utc(times, self.settings.timezone)
        self._refuse(name, ~times.valid & (np.array(self.text(name)) != ""), "not a time")
        zoned = bool(times.zoned[times.valid].any())
        self._refuse(
            name, times.valid & (times.zoned != zoned), "without the zone that others have"
        )
        stamps = pd.DatetimeIndex(times.ns.astype("datetime64[ns]")).where(times.valid)
        return pd.DatetimeIndex(stamps, tz="UTC" if zoned else None)


def read_small_table(
    path: Path,
    spellings: Mapping[str, Sequence[str]],
    required: Sequence[str] = (),
    settings: TableFormat | None = None,
) -> SmallTable:
    """Read the columns that `spellings` names; it gives the other headers that each may have."""
    settings = settings or TableFormat()
    names = {name_key(text): name for name, texts in spellings.items() for text in (name, *texts)}
    found, refusals = [], []
    for file in find_files(path):
        for table in open_tables(file, lambda header: name_key(header) in names, settings):
            if isinstance(table, NoTableError):
                refusals.append(table)
            else:
                with reading(table.place):
                    found.append(_read_whole(table, names, required, settings))
    if not found:
        cause = refusals[0].cause if refusals else "it is empty"
        raise InputError(path, cause, f"Give it the columns {', '.join(spellings)}")
    if len(found) > 1:
        raise InputError(path, f"it holds {len(found)} tables", "Give one file with one sheet")
    return found[0]


def _read_whole(
    table: Table, names: dict[str, str], required: Sequence[str], settings: TableFormat
) -> SmallTable:
    positions: dict[str, int] = {}
    for index, header in enumerate(table.names):
        name = names.get(name_key(header))
        if name and positions.setdefault(name, index) != index:
            raise InputError(table.place, f'two columns give "{name}"', "Remove one")
    expected = required if positions else sorted(set(names.values()))
    if missing := [name for name in expected if name not in positions]:
        cause = f"it has no column {', '.join(missing)}"
        raise InputError(table.place, cause, "Add it to the header")
    blocks = list(table.blocks(list(positions.values()), ()))
    for bad in (bad for block in blocks for bad in block.malformed):
        raise InputError(f"{table.place}, row {bad.row}", bad.reason, "Fix the row")
    rows = np.concatenate([np.zeros(0, np.int64), *(block.rows for block in blocks)])
    columns = {
        name: pa.chunked_array([as_text(block.columns[index]) for block in blocks], pa.string())
        for name, index in positions.items()
    }
    filled = np.any([np.array(column) != "" for column in columns.values()], axis=0)
    columns = {name: column.combine_chunks().filter(filled) for name, column in columns.items()}
    return SmallTable(table.place, rows[filled], columns, table.decimal, settings, table.notes)
