"""Progress of long steps, on standard error."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")

_LOG_INTERVAL_S = 5.0


def with_progress(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Show a bar on a terminal, and a line now and then in a CI log."""
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(items, label, total=total, console=console)
        return
    last_line_s = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if done == total or time.monotonic() - last_line_s >= _LOG_INTERVAL_S:
            console.print(f"{label}: {done}/{total}", markup=False, highlight=False)
            last_line_s = time.monotonic()
