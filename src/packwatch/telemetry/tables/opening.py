"""Open a file as tables, by what it holds rather than by its name."""

import re
from collections.abc import Iterator

from packwatch.telemetry.tables.columnar import parquet_table
from packwatch.telemetry.tables.delimited import delimited_table
from packwatch.telemetry.tables.files import ZIP_MARK, File, reading
from packwatch.telemetry.tables.format import TableFormat
from packwatch.telemetry.tables.json_lines import json_lines_table
from packwatch.telemetry.tables.lines import TextFile
from packwatch.telemetry.tables.table import KnownName, NoTableError, Table
from packwatch.telemetry.tables.workbook import workbook_tables

_PARQUET_MARK = b"PAR1"
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_PROBE_BYTES = 4096
_STRAY_ZERO_BYTES = 4


def open_tables(
    file: File, known: KnownName, settings: TableFormat
) -> Iterator[Table | NoTableError]:
    """Yield the file's table or each sheet's, or else why it is none. The caller may go on."""
    with reading(file.place):
        with file.path.open("rb") as stream:
            mark = stream.read(len(ZIP_MARK))
        if mark == _PARQUET_MARK:
            yield parquet_table(file.path, file.place, settings.decimal)
        elif mark in (ZIP_MARK, _XLS_MARK):
            yield from workbook_tables(file.path, file.place, known, settings)
        else:
            try:
                yield _text_table(file, known, settings)
            except NoTableError as error:
                yield error


def _text_table(file: File, known: KnownName, settings: TableFormat) -> Table:
    text = TextFile(file.path, file.place, settings.encoding)
    start = next(text.pieces(_PROBE_BYTES), b"")
    if start[:_PROBE_BYTES].count(0) > _STRAY_ZERO_BYTES:
        cure = "Export it as CSV, Excel, Parquet or JSON Lines"
        raise NoTableError(file.place, "it is not in a known table format", cure)
    if re.match(rb"\s*<(\?xml|!doctype|html|table|meta)", start, re.IGNORECASE):
        cure = "Open it in a spreadsheet, and save it as xlsx or CSV"
        raise NoTableError(file.place, "it is a web page or XML, whatever its name says", cure)
    lines = [line.strip() for line in start.split(b"\n") if line.strip()]
    if any(line.startswith((b"{", b"[{")) for line in lines[:2]):
        return json_lines_table(text, settings.decimal)
    return delimited_table(text, known, settings)
