"""Items through a Dask client: in batches, a bounded number at a time, and past lost workers."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from packwatch.core.cluster.tasks import run_batch, running_version
from packwatch.core.errors import InputError
from packwatch.core.locations import unique_name

NO_WORKERS_TIMEOUT_S = 60.0
_BATCH_S = 1.0  # Dask takes some milliseconds for each task
_TASKS_FOR_EACH_THREAD = 2
_LOOK_AROUND_S = 0.5


class Dispatcher:
    def __init__(self, client: Client, place: str, replace_dead: Callable[[], None] | None) -> None:
        self._client, self._place, self._replace_dead = client, place, replace_dead
        self._threads = 1
        self._looked_s = self._staffed_s = 0.0

    def outcomes(
        self, work: Callable[[Any], Any], items: Sequence[tuple[Any, str]]
    ) -> Iterator[tuple[int, Any]]:
        """Each item's position and outcome, as they come. `items` have their names beside them."""
        self._looked_s, self._staffed_s = 0.0, time.monotonic()
        packed, suspects = cloudpickle.dumps(work), list[int]()
        yield from self._round(packed, items, deque(range(len(items))), suspects)
        # Run alone, an item that kills workers is told from those that were only beside it.
        for position in suspects:
            guilty: list[int] = []
            yield from self._round(packed, items, deque([position]), guilty)
            if guilty:
                cause = "its worker died each time, as it does when memory runs out"
                cure = "Give the workers more memory, or use fewer of them"
                yield position, InputError(items[position][1], cause, cure)

    def _round(
        self, work: bytes, items: Sequence[tuple[Any, str]], waiting: deque[int], lost: list[int]
    ) -> Iterator[tuple[int, Any]]:
        running: dict[Future[Any], list[int]] = {}
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        size = 1
        while waiting or running:
            self._look_around()
            most = _TASKS_FOR_EACH_THREAD * self._threads
            while waiting and len(running) < most:
                # Batches shrink towards the end, so that all workers finish together.
                count = max(min(size, len(waiting) // (2 * most)), 1)
                batch = [waiting.popleft() for _ in range(count)]
                future = self._submit(work, [items[position] for position in batch])
                running[future] = batch
                future.add_done_callback(finished.put)
            with suppress(Empty):
                future = finished.get(timeout=_LOOK_AROUND_S)
                batch = running.pop(future)
                try:
                    outcomes, took_s = future.result()
                except KilledWorker:
                    lost += batch
                    continue
                except CancelledError:
                    raise self._gone() from None
                size = min(int(_BATCH_S * len(batch) / max(took_s, 1e-3)), 4 * len(batch))
                yield from zip(batch, pickle.loads(outcomes), strict=True)

    def _submit(self, work: bytes, items: list[tuple[Any, str]]) -> "Future[Any]":
        if self._client.status != "running":
            raise self._gone()
        arguments = running_version(), work, cloudpickle.dumps(items)
        future: Future[Any] = self._client.submit(
            run_batch, *arguments, key=f"packwatch-{unique_name()}"
        )
        return future

    def _look_around(self) -> None:
        now_s = time.monotonic()
        if now_s - self._looked_s < _LOOK_AROUND_S:
            return
        self._looked_s = now_s
        if self._replace_dead:
            self._replace_dead()
        if self._client.status != "running":
            raise self._gone()
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise self._gone() from None
        if threads:
            self._threads, self._staffed_s = threads, now_s
        elif now_s - self._staffed_s > NO_WORKERS_TIMEOUT_S:
            cause = f"it has had no worker for {NO_WORKERS_TIMEOUT_S:.0f} s"
            local = "Set PACKWATCH_WORKERS=1 to work without them"
            cure = local if self._replace_dead else "Start some with `dask worker ADDRESS`"
            raise InputError(self._place, cause, cure)

    def _gone(self) -> InputError:
        return InputError(self._place, "the connection to it was lost", "Run the command again")
