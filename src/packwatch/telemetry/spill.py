"""Arrays set aside while logs are read: in memory while small, then in a temporary file."""

import math
import tempfile
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.errors import InputError

_MEMORY_BYTES = 32 * 2**20


def spill_file() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_MEMORY_BYTES, prefix="packwatch-")


@dataclass(frozen=True, slots=True)
class Spilled:
    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        stop = self.shape[0] if stop is None else min(stop, self.shape[0])
        rows = np.empty((stop - start, *self.shape[1:]), self.dtype)
        self.file.seek(self.offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize)
        self.file.readinto(rows.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return rows


def spill(file: IO[bytes], rows: NDArray[Any]) -> Spilled:
    try:
        offset = file.seek(0, 2)
        file.write(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    except OSError as error:
        cause = f"the temporary folder cannot hold the log ({error.strerror})"
        cure = "Free some space, or set TMPDIR to a larger disk"
        raise InputError(tempfile.gettempdir(), cause, cure) from None
    return Spilled(file, offset, rows.shape, rows.dtype)
