"""Work spread over devices, on the local cores."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from joblib import Parallel, delayed

from packwatch.core.progress import with_progress

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_devices(
    work: Callable[[Item], Result], items: Sequence[Item], label: str
) -> Iterator[Result]:
    """Results in the order of `items`. LOKY_MAX_CPU_COUNT limits the processes."""
    results = Parallel(n_jobs=-1, return_as="generator")(delayed(work)(item) for item in items)
    return with_progress(results, label, len(items))
