"""The sheets of xlsx, xls and ods workbooks."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.tables.format import TableFormat
from packwatch.telemetry.tables.header import HEAD_ROWS, find_header, head_decimal
from packwatch.telemetry.tables.limits import MAX_SHEET_CELLS, check_whole_file
from packwatch.telemetry.tables.numbers import EITHER_WAY
from packwatch.telemetry.tables.table import (
    BLOCK_VALUES,
    Block,
    KnownName,
    NoTableError,
    Table,
    block_of_rows,
)

_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_SHEET_HEAD_BYTES = 4096


def value_text(value: object) -> str:
    """A typed value as text that reads the same under either decimal mark."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(value).removesuffix(".0")
    return f"{text}0" if EITHER_WAY.fullmatch(text) else text


def _check_size(path: Path, place: str) -> None:
    """A sheet is held whole, with every empty cell up to its far corner."""
    check_whole_file(place, path.stat().st_size)
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_whole_file(place, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = _DIMENSION.search(member.read(_SHEET_HEAD_BYTES))
            if corner:
                letters = enumerate(reversed(corner[1]))
                columns = sum((letter - ord("A") + 1) * 26**power for power, letter in letters)
                if columns * int(corner[2]) > MAX_SHEET_CELLS:
                    cause = f"a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells"
                    raise InputError(place, cause, "Save the table as CSV")


def workbook_tables(
    path: Path, place: str, known: KnownName, settings: TableFormat
) -> Iterator[Table | NoTableError]:
    from python_calamine import CalamineError, CalamineWorkbook

    _check_size(path, place)
    try:
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        sheets = workbook.sheet_names
        if settings.sheet is not None and settings.sheet not in sheets:
            cause = f"it has no sheet {quoted(settings.sheet)}"
            raise InputError(place, cause, f'Set "sheet" to {" or ".join(map(quoted, sheets))}')
        for name in sheets if settings.sheet is None else [settings.sheet]:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheet_place = f"{place}, sheet {quoted(name)}" if len(sheets) > 1 else place
            try:
                yield _sheet_table(sheet_place, rows, known, settings)
            except NoTableError as error:
                yield error
    except CalamineError as error:
        cause = f"it cannot be read as a workbook ({error})"
        raise InputError(place, cause, "Save it again, as xlsx or CSV") from None


def _sheet_table(
    place: str, rows: Sequence[Sequence[object]], known: KnownName, settings: TableFormat
) -> Table:
    head_rows = rows[: HEAD_ROWS + (settings.header_row or 0)]
    head = [[value_text(value) for value in row] for row in head_rows]
    header = find_header(place, head, known, settings.header_row)

    def blocks(wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        step = BLOCK_VALUES // len(header.names)
        for start in range(header.data_start, len(rows), step):
            texts = [[value_text(value) for value in row] for row in rows[start : start + step]]
            yield block_of_rows(range(start + 1, start + 1 + len(texts)), texts, wanted)

    typed_as_text = [[value for value in row if isinstance(value, str)] for row in head_rows]
    decimal = settings.decimal or head_decimal(typed_as_text[header.data_start :])
    return Table(place, header.names, blocks, decimal, header.notes)
