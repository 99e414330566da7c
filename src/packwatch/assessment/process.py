"""Settings for a process that does nothing but assess. They have no place in a user's own."""

import ctypes
import gc
import platform
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# glibc's names for the two limits, and their new values.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_HEAP_BLOCK_BYTES = 128 * 2**20, 32 * 2**20


def dedicate_process() -> None:
    # LightGBM imports scikit-learn if it can, which takes a second and serves only training.
    sys.modules.setdefault("sklearn", None)  # type: ignore[arg-type]
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if platform.libc_ver()[0] == "glibc":
        # Each chunk's arrays would else go back to the system, to be paged in again for the next.
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)
        library.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
