"""CSV and its relatives. Arrow reads the regular pieces, and the csv module the rest."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from packwatch.telemetry.tables.format import TableFormat
from packwatch.telemetry.tables.header import HEAD_ROWS, find_header, head_decimal, header_score
from packwatch.telemetry.tables.limits import check_columns
from packwatch.telemetry.tables.lines import TextFile
from packwatch.telemetry.tables.table import BadRow, Block, KnownName, Table, block_of_rows

_SEPARATORS = ",;\t| "
_HEAD_PIECE_BYTES = 2**16
_CUT_SHORT = "the last row is cut short"
_WHOLE_PART, _NUMBER = re.compile(rb"-?[1-9]\d*\.?"), re.compile(rb"-?[1-9]\d*(\.\d+)?")
_CUT_SHARE = 0.95  # of the value above; 25 after 25.1 is a reading
# Only on a file this large does the compiled reader repay the time that it takes to load.
COMPILED_FROM_BYTES = 50 * 2**20


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _head_lines(text: TextFile, count: int) -> list[str]:
    lines: list[str] = []
    for piece in text.pieces(_HEAD_PIECE_BYTES):
        lines += piece.decode().removesuffix("\n").split("\n")
        if len(lines) >= count:
            break
    return lines[:count]


def _detect_separator(place: str, lines: list[str], known: KnownName) -> str:
    """The one under which a header is recognised and the rows below it are as wide."""

    def merit(separator: str) -> tuple[bool, bool, tuple[int, int]]:
        if not any(separator in line for line in lines):
            return (False, False, (0, 0))
        if separator != " ":
            check_columns(place, max(line.count(separator) for line in lines))
        rows = [_fields(line, separator) for line in lines if line.strip()]
        scores = [header_score(row, known) for row in rows] or [(0, 0)]
        best = scores.index(max(scores))
        if max(scores) == (0, 0) or len(rows[best]) < 2:
            return (False, False, (0, 0))
        below = rows[best + 1 :]
        fitting = sum(abs(len(row) - len(rows[best])) <= 1 < len(row) for row in below)
        return (separator != " ", 2 * fitting >= len(below), scores[best])

    merits = {separator: merit(separator) for separator in _SEPARATORS[:-1]}
    best = max(merits, key=merits.__getitem__)
    return " " if not merits[best][0] and merit(" ")[1] and "," not in lines[-1] else best


def delimited_table(text: TextFile, known: KnownName, settings: TableFormat) -> Table:
    lines = _head_lines(text, HEAD_ROWS + (settings.header_row or 0))
    separator = settings.separator_character or _detect_separator(text.place, lines, known)
    rows = [_fields(line, separator) for line in lines]
    header = find_header(text.place, rows, known, settings.header_row)
    data = rows[header.data_start :]
    decimal = settings.decimal or head_decimal(data)
    if decimal is None and separator == ";" and re.search(r"\d,\d", "".join(lines)):
        decimal = ","
    names = header.names
    while not names[-1]:
        names.pop()
    # Rows may end with separators that the header lacks.
    widths = [len(row) for row in data if len(row) >= len(names) and not any(row[len(names) :])]
    reader = _Reader(
        text,
        separator,
        decimal or ".",
        header.data_start,
        named=len(names),
        width=max(set(widths), key=widths.count, default=len(names)),
    )
    text.notes.extend(header.notes)
    if decimal == "," and not settings.decimal:
        text.notes.append('Commas in numbers mark decimals (setting "decimal").')
    return Table(text.place, names, reader.blocks, decimal, text.notes)


def _line_finder(piece: bytes) -> Callable[[int], str]:
    lines = cache(lambda: piece.split(b"\n"))
    return lambda row: lines()[row].decode()


@dataclass(frozen=True)
class _Reader:
    text: TextFile
    separator: str
    decimal: str
    lines_above: int
    named: int  # the number of columns in the header
    width: int  # the number of fields in a usual row

    def blocks(self, wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        line, before = 1, b""
        large = bool(numeric) and self.text.path.stat().st_size >= COMPILED_FROM_BYTES
        for piece in self.text.pieces():
            if line <= self.lines_above:
                *above, piece = piece.split(b"\n", self.lines_above - line + 1)
                line += len(above)
            if not piece or line <= self.lines_above:
                continue
            if self.width - 1 in wanted and self._ends_within_a_number(piece, before):
                cut = BadRow(line, _CUT_SHORT, piece.decode(), harmless=True)
                yield block_of_rows([], [], wanted, self.separator, [cut])
                return
            before = piece
            ends = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
            count = ends + (not piece.endswith(b"\n"))
            yield (
                (self._plain(piece, line, count, wanted, numeric) if large else None)
                or self._regular(piece, line, count, wanted, numeric)
                or self._irregular(piece, line, wanted)
            )
            line += count

    def _ends_within_a_number(self, piece: bytes, before: bytes) -> bool:
        """A log that was copied while it grew may end with the 33 of 3312, as if a cell failed."""
        if b"\n" in piece:
            return False
        last, above = (
            text[text.rfind(self.separator.encode()) + 1 :].strip().replace(b",", b".")
            for text in (piece, before)
        )
        if not (_WHOLE_PART.fullmatch(last) and _NUMBER.fullmatch(above)):
            return False
        shortened = len(last) < len(above) and last.lstrip(b"-")[0] == above.lstrip(b"-")[0]
        return shortened and float(last) / float(above) < _CUT_SHARE

    def _plain(
        self, piece: bytes, line: int, count: int, wanted: Collection[int], numeric: Collection[int]
    ) -> Block | None:
        from packwatch.telemetry.tables.plain_rows import read_plain_rows

        textual = list(set(wanted) - set(numeric))
        shape = count, self.width
        read = read_plain_rows(piece, shape, self.separator, self.decimal, list(numeric), textual)
        if read is None:
            return None
        numbers, columns = read
        return Block(np.arange(line, line + count), columns, _line_finder(piece), numbers=numbers)

    def _regular(
        self, piece: bytes, line: int, count: int, wanted: Collection[int], numeric: Collection[int]
    ) -> Block | None:
        if b'"' in piece and (piece.count(b'"') % 2 or f'{self.separator} "'.encode() in piece):
            return None
        table = None
        for as_numbers in (numeric, ()) if numeric else ((),):
            with suppress(pa.ArrowInvalid):
                table = self._parse(piece, wanted, as_numbers)
                break
        if table is None or table.num_rows != count:
            return None
        columns = {index: table[str(index)].chunk(0) for index in wanted}
        return Block(np.arange(line, line + count), columns, _line_finder(piece))

    def _parse(self, piece: bytes, wanted: Collection[int], numeric: Collection[int]) -> pa.Table:
        types = {str(index): pa.string() for index in wanted}
        types |= {str(index): pa.float64() for index in numeric}
        return arrow_csv.read_csv(
            pa.BufferReader(piece),
            arrow_csv.ReadOptions(
                column_names=[str(index) for index in range(self.width)],
                use_threads=False,
                block_size=len(piece) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=types, include_columns=list(types), decimal_point=self.decimal
            ),
        ).combine_chunks()

    def _irregular(self, piece: bytes, line: int, wanted: Collection[int]) -> Block:
        lines = re.findall(r"[^\n]*\n|[^\n]+", piece.decode())
        numbers, rows, malformed = [], [], []
        position = 0
        while position < len(lines):
            fields, used = self._record(lines, position)
            number, text = line + position, lines[position]
            position += used
            if not any(field.strip() for field in fields):
                continue
            if len(fields) >= self.named and not "".join(fields[self.named :]).strip():
                numbers.append(number)
                rows.append(fields)
            elif len(fields) < self.named and not text.endswith("\n"):
                malformed.append(BadRow(number, _CUT_SHORT, text, harmless=True))
            else:
                reason = f"it has {len(fields)} fields, and the header has {self.named}"
                malformed.append(BadRow(number, reason, text.rstrip("\n")))
        return block_of_rows(numbers, rows, wanted, self.separator, malformed)

    def _record(self, lines: list[str], position: int) -> tuple[list[str], int]:
        """The fields of the row that starts here, and how many lines it takes."""
        if lines[position].count('"') % 2:
            following = (lines[index] for index in range(position, len(lines)))
            reader = csv.reader(
                following, delimiter=self.separator, skipinitialspace=True, strict=True
            )
            with suppress(csv.Error):
                fields = next(reader)
                # A stray quote must not swallow the rows below it.
                taken = lines[position + 1 : position + reader.line_num]
                if not any(line.count(self.separator) >= self.named - 1 for line in taken[:-1]):
                    return fields, reader.line_num
        return _fields(lines[position].rstrip("\n"), self.separator), 1
