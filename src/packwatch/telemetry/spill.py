"""Arrays set aside while logs are read: in memory while small, then in a temporary file."""

import math
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError

MEMORY_BYTES = 192 * 2**20
_SCALE = 10_000.0


@dataclass(frozen=True, slots=True)
class Written:
    open_file: Callable[[], AbstractContextManager[IO[bytes]]]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # as stored
    scaled: bool

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        stop = self.shape[0] if stop is None else min(stop, self.shape[0])
        rows = np.empty((stop - start, *self.shape[1:]), self.dtype)
        with self.open_file() as file:
            file.seek(self.offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize)
            file.readinto(rows.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return _unscaled(rows) if self.scaled else rows


@dataclass(slots=True)
class Spilled:
    rows: NDArray[Any] | Written

    @property
    def in_memory(self) -> bool:
        return not isinstance(self.rows, Written)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """May be a view, so only the last reader of these rows may change them."""
        rows = self.rows
        return rows.read(start, stop) if isinstance(rows, Written) else rows[start:stop]

    def release(self) -> None:
        """The rows will not be read again, unless they are on disk."""
        if self.in_memory:
            del self.rows


def _unscaled(rows: NDArray[np.float32]) -> Floats:
    return np.divide(rows, _SCALE, dtype=np.float64)


def _halved(rows: Floats) -> NDArray[np.float32] | None:
    """Readings have few digits, so half the bytes usually hold them exactly. If not, None."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.multiply(rows, _SCALE, out=np.empty(rows.shape, np.float32))
    # Bits are compared, as NaN does not equal itself.
    return scaled if np.array_equal(_unscaled(scaled).view(np.int64), rows.view(np.int64)) else None


def append_rows(file: IO[bytes], rows: NDArray[Any]) -> Written:
    halved = _halved(rows) if rows.dtype == np.float64 else None
    rows = rows if halved is None else halved
    offset = file.seek(0, 2)
    file.write(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    file.flush()
    return Written(lambda: nullcontext(file), offset, rows.shape, rows.dtype, halved is not None)


class Spill:
    """Takes arrays over: the caller must not change one that it has added."""

    def __init__(self) -> None:
        self._room_bytes = MEMORY_BYTES
        self._held: list[Spilled] = []
        self._file: IO[bytes] | None = None

    def add(self, rows: NDArray[Any]) -> Spilled:
        added = Spilled(rows)
        self._held.append(added)
        self._room_bytes -= rows.nbytes
        # A long log gains little from a part kept in memory, which its assessment needs.
        while self._room_bytes < 0 and self._held:
            spilled = self._held.pop(0)
            spilled.rows = self._write(spilled.read())
        return added

    def _write(self, rows: NDArray[Any]) -> Written:
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="packwatch-")  # noqa: SIM115
            return append_rows(self._file, rows)
        except OSError as error:
            cause = f"the temporary folder cannot hold the log ({error.strerror})"
            cure = "Free some space, or set TMPDIR to a larger disk"
            raise InputError(tempfile.gettempdir(), cause, cure) from None

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # a full disk has been reported by `add`
                self._file.close()
