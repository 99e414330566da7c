"""Merge a device's sorted parts into rows with strictly rising times, a window at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from packwatch.core.arrays import Bools, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.telemetry.collecting import FENCE_ROWS, Keys, Part
from packwatch.telemetry.rejects import Rejected
from packwatch.telemetry.sources import Source
from packwatch.telemetry.tables.table import BadRow

WINDOW_VALUES = 500_000
_CROWDED_WINDOW_VALUES = 20_000_000
_MOST_ROWS_IN_A_STAMP = 6000
_CLASH_SHARE = 0.2  # a repeated hour or a slip of the clock gives far fewer
_CLASH_ROWS = 10
_TWO_PACKS_CURE = (
    'If they are of several packs, name the pack\'s column as device_id under "columns";'
    " otherwise export finer times"
)


@dataclass(frozen=True)
class Rows:
    time_ns: Ints
    values: Floats
    source: Ints  # which of the device's sources each row came from

    def __getitem__(self, rows: slice | Ints | Bools) -> "Rows":
        return Rows(self.time_ns[rows], self.values[rows], self.source[rows])

    def followed_by(self, other: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.time_ns, other.time_ns]),
            np.concatenate([self.values, other.values]),
            np.concatenate([self.source, other.source]),
        )


@dataclass
class MergeCounts:
    rows: int = 0
    repeated_rows: int = 0
    source_changes: int = 0  # between one row and the next
    clashes: Rejected = field(default_factory=Rejected)


class Merger:
    """Where rows clash, the one from the earlier source or the earlier line is kept."""

    def __init__(self, sources: list[Source], columns: list[str], counts: MergeCounts) -> None:
        self._sources, self._columns = sources, columns
        self._stamp_ns = np.array([source.stamp_ns for source in sources])
        self.counts = counts
        self.counts_at: dict[int, MergeCounts] = {}  # of the rows before each cut

    def windows(self, from_ns: int, cuts_ns: Sequence[int]) -> Iterator[Rows]:
        """No window spans a cut. All those times are whole minutes, which no stamp spans."""
        parts = [
            (index, part) for index, source in enumerate(self._sources) for part in source.parts
        ]
        first_ns = np.array([part.fences_ns[0] for _, part in parts])
        last_ns = np.array([part.last_ns for _, part in parts])
        edges = {*self._edges([part for _, part in parts]), *cuts_ns, from_ns}
        counts = self.counts
        for start_ns, stop_ns in pairwise(sorted(edge for edge in edges if edge >= from_ns)):
            if start_ns in cuts_ns:
                self.counts_at[start_ns] = deepcopy(counts)
            pieces: dict[int, list[tuple[Keys, Floats]]] = {}
            size = 0
            for position in np.flatnonzero((first_ns < stop_ns) & (last_ns >= start_ns)):
                index, part = parts[position]
                if (until_ns := min(stop_ns, self._sources[index].until_ns)) <= start_ns:
                    continue
                keys, raw = part.between(start_ns, until_ns)
                if len(keys):
                    pieces.setdefault(index, []).append((keys, raw))
                if part.last_ns < stop_ns:
                    part.values.release()
                size += raw.size
                if size > _CROWDED_WINDOW_VALUES:
                    raise self._crowded()
            if pieces:
                rows = self._merge(pieces)
                counts.rows += len(rows.time_ns)
                counts.source_changes += int(np.count_nonzero(np.diff(rows.source)))
                yield rows
        clashing = counts.clashes.total
        if clashing > max(_CLASH_ROWS, _CLASH_SHARE * (counts.rows + clashing)):
            raise self._crowded()

    def _crowded(self) -> InputError:
        places = ", ".join(source.place for source in self._sources[:3])
        return InputError(
            places, "many rows have the same time but other readings", _TWO_PACKS_CURE
        )

    def _edges(self, parts: list[Part]) -> list[int]:
        width = max(len(self._columns) * ("cell_number" not in self._sources[0].channels), 8)
        fences = np.sort(np.concatenate([part.fences_ns for part in parts]))
        edges = fences[:: max(WINDOW_VALUES // (width * FENCE_ROWS), 1)]
        # The rows of one coarse stamp, and those they are spread among, stay together.
        edges -= edges % max(self._stamp_ns.max(), 1)
        return [*np.unique(edges).tolist(), max(part.last_ns for part in parts) + 1]

    def _merge(self, pieces: dict[int, list[tuple[Keys, Floats]]]) -> Rows:
        converted = []
        for index, own in pieces.items():
            source = self._sources[index]
            keys, raw = _joined(own)
            if source.newest_first:
                keys["order"] *= -1
            if (np.diff(keys["time_ns"]) <= 0).any():
                order = np.lexsort((keys["order"], keys["time_ns"]))
                keys, raw = keys[order], raw[order]
            converted.append(source.convert(keys, raw, self._columns))
        keys, values = _joined(converted)
        source_of = np.repeat(list(pieces), [len(keys) for keys, _ in converted])
        rows = Rows(np.array(keys["time_ns"]), values, source_of)
        if (np.diff(rows.time_ns) > 0).all():
            return rows
        order = np.argsort(rows.time_ns, kind="stable")
        rows, keys = rows[order], keys[order]
        if self._stamp_ns.any():
            rows, keys = self._spread(rows, keys)
        return self._without_repeats(rows, keys)

    def _spread(self, rows: Rows, keys: Keys) -> tuple[Rows, Keys]:
        """Rows that share a coarse stamp are samples in order (T/JES 013 Annex A)."""
        new_stamp = np.append(True, np.diff(rows.time_ns) != 0)
        new_run = new_stamp | np.append(
            True, (np.diff(rows.source) != 0) | (np.diff(keys["order"]) != 1)
        )
        edges = np.append(np.flatnonzero(new_stamp), len(keys))
        if np.diff(edges).max() > _MOST_ROWS_IN_A_STAMP:
            raise self._crowded()
        keep = np.ones(len(keys), dtype=np.bool_)
        for stamp in np.unique((np.cumsum(new_stamp) - 1)[new_run & ~new_stamp]):
            start, stop = edges[stamp], edges[stamp + 1]
            keep[start:stop] = _unseen(rows.values[start:stop], new_run[start:stop])
        self.counts.repeated_rows += int((~keep).sum())
        rows, keys = rows[keep], keys[keep]
        _, first, stamp, count = np.unique(
            rows.time_ns, return_index=True, return_inverse=True, return_counts=True
        )
        turn = np.arange(len(keys)) - first[stamp]
        shift_us = self._stamp_ns[rows.source] // 1000 * turn // count[stamp]
        time_ns = rows.time_ns + shift_us * 1000
        order = np.argsort(time_ns, kind="stable")
        return Rows(time_ns, rows.values, rows.source)[order], keys[order]

    def _without_repeats(self, rows: Rows, keys: Keys) -> Rows:
        new = np.append(True, np.diff(rows.time_ns) != 0)
        later = np.flatnonzero(~new)
        first = np.flatnonzero(new)[np.cumsum(new)[later] - 1]
        kept, other = rows.values[first], rows.values[later]
        clash = ((kept < other) | (kept > other)).any(axis=1)
        # Exports of one sample may each have columns that the other lacks.
        row, column = np.nonzero(np.isnan(kept) & ~np.isnan(other) & ~clash[:, None])
        rows.values[first[row], column] = other[row, column]
        self.counts.repeated_rows += int((~clash).sum())
        for position in later[clash]:
            readings = zip(self._columns, rows.values[position], strict=True)
            text = ", ".join(f"{name}={value}" for name, value in readings if np.isfinite(value))
            reason = "an earlier row has the same time and other readings"
            bad = BadRow(int(keys["row"][position]), reason, text, harmless=True)
            self.counts.clashes.add(self._sources[rows.source[position]].place, bad)
        return rows[new]


def _joined(pieces: list[tuple[Keys, Floats]]) -> tuple[Keys, Floats]:
    if len(pieces) == 1:
        return pieces[0]
    keys, values = zip(*pieces, strict=True)
    return np.concatenate(keys), np.concatenate(values)


def _unseen(values: Floats, new_run: Bools) -> Bools:
    """Of several exports of one stamp, the rows that no earlier export has as often."""
    seen: Counter[bytes] = Counter()
    unseen = []
    for run in np.split(np.nan_to_num(values) + 0.0, np.flatnonzero(new_run)[1:]):
        own: Counter[bytes] = Counter()
        for row in run:
            own[row.tobytes()] += 1
            unseen.append(own[row.tobytes()] > seen[row.tobytes()])
        seen |= own
    return np.array(unseen)
