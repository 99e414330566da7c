"""A compiled reader for the usual rows of a large file: no quotes, and plain decimals.

It gives the numbers row by row, as they are needed, and the very values that Arrow would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled

Bytes = NDArray[np.uint8]

_LINE_END, _MINUS, _ZERO, _NINE = b"\n-09"
# A float holds so many digits exactly, and one division by a power of ten then rounds correctly.
_MOST_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])
_UNWANTED = -1


class _Layout(NamedTuple):
    separator: int
    decimal: int
    number_slots: Ints  # for each field: its place among the numbers, or _UNWANTED
    text_slots: Ints


@compiled
def _scan(
    data: Bytes, layout: _Layout, numbers: Floats, texts: Bytes, ends: NDArray[np.int32]
) -> bool:
    """False at the first row that is not plain. `data` ends with a line's end."""
    separator, decimal, number_slots, text_slots = layout
    # Unsigned, as a position that might be negative is checked at each use.
    at, one = np.uint64(0), np.uint64(1)
    for row in range(len(numbers)):
        for field in range(len(number_slots)):
            start = at
            if number_slots[field] == _UNWANTED:
                while data[at] != separator and data[at] != _LINE_END:
                    at += one
                slot = text_slots[field]
                if slot != _UNWANTED:
                    end = ends[slot, row]
                    for source in range(start, at):
                        texts[slot, end] = data[source]
                        end += 1
                    ends[slot, row + 1] = end
            else:
                negative = data[at] == _MINUS
                at += np.uint64(negative)
                mantissa = digits = decimals = 0
                while _ZERO <= data[at] <= _NINE:
                    mantissa, digits, at = 10 * mantissa + data[at] - _ZERO, digits + 1, at + one
                if data[at] == decimal:
                    at += one
                    while _ZERO <= data[at] <= _NINE:
                        mantissa = 10 * mantissa + data[at] - _ZERO
                        decimals, at = decimals + 1, at + one
                if at != start and not 0 < digits + decimals <= _MOST_DIGITS:
                    return False
                value = np.nan if at == start else mantissa / _POWERS_OF_TEN[decimals]
                numbers[row, number_slots[field]] = -value if negative else value
            if data[at] != (_LINE_END if field == len(number_slots) - 1 else separator):
                return False
            at += one
    return True


def read_plain_rows(
    piece: bytes,
    shape: tuple[int, int],
    separator: str,
    decimal: str,
    numeric: Sequence[int],
    textual: Sequence[int],
) -> tuple[Floats, dict[int, pa.Array]] | None:
    """`shape` is lines by fields. Gives rows by `numeric` and the `textual` columns, or None."""
    if b'"' in piece or not piece.endswith(b"\n") or separator in f"{decimal}-0123456789":
        return None
    rows, width = shape
    layout = _Layout(ord(separator), ord(decimal), *np.full((2, width), _UNWANTED))
    layout.number_slots[list(numeric)] = np.arange(len(numeric))
    layout.text_slots[list(textual)] = np.arange(len(textual))
    numbers = np.empty((rows, len(numeric)))
    texts = np.empty((len(textual), len(piece)), np.uint8)
    ends = np.zeros((len(textual), rows + 1), np.int32)
    if not _scan(np.frombuffer(piece, np.uint8), layout, numbers, texts, ends):
        return None
    return numbers, {
        index: pa.StringArray.from_buffers(
            rows, pa.py_buffer(ends[slot]), pa.py_buffer(texts[slot])
        )
        for slot, index in enumerate(textual)
    }
