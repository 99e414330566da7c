"""The rows that are left out, each with its reason."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.layout import Column
from packwatch.telemetry.tables.header import clean_name
from packwatch.telemetry.tables.numbers import parse_numbers
from packwatch.telemetry.tables.table import BadRow, Block, Table, as_text

MAX_LISTED_ROWS = 100_000  # the rest are only counted
_LONGEST_TEXT = 4000
SUMMARY = re.compile(r"(^|[,;\t|])\W*(totals?|sum|average|合计|总计|平均值?)\W*([,;\t|]|$)", re.I)
_WRITTEN_UNITS = {"cell_v": ("v", "mv"), "pack_v": ("v",), "temp": ("°c",), "ambient": ("°c",)}
_WRITTEN_UNITS |= {"current": ("a",), "bms_soc": ("%",), "capacity": ("ah",)}


class Rejects:
    def __init__(self, skip_bad_rows: bool) -> None:
        self._skip_bad_rows = skip_bad_rows
        self._rows: dict[str, list[tuple[str, int, str, str]]] = defaultdict(list)
        self._listed = 0
        self.counts: Counter[str] = Counter()

    def add(self, device_id: str, place: str, bad: BadRow) -> None:
        if not (bad.harmless or self._skip_bad_rows):
            where = f"{place}, row {bad.row}"
            column, colon, cause = bad.reason.partition('": ')
            raise InputError(
                f'{where}, {column}"' if colon else where,
                cause if colon else bad.reason,
                "Fix the row or pass --skip-bad-rows",
            )
        self.counts[device_id] += 1
        if self._listed < MAX_LISTED_ROWS:
            self._listed += 1
            self._rows[device_id].append((place, bad.row, bad.reason, bad.text[:_LONGEST_TEXT]))

    def adopt_strays(self, devices: set[str], heir: str) -> None:
        """Give the rows that belong to no known device to one, so that they are seen."""
        for stray in set(self.counts) - devices:
            self._rows[heir] += self._rows.pop(stray, [])
            self.counts[heir] += self.counts.pop(stray)

    def reasons(self, place: str) -> list[str]:
        rows = (row for rows in self._rows.values() for row in rows)
        return [f"row {number}: {reason}" for file, number, reason, _ in rows if file == place]

    def frame(self, device_id: str) -> pd.DataFrame:
        rows = sorted(self._rows.get(device_id, []))
        frame = pd.DataFrame(rows, columns=["file", "row", "reason", "text"])
        return frame.astype({"file": str, "row": np.int64, "reason": str, "text": str})


def excused(bad: BadRow, table: Table) -> BadRow:
    """Mark a bad row as harmless if it is a remark, a repeated header or a line of totals."""
    fields = set(
        re.split(r"\s*[,;\t|]\s*", clean_name(bad.text.replace('"', "").replace("\t", ",")))
    )
    if len(fields & {name.partition(" [")[0] for name in table.names if name}) >= 2:
        return bad._replace(reason="it repeats the header", harmless=True)
    if not re.search(r"\d", bad.text) or bad.text.startswith(("# ", "//")):
        return bad._replace(reason="it holds no data", harmless=True)
    if SUMMARY.search(bad.text):
        return bad._replace(reason="it is a row of totals", harmless=True)
    return bad


class Problems:
    """What is wrong with the rows of one block: the first fault of each."""

    def __init__(self, table: Table, block: Block) -> None:
        self._table, self._block = table, block
        self._found: dict[int, tuple[str, bool]] = {}
        self.bad = np.zeros(len(block.rows), dtype=np.bool_)

    def flag(self, rows: Bools, reason: str, *, harmless: bool = False) -> None:
        for position in np.flatnonzero(rows & ~self.bad):
            self._found[int(position)] = (reason, harmless)
        self.bad |= rows

    def flag_values(self, rows: Bools, column: Column, what: str) -> None:
        fresh = np.flatnonzero(rows & ~self.bad)
        if len(fresh):
            texts = as_text(self._block.columns[column.index].take(fresh)).to_pylist()
            for position, text in zip(fresh, texts, strict=True):
                self._found[int(position)] = (
                    f"{quoted(column.name)}: {quoted(text)} {what}",
                    False,
                )
            self.bad |= rows

    def numbers(self, role: str, column: Column) -> Floats:
        values = self._block.columns[column.index]
        if pa.types.is_float64(values.type):
            return np.asarray(values.to_numpy(zero_copy_only=False))
        # A unit after a value is passed over only where it cannot change the scale.
        units = next((item for start, item in _WRITTEN_UNITS.items() if role.startswith(start)), ())
        place = f"{self._table.place}, {quoted(column.name)}"
        numbers = parse_numbers(values, self._table.decimal, place, units)
        self.flag_values(numbers.bad, column, "is not a number")
        return numbers.values

    def report(self, rejects: Rejects, devices: Mapping[str, Ints], default_id: str) -> list[int]:
        """Pass on every bad row but the blank ones. Returns the numbers of those that held data."""
        if not self._found and not self._block.malformed:
            return []
        owners = np.full(len(self.bad), default_id, dtype=object)
        for device_id, positions in devices.items():
            owners[positions] = device_id
        rows = [(bad, default_id) for bad in self._block.malformed]
        for position, (reason, harmless) in self._found.items():
            text = self._block.text(position)
            if re.search(r"[^\s,;|\"]", text):
                bad = BadRow(int(self._block.rows[position]), reason, text, harmless)
                rows.append((bad, owners[position]))
        rows = [(excused(bad, self._table), device_id) for bad, device_id in sorted(rows)]
        for bad, device_id in rows:
            rejects.add(device_id, self._table.place, bad)
        return [bad.row for bad, _ in rows if not bad.harmless]
