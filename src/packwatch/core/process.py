"""Settings for a process of Packwatch's own. They have no place in a user's."""

import atexit
import ctypes
import gc
import os
import platform

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# glibc's names for its limits, and their new values.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES, _LARGEST_HEAP_BLOCK_BYTES = 512 * 2**20, 32 * 2**20


def tune_process() -> None:
    """Call it before NumPy and pyarrow are imported, as they read their settings then."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The collections at exit would walk every object of every library, for nothing.
    atexit.register(gc.freeze)
    # Nothing here multiplies large matrices, and idle BLAS threads spin as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        # Each chunk's arrays would else go back to the system, to be paged in again for the next.
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)
        library.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        # With one heap for NumPy, Arrow and all threads, each reuses what the others have freed.
        library.mallopt(_M_ARENA_MAX, 1)
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
