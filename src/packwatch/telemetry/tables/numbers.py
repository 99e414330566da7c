"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packwatch.core.arrays import Bools, Floats
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.tables.table import as_text

_MISSING = re.compile(r"|-+|—|–|/|\?|n/?a|-?nan|<na>|nat|null|none|nil|unknown|unavailable|无效?")
_SPREADSHEET_ERROR = re.compile(r"#(n/a|value!|div/0!|ref!|num!|name\?|null!)")
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
# 1.234 and 1,234: a fraction or a thousand, by the file's custom.
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}


class Numbers(NamedTuple):
    values: Floats  # NaN where missing or bad
    bad: Bools  # something is written there, and it is no number


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("−", "-")
    if text.startswith('="') and text.endswith('"'):  # kept as text for a spreadsheet
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    if text.endswith("-") and text[0].isdigit():
        return "-" + text[:-1]
    return text


def _read_as(text: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def looks_like_number(text: str) -> bool:
    text = _tidy(text)
    return _read_as(text, ".") is not None or _read_as(text, ",") is not None


def detect_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark of the values that can be read in only one way, if there are any."""
    votes: Counter[str] = Counter()
    for text in map(_tidy, texts):
        marks = [mark for mark in ".," if _read_as(text, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


def _floats(values: pa.Array) -> Numbers:
    floats = pc.cast(values, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return Numbers(floats, np.zeros(len(values), dtype=np.bool_))


def parse_numbers(
    values: pa.Array, decimal: str | None, place: str, units: Iterable[str] = ()
) -> Numbers:
    """Read a column. `units` are the lower-case suffixes that a value may carry, such as "v"."""
    if pa.types.is_float64(values.type) or pa.types.is_integer(values.type):
        return _floats(values)
    # Going through text also turns a float32 3.65 into 3.65, rather than 3.6500001.
    text = as_text(values)
    if decimal != ",":
        try:
            return _floats(pc.if_else(pc.equal(text, ""), None, text))
        except pa.ArrowInvalid:
            pass
    distinct = pc.dictionary_encode(text)
    spellings = [_without_unit(_tidy(item), units) for item in distinct.dictionary.to_pylist()]
    decimal = detect_decimal(spellings) or decimal
    readings = [_read(spelling, decimal, place) for spelling in spellings]
    positions = distinct.indices.to_numpy()
    bad = np.array([reading is None for reading in readings], dtype=np.bool_)
    return Numbers(np.array(readings, dtype=np.float64)[positions], bad[positions])


def _without_unit(text: str, units: Iterable[str]) -> str:
    for unit in units:
        if text.endswith(unit) and text.removesuffix(unit).rstrip()[-1:].isdigit():
            return text.removesuffix(unit).rstrip()
    return text


def _read(text: str, decimal: str | None, place: str) -> float | None:
    if _MISSING.fullmatch(text) or _SPREADSHEET_ERROR.fullmatch(text):
        return np.nan
    if EITHER_WAY.fullmatch(text):
        if decimal is None and "," in text:
            cause = f"the comma in {quoted(text)} may mark decimals or thousands"
            raise InputError(place, cause, 'Set decimal: "," or decimal: "."')
        return _read_as(text, decimal or ".")
    with_point = _read_as(text, ".")
    return _read_as(text, ",") if with_point is None else with_point
