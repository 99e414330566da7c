"""Files that became two devices by their names, though they are exports of one pack.

Of two exports that overlap, one holds the other's first rows.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from packwatch.core.arrays import Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.collecting import Part
from packwatch.telemetry.logs import DOUBT
from packwatch.telemetry.schema import numbers_after
from packwatch.telemetry.sources import Source

_FIRST_ROWS = 64
_LEAST_SHARED_ROWS = 8  # with different readings, as two packs at rest may read alike
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Row = tuple[int, int]  # its time, and a hash of its readings


def _rows(source: Source, part: Part, positions: Ints) -> list[Row]:
    start, stop = int(positions[0]), int(positions[-1]) + 1
    keys, raw = (array.read(start, stop)[positions - start] for array in (part.keys, part.values))
    cells = [f"cell_v_{number}" for number in numbers_after("cell_v_", source.targets)]
    try:
        keys, values = source.convert(keys, raw, ["current_a", *cells])
    except InputError:  # it is reported when the device is assembled
        return []
    # The current's sign is not settled yet.
    bits = np.ascontiguousarray(np.abs(np.nan_to_num(values))).view(np.uint64)
    weights = np.cumprod(np.full(bits.shape[1], _MIXER))
    hashes = ((bits ^ (bits >> np.uint64(29))) * weights).sum(axis=1) >> np.uint64(32)
    return list(zip(keys["time_ns"].tolist(), hashes.tolist(), strict=True))


def head_of(source: Source) -> list[Row]:
    """Its first rows that differ, or none if they are too few to tell by."""
    part = min(source.parts, key=lambda part: int(part.fences_ns[0]))
    count = len(part.keys.read(0, _FIRST_ROWS * max(len(source.cell_numbers), 1)))
    distinct: dict[int, Row] = {}
    for row in _rows(source, part, np.arange(count)):
        distinct.setdefault(row[1], row)
    return [*distinct.values()][:_LEAST_SHARED_ROWS] if len(distinct) >= _LEAST_SHARED_ROWS else []


class Heads:
    def __init__(self, heads: Mapping[str, list[Row]]) -> None:
        self._heads = heads
        self._starting: dict[Row, list[str]] = defaultdict(list)
        for device_id, head in heads.items():
            if head:
                self._starting[head[0]].append(device_id)
        self._times_ns = np.unique([row[0] for head in heads.values() for row in head]).astype(int)

    def meets(self, first_ns: int, last_ns: int) -> bool:
        start, stop = np.searchsorted(self._times_ns, [first_ns, last_ns + 1])
        return bool(start < stop)

    def held_by(self, sources: Iterable[Source]) -> list[str]:
        """The devices whose first rows these sources hold."""
        rows: set[Row] = set()
        for source, part in [(each, part) for each in sources for part in each.parts]:
            if self.meets(part.fences_ns[0], part.last_ns):
                time_ns = part.keys.read()["time_ns"]
                nearest = self._times_ns.take(np.searchsorted(self._times_ns, time_ns), mode="clip")
                chosen = nearest == time_ns
                if chosen.any():
                    rows.update(_rows(source, part, np.flatnonzero(chosen)))
        begun = (name for row in rows for name in self._starting.get(row, ()))
        return sorted(name for name in begun if rows.issuperset(self._heads[name]))


def twin_doubts(held: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """A note for each device that holds the first rows of another, and for that other."""
    twins: dict[str, str] = {}
    for device_id, others in sorted(held.items()):
        for other in others:
            if other != device_id:
                twins |= {device_id: other, other: device_id}
    return {
        device_id: [
            f"{DOUBT}each file is taken as a device, but {quoted(other)} holds some of the same"
            ' rows. To join exports of one pack, set "device_id" in the pack description.'
        ]
        for device_id, other in twins.items()
    }
