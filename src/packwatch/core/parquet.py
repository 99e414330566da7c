"""Parquet files joined end to end, without decoding them.

Workers encode their devices' rows, and encoding those again for one file would be a large part of
all the work, on one core. pyarrow cannot move a row group, so the offsets in the footers are
rewritten here. A footer is Parquet's `FileMetaData`, in Thrift's compact protocol.
"""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from packwatch.core.errors import InputError
from packwatch.core.locations import Location

# Opens a writer with a table's own options.
OpenWriter = Callable[[Any, pa.Schema], pq.ParquetWriter]

_MARK = b"PAR1"
_COPY_BYTES = 2**22
_BYTE, _LONGEST_INTEGER, _DOUBLE, _BINARY, _LIST, _STRUCT = 3, 6, 7, 8, 9, 12
_ROW_COUNT, _ROW_GROUPS = 3, 4
_OFFSET, _ORDINAL = "offset", "ordinal"
_LAST_ORDINAL = 2**15 - 1
# By their numbers: the fields of a row group, its columns and their metadata that tell a position.
_POSITIONS = {
    1: {2: _OFFSET, 3: dict.fromkeys((9, 10, 11), _OFFSET)},
    5: _OFFSET,
    7: _ORDINAL,
}


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while True:
        value |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return value, at


def _as_varint(value: int) -> bytes:
    encoded = bytearray()
    while value >= 0x80:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def _list_header(data: bytes, at: int) -> tuple[int, int, int]:
    """The length, the kind of the items, and where they start."""
    length, start = _varint(data, at + 1) if data[at] >= 0xF0 else (data[at] >> 4, at + 1)
    return length, data[at] & 0x0F, start


def _walk(data: bytes, at: int, kind: int, wanted: Any, found: list[tuple[Any, int, int]]) -> int:
    """Give the end of the value at `at`, and note the spans of the fields that are `wanted`."""
    if kind == _STRUCT:
        number = 0
        while header := data[at]:
            at, number, kind = at + 1, number + (header >> 4), header & 0x0F
            if header < 0x10:
                doubled, at = _varint(data, at)
                number = doubled >> 1
            inner, start = wanted and wanted.get(number), at
            if _BYTE < kind <= _LONGEST_INTEGER:  # the most common, and worth sparing a call
                while data[at] >= 0x80:
                    at += 1
                at += 1
            elif kind >= _BYTE:  # a boolean is all in its header
                at = _walk(data, at, kind, isinstance(inner, dict) and inner, found)
            if inner and not isinstance(inner, dict):
                found.append((inner, start, at))
        return at + 1
    if kind == _LIST:
        length, kind, at = _list_header(data, at)
        for _ in range(length):
            at = _walk(data, at, kind, wanted, found)
        return at
    if kind <= _BYTE or kind == _DOUBLE:
        return at + (8 if kind == _DOUBLE else 1)
    value, at = _varint(data, at)
    return at + value * (kind == _BINARY)


class _Footer(NamedTuple):
    data: bytes
    body_bytes: int

    @classmethod
    def of(cls, file: IO[bytes]) -> "_Footer":
        end = file.seek(-8, 2)
        length = int.from_bytes(file.read(4), "little")
        if file.read() != _MARK:
            raise ValueError("it does not end as Parquet does")
        start = file.seek(end - length)
        return cls(file.read(length), start - len(_MARK))


class _Joiner:
    def __init__(self, file: IO[bytes], empty: _Footer) -> None:
        """`empty` is of a file with no rows. Footers of its schema differ only in their middle."""
        spans: list[tuple[Any, int, int]] = []
        _walk(empty.data, 0, _STRUCT, {_ROW_COUNT: "rows", _ROW_GROUPS: "groups"}, spans)
        (_, rows_start, rows_end), (_, groups_start, groups_end) = spans
        self._before, self._after = empty.data[:rows_start], empty.data[groups_end:]
        self._between = empty.data[rows_end:groups_start]
        self._file, self._rows = file, 0
        self._groups: list[bytes] = []
        file.write(_MARK)

    def add(self, part: IO[bytes]) -> bool:
        """False, with nothing written, if its schema is another."""
        data, body_bytes = _Footer.of(part)
        if not (data.startswith(self._before) and data.endswith(self._after)):
            return False
        doubled_rows, at = _varint(data, len(self._before))
        self._rows += doubled_rows >> 1
        count, _, at = _list_header(data, at + len(self._between))
        for _ in range(count):
            at = self._add_group(data, at)
        part.seek(len(_MARK))
        for done in range(0, body_bytes, _COPY_BYTES):
            self._file.write(part.read(min(_COPY_BYTES, body_bytes - done)))
        return True

    def _add_group(self, data: bytes, at: int) -> int:
        spans: list[tuple[Any, int, int]] = []
        end, pieces = _walk(data, at, _STRUCT, _POSITIONS, spans), []
        shift = self._file.tell() - len(_MARK)
        for meaning, start, stop in spans:
            value = _varint(data, start)[0] >> 1  # integers are doubled, to make room for a sign
            if meaning == _ORDINAL:
                value = min(len(self._groups), _LAST_ORDINAL)
            elif value:  # 0 stands for none
                value += shift
            pieces += [data[at:start], _as_varint(2 * value)]
            at = stop
        self._groups.append(b"".join([*pieces, data[at:end]]))
        return end

    def finish(self) -> None:
        count = len(self._groups)
        header = bytes([min(count, 15) << 4 | _STRUCT]) + (_as_varint(count) * (count >= 15))
        start = [self._before, _as_varint(2 * self._rows), self._between, header]
        length = sum(map(self._file.write, [*start, *self._groups, self._after]))
        self._file.write(length.to_bytes(4, "little") + _MARK)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With null for the columns that it lacks."""
    present = set(table.column_names)
    columns = [
        table[field.name].cast(field.type)
        if field.name in present
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _rewrite(part: IO[bytes], copy: IO[bytes], schema: pa.Schema, open_writer: OpenWriter) -> None:
    reader = pq.ParquetFile(part)
    with open_writer(copy, schema) as writer:
        for group in range(reader.num_row_groups):
            writer.write_table(conformed(reader.read_row_group(group), schema))


def join_parts(
    parts: Iterable[Location], path: Path, schema: pa.Schema, open_writer: OpenWriter
) -> None:
    """The parts were written by `open_writer`. Any that has another schema is given this one."""
    with path.open("wb") as file, tempfile.TemporaryFile() as copy:
        open_writer(copy, schema).close()
        joiner = _Joiner(file, _Footer.of(copy))
        for location in parts:
            with location.local_file() as local, local.open("rb") as part:
                try:
                    if not joiner.add(part):
                        copy.truncate(copy.seek(0))
                        _rewrite(part, copy, schema, open_writer)
                        if not joiner.add(copy):
                            raise ValueError("its columns cannot be matched")
                except (ValueError, IndexError) as error:
                    raise InputError(
                        location.place, f"it is damaged ({error})", "Delete it"
                    ) from None
        joiner.finish()
