"""Arrays set aside while logs are read: in memory while small, then in a temporary file."""

import math
import tempfile
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError

_MEMORY_BYTES = 32 * 2**20
_SCALE = 10_000.0


def spill_file() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_MEMORY_BYTES, prefix="packwatch-")


@dataclass(frozen=True, slots=True)
class Spilled:
    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # as stored
    scaled: bool

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        stop = self.shape[0] if stop is None else min(stop, self.shape[0])
        rows = np.empty((stop - start, *self.shape[1:]), self.dtype)
        self.file.seek(self.offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize)
        self.file.readinto(rows.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return _unscaled(rows) if self.scaled else rows


def _unscaled(rows: NDArray[np.float32]) -> Floats:
    return np.divide(rows, _SCALE, dtype=np.float64)


def _halved(rows: Floats) -> NDArray[np.float32] | None:
    """Readings have few digits, so half the bytes usually hold them exactly. If not, None."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.multiply(rows, _SCALE, out=np.empty(rows.shape, np.float32))
    # Bits are compared, as NaN does not equal itself.
    return scaled if np.array_equal(_unscaled(scaled).view(np.int64), rows.view(np.int64)) else None


def spill(file: IO[bytes], rows: NDArray[Any]) -> Spilled:
    halved = _halved(rows) if rows.dtype == np.float64 else None
    rows = rows if halved is None else halved
    try:
        offset = file.seek(0, 2)
        file.write(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    except OSError as error:
        cause = f"the temporary folder cannot hold the log ({error.strerror})"
        cure = "Free some space, or set TMPDIR to a larger disk"
        raise InputError(tempfile.gettempdir(), cause, cure) from None
    return Spilled(file, offset, rows.shape, rows.dtype, scaled=halved is not None)
