"""Overlap two steps of reading. Arrow and NumPy release the interpreter while they work."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def one_ahead(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """Make each item in a second thread while the caller works on the one before it.

    The thread has ended when the block is left, so the files that it reads may then be closed.
    """

    def take() -> Item | None:
        return next(items, None)

    def ready() -> Iterator[Item]:
        coming = pool.submit(take)
        while (item := coming.result()) is not None:
            coming = pool.submit(take)
            yield item

    with ThreadPoolExecutor(1) as pool:
        yield ready()
