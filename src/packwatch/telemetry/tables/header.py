"""Find the header among a table's first rows."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from packwatch.telemetry.tables.limits import check_columns
from packwatch.telemetry.tables.numbers import detect_decimal
from packwatch.telemetry.tables.table import KnownName, NoTableError

HEAD_ROWS = 200
_HEAD_VALUES = 3000
_LETTER = re.compile(r"[^\W\d]")
_ORDINAL = re.compile(r"#?\d{1,3}[#号]?")
_UNIT = re.compile(r"m?(v|a|ah|s|w|wh|ω|ohm)|°?[cf]|deg ?[cf]|k|%|h|min|sec|utc|units?", re.I)

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    names: list[str]
    data_start: int  # the position of the first row below it
    notes: list[str]


def clean_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())


def header_score(row: Sequence[str], known: KnownName) -> tuple[int, int]:
    words = list(filter(_LETTER.search, row))
    recognised = sum(known(clean_name(name)) for name in words)
    return (recognised, len(words)) if recognised else (0, 0)


def _units_in(row: Sequence[str]) -> list[str] | None:
    units = [unicodedata.normalize("NFKC", text).strip(" ()[]") for text in row]
    if any(re.match(r"[+-]?\d", unit) for unit in units):
        return None
    # A device may be called A or C, so one such word among others makes no row of units.
    known = sum(bool(_UNIT.fullmatch(unit)) for unit in units)
    return units if 2 * known > sum(map(bool, units)) else None


def _with_numbers(names: list[str], row: Sequence[str]) -> list[str] | None:
    """For headings that are merged over several columns, with 1, 2, 3 in the row below."""
    pairs = list(zip_longest(names, map(clean_name, row), fillvalue=""))
    numbers = [text for _, text in pairs if text]
    merged = any(text and not name for name, text in pairs)
    if not merged or pairs[0][1] or not all(map(_ORDINAL.fullmatch, numbers)):
        return None
    numbered, heading = [], ""
    for name, number in pairs:
        heading = name or heading
        numbered.append(f"{heading} {number}" if number else name)
    return numbered


def find_header(place: str, rows: Rows, known: KnownName, header_row: int | None) -> Header:
    filled = [row for row in rows if any(text.strip() for text in row)]
    if not filled:
        raise NoTableError(place, "it is empty", "Export the table again")
    check_columns(place, max(map(len, rows)))
    if header_row is None:
        position = max(range(len(rows)), key=lambda row: header_score(rows[row], known))
    else:
        position = header_row - 1
    if position >= len(rows) or header_score(rows[position], known) == (0, 0):
        where = f"row {header_row}" if header_row else f"its first {HEAD_ROWS} rows"
        raise NoTableError(
            place,
            f"there is no known column name in {where}",
            'Add a header, or name the columns under "columns" in the pack description',
        )
    names = [clean_name(name) for name in rows[position]]
    notes = [f"The header is row {position + 1}; the rows above it are not read."] * (position > 0)
    below = position + 1
    if below < len(rows) and (numbered := _with_numbers(names, rows[below])):
        names, below = numbered, below + 1
        notes.append(f"Row {below} numbers the columns under each heading.")
    if below < len(rows) and (units := _units_in(rows[below])):
        for index, unit in enumerate(units[: len(names)]):
            if _UNIT.fullmatch(unit) and not unit.lower().startswith("unit"):
                names[index] += f" [{unit}]"
        below += 1
        notes.append(f"Row {below} holds the units.")
    return Header(names, below, notes)


def head_decimal(rows: Rows) -> str | None:
    """The decimal mark that the first data rows show."""
    marked = [text for row in rows for text in row if "," in text or "." in text]
    return detect_decimal(marked[:_HEAD_VALUES])
