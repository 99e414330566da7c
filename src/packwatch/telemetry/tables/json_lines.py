"""JSON Lines: one object on each line."""

import json
from collections.abc import Collection, Iterator
from itertools import islice

from packwatch.core.errors import InputError
from packwatch.telemetry.tables.header import clean_name
from packwatch.telemetry.tables.limits import check_columns
from packwatch.telemetry.tables.lines import TextFile
from packwatch.telemetry.tables.table import BLOCK_VALUES, BadRow, Block, Table, block_of_rows
from packwatch.telemetry.tables.workbook import value_text


def _flatten(value: object, name: str = "") -> Iterator[tuple[str, object]]:
    """A list such as "cell_v": [3.3, 3.2] gives the columns cell_v_1 and cell_v_2."""
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
        yield from _flatten(item, f"{name}_{key}" if name else str(key))


def _records(text: TextFile) -> Iterator[tuple[int, dict[str, object] | BadRow]]:
    pieces = (piece.decode().removesuffix("\n") for piece in text.pieces())
    lines = (line for piece in pieces for line in piece.split("\n"))
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
            row = dict(_flatten(record)) if isinstance(record, dict) else None
        except (ValueError, RecursionError):
            row = None
        yield number, BadRow(number, "it is not one JSON object", line) if row is None else row


def json_lines_table(text: TextFile, decimal: str | None) -> Table:
    keys: dict[str, object] = {}
    for _, record in _records(text):
        if isinstance(record, dict):
            keys |= record
            check_columns(text.place, len(keys))
    if not keys:
        raise InputError(text.place, "it is not JSON Lines", "Write one JSON object on each line")

    def blocks(wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        records = _records(text)
        while batch := list(islice(records, BLOCK_VALUES // 4 // len(keys))):
            good = {number: record for number, record in batch if isinstance(record, dict)}
            rows = [[value_text(record.get(key)) for key in keys] for record in good.values()]
            malformed = [record for _, record in batch if isinstance(record, BadRow)]
            yield block_of_rows(list(good), rows, wanted, malformed=malformed)

    return Table(text.place, [clean_name(key) for key in keys], blocks, decimal, text.notes)
