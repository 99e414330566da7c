"""Parsed rows on disk, between the worker that read a file and the one that takes a device.

A source is two files: its arrays end to end, and a JSON header that says where each lies.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from packwatch.core.blobs import DAMAGED, Blob
from packwatch.core.errors import InputError
from packwatch.core.locations import Location, unique_name
from packwatch.core.settings import Record
from packwatch.telemetry.collecting import KEYS, Part
from packwatch.telemetry.cycle_tables import CycleSource
from packwatch.telemetry.intake import AnySource
from packwatch.telemetry.rejects import Rejected
from packwatch.telemetry.sources import END_OF_TIME_NS, Source
from packwatch.telemetry.spill import Spilled, Written, append_rows
from packwatch.telemetry.twins import Row
from packwatch.telemetry.units import Conversion

Kind = Literal["cycles", "zoned", "unzoned"]
_TYPES: dict[str, np.dtype[Any]] = {"keys": KEYS, "f4": np.dtype("<f4"), "f8": np.dtype("<f8")}


class Share(Record):
    """One device's rows in one table. Its times are in ns, or are cycle numbers."""

    device_id: str
    kind: Kind
    origin: str  # the file
    content_sha256: str | None  # of the file, when it was read
    settings_sha256: str  # under which it was read
    first: int
    last: int
    until: int = END_OF_TIME_NS  # a later version of the file has replaced the rows from here
    head: list[Row] | None  # None unless the device is named after the file
    header: Blob
    rows_name: str
    size_bytes: int


def kind_of(source: AnySource) -> Kind:
    if isinstance(source, CycleSource):
        return "cycles"
    return "zoned" if source.zoned else "unzoned"


def times_of(source: AnySource) -> Iterator[NDArray[np.int64]]:
    """In pieces that are each in order."""
    if isinstance(source, CycleSource):
        yield np.sort(source.frame["cycle"].to_numpy(np.int64))
        return
    for part in source.parts:
        time_ns = part.keys.read()["time_ns"]
        yield time_ns[time_ns < source.until_ns]


def span_of(source: AnySource) -> tuple[int, int]:
    if isinstance(source, CycleSource):
        return int(source.frame["cycle"].min()), int(source.frame["cycle"].max())
    return source.first_ns, source.last_ns


def _append(file: IO[bytes], rows: NDArray[Any]) -> list[Any]:
    written = append_rows(file, rows)
    type_name = next(name for name, known in _TYPES.items() if known == written.dtype)
    return [written.offset, written.shape, type_name, written.scaled]


def _header(source: AnySource, file: IO[bytes]) -> dict[str, Any]:
    header = {field.name: getattr(source, field.name) for field in fields(source)}
    header["rejected"] = asdict(source.rejected)
    if isinstance(source, CycleSource):
        rows = source.frame.reset_index(names=" row").to_numpy(np.float64)
        return header | {"frame": [list(source.frame), _append(file, rows)]}
    parts = [
        [
            _append(file, it.keys.read()),
            _append(file, it.values.read()),
            it.fences_ns.tolist(),
            it.last_ns,
        ]
        for it in source.parts
    ]
    return header | {"parts": parts, "conversions": list(map(asdict, source.conversions))}


def store_source(source: AnySource, folder: Location) -> dict[str, Any]:
    """Gives the fields of its share that say where it is."""
    rows_name = f"{unique_name()}.rows"
    with (folder / rows_name).writing() as path, path.open("wb") as file:
        header, size_bytes = _header(source, file), file.tell()
    blob = Blob.write(folder, json.dumps(header).encode(), ".json")
    return {"header": blob, "rows_name": rows_name, "size_bytes": size_bytes}


def _load(share: Share, folder: Location, copies: ExitStack) -> AnySource:
    location = folder / share.rows_name

    @cache
    def path() -> Path:
        """Remote rows are fetched only if they are needed."""
        local = copies.enter_context(location.local_file())
        if not local.is_file() or local.stat().st_size != share.size_bytes:
            raise InputError(location.place, *DAMAGED)
        return local

    def array(offset: int, shape: list[int], type_name: str, scaled: bool) -> Spilled:
        dtype = _TYPES[type_name]
        return Spilled(Written(lambda: path().open("rb"), offset, tuple(shape), dtype, scaled))

    header = json.loads(share.header.read(folder))
    header["rejected"] = Rejected(**header["rejected"])
    if share.kind == "cycles":
        names, where = header["frame"]
        rows = array(*where).read()
        frame = pd.DataFrame(rows[:, 1:], rows[:, 0].astype(np.int64), names)
        return CycleSource(**header | {"frame": frame[frame["cycle"] < share.until]})
    parts = [
        Part(array(*keys), array(*values), np.array(fences_ns, np.int64), last_ns)
        for keys, values, fences_ns, last_ns in header["parts"]
        if fences_ns[0] < share.until
    ]
    conversions = [Conversion(**it | {"codes": tuple(it["codes"])}) for it in header["conversions"]]
    return Source(**header | {"parts": parts, "conversions": conversions, "until_ns": share.until})


@contextmanager
def opened(shares: Sequence[Share], folder: Location) -> Iterator[list[AnySource]]:
    with ExitStack() as copies:
        yield [_load(share, folder, copies) for share in shares]
