"""The rows that are left out, each with its reason."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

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
_MOST_OWNERLESS_ROWS = 1000
SUMMARY = re.compile(r"(^|[,;\t|])\W*(totals?|sum|average|合计|总计|平均值?)\W*([,;\t|]|$)", re.I)
_WRITTEN_UNITS = {"cell_v": ("v", "mv"), "pack_v": ("v",), "temp": ("°c",), "ambient": ("°c",)}
_WRITTEN_UNITS |= {"current": ("a",), "bms_soc": ("%",), "capacity": ("ah",)}


@dataclass
class Rejected:
    """One device's rows that were left out."""

    rows: list[tuple[str, int, str, str]] = field(default_factory=list)
    total: int = 0

    def add(self, place: str, bad: BadRow, *, listed: bool = True) -> None:
        self.total += 1
        if listed and len(self.rows) < MAX_LISTED_ROWS:
            self.rows.append((place, bad.row, bad.reason, bad.text[:_LONGEST_TEXT]))

    @classmethod
    def joined(cls, parts: Sequence["Rejected"]) -> "Rejected":
        rows = list(islice((row for part in parts for row in part.rows), MAX_LISTED_ROWS))
        return cls(rows, sum(part.total for part in parts))

    def frame(self) -> pd.DataFrame:
        rows = sorted(map(tuple, self.rows))
        return _frame(rows) if rows else _no_rows().copy()


def _frame(rows: Sequence[tuple[object, ...]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=["file", "row", "reason", "text"])
    return frame.astype({"file": str, "row": np.int64, "reason": str, "text": str})


@cache
def _no_rows() -> pd.DataFrame:
    return _frame([])


class Rejects:
    """Of one table. If it is `shared` by devices, the fault of one does not end its reading."""

    def __init__(self, skip_bad_rows: bool, *, shared: bool) -> None:
        self._skip_bad_rows, self._shared = skip_bad_rows, shared
        self._count = 0
        self._ownerless: list[tuple[str, InputError]] = []
        self.by_device: dict[str, Rejected] = defaultdict(Rejected)
        self.failures: dict[str, InputError] = {}

    def add(self, device_id: str, place: str, bad: BadRow, *, named: bool) -> None:
        """`named`: the row itself names its device."""
        if bad.harmless or self._skip_bad_rows:
            self._count += 1
            self.by_device[device_id].add(place, bad, listed=self._count <= MAX_LISTED_ROWS)
            return
        where = f"{place}, row {bad.row}"
        column, colon, cause = bad.reason.partition('": ')
        error = InputError(
            f'{where}, {column}"' if colon else where,
            cause if colon else bad.reason,
            "Fix the row or pass --skip-bad-rows",
        )
        if named or not self._shared:
            self.fail(device_id, error)
        elif len(self._ownerless) < _MOST_OWNERLESS_ROWS:
            self._ownerless.append((bad.text, error))
        else:
            raise error

    def fail(self, device_id: str, error: InputError) -> None:
        if not self._shared:
            raise error
        self.failures.setdefault(device_id, error)

    @contextmanager
    def blaming(self, device_id: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.fail(device_id, error)

    def first_ownerless(self) -> InputError | None:
        return next((error for _, error in self._ownerless), None)

    def settle(self, devices: Collection[str]) -> None:
        """Give the rows of no known device an owner, so that they are seen.

        A broken row is of the device whose name it holds. If that is unclear, it may be of any.
        """
        for text, error in self._ownerless:
            owners = _fields(text) & {*devices}
            for device_id in owners if len(owners) == 1 else devices:
                self.failures.setdefault(device_id, error)
        strays = [self.by_device.pop(name) for name in sorted({*self.by_device} - {*devices})]
        heir = min({*devices} - {*self.failures} or devices)
        self.by_device[heir] = Rejected.joined([self.by_device[heir], *strays])

    def reasons(self) -> list[str]:
        rows = (row for rejected in self.by_device.values() for row in rejected.rows)
        return [f"row {number}: {reason}" for _, number, reason, _ in rows]


def _fields(text: str) -> set[str]:
    return set(re.split(r"\s*[,;\t|]\s*", clean_name(text.replace('"', "").replace("\t", ","))))


def excused(bad: BadRow, table: Table) -> BadRow:
    """Mark a bad row as harmless if it is a remark, a repeated header or a line of totals."""
    if len(_fields(bad.text) & {name.partition(" [")[0] for name in table.names if name}) >= 2:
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
            rejects.add(device_id, self._table.place, bad, named=device_id != default_id)
        return [bad.row for bad, _ in rows if not bad.harmless]
