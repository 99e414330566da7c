"""Which device each row belongs to."""

import numpy as np
import pyarrow.compute as pc

from packwatch.core.arrays import Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.layout import Layout
from packwatch.telemetry.rejects import SUMMARY, Problems
from packwatch.telemetry.tables.header import clean_name
from packwatch.telemetry.tables.table import Block, as_text


class DeviceSplitter:
    """Splits the blocks of one table."""

    def __init__(self, layout: Layout, default_id: str) -> None:
        self._column = layout.columns.get("device_id")
        self.default_id = clean_name(default_id) or default_id
        self._any_named = False
        self._identities = layout.identities
        self._seen: dict[tuple[str, int], set[str]] = {}

    def refuse_mixed_packs(self, place: str, block: Block, device_id: str, rows: Ints) -> None:
        """Packs that are polled in turn never share a time, and would pass for one."""
        for column in self._identities:
            seen = self._seen.setdefault((device_id, column.index), set())
            seen.update(
                filter(None, as_text(block.columns[column.index].take(rows)).unique().tolist())
            )
            if len(seen) > 1:
                first, second, *_ = map(quoted, sorted(seen))
                raise InputError(
                    f"{place}, {quoted(column.name)}",
                    f"it has both {first} and {second}, so the rows may be of several packs",
                    'Name it as device_id under "columns", or split the file; if it is one pack,'
                    ' list it under "ignore_columns"',
                )

    def split(self, block: Block, problems: Problems) -> dict[str, Ints]:
        """The positions of each device's rows."""
        if self._column is None:
            return {self.default_id: np.arange(len(block.rows))}
        encoded = pc.dictionary_encode(as_text(block.columns[self._column.index]))
        names = [clean_name(name) for name in encoded.dictionary.to_pylist()]
        distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.array([distinct[name] for name in names], dtype=np.int64)
        codes = codes[encoded.indices.to_numpy()]
        self._any_named |= any(names)
        if self._any_named and "" in distinct:
            problems.flag_values(codes == distinct[""], self._column, "names no device")
        for name, code in distinct.items():
            if SUMMARY.fullmatch(name) and np.count_nonzero(codes == code) == 1:
                problems.flag(codes == code, "it is a row of totals", harmless=True)
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        return {name or self.default_id: rows for name, rows in zip(distinct, groups, strict=False)}
