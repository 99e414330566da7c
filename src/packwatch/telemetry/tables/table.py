"""A table that is read in blocks, whatever file it came from."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.core.errors import InputError

BLOCK_VALUES = 1_000_000

# Says whether a header is one that the caller looks for. It is how the header row is found.
KnownName = Callable[[str], bool]


class NoTableError(InputError):
    """The file or sheet holds no table of the kind that was asked for."""


class BadRow(NamedTuple):
    row: int
    reason: str
    text: str
    harmless: bool = False  # leaving it out loses no reading


@dataclass(frozen=True)
class Block:
    rows: Ints  # numbered as an editor or a spreadsheet shows them
    columns: dict[int, pa.Array]  # by position in the header
    text: Callable[[int], str]  # the row at a position in the block, as it was written
    malformed: Sequence[BadRow] = ()
    # If set, rows by the numeric columns in the order asked for; `columns` has only the others.
    numbers: Floats | None = None


@dataclass(frozen=True)
class Table:
    place: str
    names: list[str]
    # Takes the columns that are wanted, and those of them that should hold numbers.
    blocks: Callable[[Collection[int], Collection[int]], Iterator[Block]]
    decimal: str | None = "."  # None: the first rows do not show it
    notes: list[str] = field(default_factory=list)
    ours: bool = False  # Packwatch wrote it, so no setting about the file's form applies


def block_of_rows(
    numbers: Sequence[int],
    rows: Sequence[Sequence[str]],
    wanted: Collection[int],
    separator: str = ",",
    malformed: Sequence[BadRow] = (),
) -> Block:
    columns = {index: pa.array([row[index] for row in rows], pa.string()) for index in wanted}
    row_numbers = np.array(numbers, dtype=np.int64)
    return Block(row_numbers, columns, lambda position: separator.join(rows[position]), malformed)


def as_text(values: pa.Array) -> pa.Array:
    """Trimmed strings, with "" for whatever is missing."""
    try:
        text = pc.cast(values, pa.string())
    except pa.ArrowException:
        plain = values.to_pylist()
        text = pa.array([None if value is None else str(value) for value in plain], pa.string())
    return pc.utf8_trim_whitespace(text.fill_null(""))


def as_mask(values: pa.Array) -> Bools:
    return np.array(values.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)
