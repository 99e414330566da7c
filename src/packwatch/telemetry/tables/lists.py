"""Columns that hold a list in each row, such as "3.301_3.298_3.305", as one column for each."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packwatch.telemetry.tables.limits import check_columns
from packwatch.telemetry.tables.table import Block, KnownName, Table, as_text

_MARKS = r"\s*[_;|,]\s*|\s+"
_NUMBER = r"-?\d+(\.\d+)?"
# Without brackets, two items could be one number with a decimal comma or a thousands mark.
_LIST = re.compile(rf"\[.+\]|{_NUMBER}([_;|]{_NUMBER})+|{_NUMBER}(({_MARKS}){_NUMBER}){{2,}}")
_SAMPLE_ROWS = 200


def _items(text: pa.Array) -> pa.Array:
    return pc.split_pattern_regex(pc.utf8_trim(text, "[] "), _MARKS)


def _usual_length(values: pa.Array) -> int:
    """0 if the column holds no lists."""
    text = as_text(values)
    sample = text.filter(pc.not_equal(text, ""))[:_SAMPLE_ROWS]
    if 2 * sum(bool(_LIST.fullmatch(item)) for item in sample.to_pylist()) <= len(sample):
        return 0
    return int(np.bincount(pc.list_value_length(_items(sample))).argmax())


def _split(values: pa.Array, length: int) -> list[pa.Array]:
    """A list of another length might shift the cells, so it stays whole, and is no number."""
    text = as_text(values)
    items = _items(text)
    fits = pc.equal(pc.list_value_length(items), length)
    padded = pc.list_slice(items, 0, length, return_fixed_size_list=True)
    unsplit = pc.if_else(pc.equal(text, "[]"), "", text)
    return [pc.if_else(fits, pc.list_element(padded, n), unsplit) for n in range(length)]


def with_lists_split(table: Table, may_be_list: KnownName) -> Table:
    """The items of "cells" become "cells 1", "cells 2" and so on, after the other columns."""
    candidates = [index for index, name in enumerate(table.names) if may_be_list(name)]
    first = next(table.blocks(candidates, ()), None) if candidates else None
    if first is None:
        return table
    names, places = list(table.names), {}
    for index in candidates:
        if length := _usual_length(first.columns[index]):
            places[index] = range(len(names), len(names) + length)
            check_columns(table.place, len(names) + length)
            names += [f"{names[index]} {number + 1}" for number in range(length)]
            names[index] = ""

    def blocks(wanted: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        lists = {index: new for index, new in places.items() if set(new) & set(wanted)}
        for block in table.blocks({*lists, *(i for i in wanted if i < len(table.names))}, ()):
            columns = dict(block.columns)
            for index, new in lists.items():
                columns.update(zip(new, _split(columns[index], len(new)), strict=True))
            yield replace(block, columns=columns)

    return replace(table, names=names, blocks=blocks) if places else table
