"""What runs on a worker. A scheduler imports this too, so it needs no other layer."""

import gc
import pickle
import time
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from packwatch.core.errors import InputError
from packwatch.core.version import code_version

Item = TypeVar("Item")
Result = TypeVar("Result")

running_version = cache(code_version)


def attempt(work: Callable[[Item], Result], item: Item, name: str) -> Result | InputError:
    """A failure of the item is given back. One of the machine, such as a full disk, is raised."""
    try:
        return work(item)
    except InputError as error:
        return InputError(error.place, error.cause, error.cure)  # its frames may hold much memory
    except OSError:
        raise
    except MemoryError:
        return InputError(name, "there is not enough memory for it", "Use fewer workers")
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        cause = f"Packwatch failed on it ({type(error).__name__}: {error}; {where})"
        return InputError(name, cause, "Report this, with the log if you can")
    finally:
        # Python counts objects, not bytes, so a cycle that holds a log's arrays could stay long.
        gc.collect(1)


def other_version(place: str, found: str, wanted: str) -> InputError:
    cause = f"it runs Packwatch {found}, and this command {wanted}"
    return InputError(place, cause, "Install the same Packwatch on the scheduler and all workers")


def run_batch(version: str, work: bytes, items: bytes) -> tuple[bytes, float]:
    """The outcomes, and the seconds that they took.

    Everything travels as bytes, which Dask does not look into, and which a worker that joined
    late with another version does not open.
    """
    if running_version() != version:
        raise other_version("a worker", running_version(), version)
    function: Callable[[Any], Any] = pickle.loads(work)
    started_s = time.monotonic()
    outcomes = [attempt(function, item, name) for item, name in pickle.loads(items)]
    return pickle.dumps(outcomes), time.monotonic() - started_s
