"""Work spread over devices: in this process while there is little, and else on Dask."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

from packwatch.core.cluster.tasks import attempt
from packwatch.core.errors import InputError, all_of
from packwatch.core.locations import Location, scratch_folder
from packwatch.core.progress import with_progress

if TYPE_CHECKING:
    from distributed import Client

    from packwatch.core.cluster.dispatch import Dispatcher

Item = TypeVar("Item")
Result = TypeVar("Result")

SCHEDULER_VARIABLE, WORKERS_VARIABLE = "PACKWATCH_SCHEDULER", "PACKWATCH_WORKERS"
# Local workers take seconds to start. They are started after this much work, if that much is left,
PATIENCE_S, WORTH_WORKERS_S = 1.0, 6.0
# or at once for this much input.
WORTH_WORKERS_BYTES = 50 * 10**6


def worker_count() -> int:
    if setting := os.environ.get(WORKERS_VARIABLE, "").strip():
        if not setting.isdecimal() or not int(setting):
            cause = f"it is {setting!r}, which is no number of workers"
            raise InputError(WORKERS_VARIABLE, cause, "Set it to 1 or more, or unset it")
        return int(setting)
    from dask.system import cpu_count  # knows a container's limit

    return int(cpu_count())


class Workers:
    """Made by `spread`. Results do not depend on where the work runs."""

    def __init__(self, stack: ExitStack, scheduler: str | None, shared: Location | None) -> None:
        self._stack, self._scheduler, self._shared = stack, scheduler, shared
        self._kept = stack.enter_context(ExitStack())
        self._client: Client | None = None
        self._dispatcher: Dispatcher | None = None
        self._worked_s = 0.0

    @property
    def remote(self) -> bool:
        return self._scheduler is not None

    @property
    def shared(self) -> Location | None:
        """Where files go that workers need. None: any local folder will do."""
        return self._shared if self.remote else None

    def _connected(self) -> "Client":
        if self._client is None:
            from packwatch.core.cluster.dispatch import Dispatcher
            from packwatch.core.cluster.remote import remote_cluster

            assert self._scheduler
            self._client = self._stack.enter_context(remote_cluster(self._scheduler))
            self._dispatcher = Dispatcher(self._client, f"scheduler {self._scheduler}", None)
            if self._shared:
                with scratch_folder(self._shared) as probe:
                    self.require_shared(probe, self._shared.place)
        return self._client

    def require_seen(self, location: Location) -> None:
        if self.remote:
            from packwatch.core.cluster.remote import check_seen

            check_seen(self._connected(), location, location.place)

    def require_shared(self, folder: Location, place: str) -> None:
        if self.remote:
            from packwatch.core.cluster.remote import check_shared

            check_shared(self._connected(), folder, place)

    def scratch(self) -> Location:
        """A folder that all workers share, until the work is over."""
        return self.lasting(scratch_folder(self.shared))

    def lasting(self, context: AbstractContextManager[Result]) -> Result:
        """Enter it until the work is over and the local workers have ended."""
        return self._kept.enter_context(context)

    def _start_local(self, items_left: int) -> None:
        if items_left > 1 and (count := min(worker_count(), items_left)) > 1:
            from packwatch.core.cluster.local import local_cluster

            client, replace_dead = self._stack.enter_context(local_cluster(count))
            from packwatch.core.cluster.dispatch import Dispatcher

            self._dispatcher = Dispatcher(client, "the local cluster", replace_dead)

    def _outcomes(
        self, work: Callable[[Any], Any], items: list[tuple[Any, str]], size_bytes: int, here: bool
    ) -> Iterator[tuple[int, Any]]:
        here = here or bool(self._shared and self._shared.in_memory and not self.remote)
        if self.remote and items and not here:
            self._connected()
        done, worth_it = 0, size_bytes >= WORTH_WORKERS_BYTES
        while done < len(items):
            if worth_it and not here and not self._dispatcher:
                self._start_local(len(items) - done)
            if self._dispatcher and not here:
                for position, outcome in self._dispatcher.outcomes(work, items[done:]):
                    yield done + position, outcome
                return
            started_s = time.monotonic()
            outcome = attempt(work, *items[done])
            took_s = time.monotonic() - started_s
            yield done, outcome
            done += 1
            self._worked_s += took_s
            # The first item also loads code, so it shows little unless it is slow in itself.
            left_s = took_s * (len(items) - done) if done > 1 else took_s
            worth_it = self._worked_s >= PATIENCE_S and left_s >= WORTH_WORKERS_S

    def attempt_each(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        names: Sequence[str],
        label: str | None = None,
        *,
        size_bytes: int = 0,
        here: bool = False,
    ) -> list[Result | InputError]:
        """Each item's result, or why it has none. Work may be repeated if a worker is lost.

        A `label` shows progress. `here` keeps the work in this process.
        """
        outcomes = self._outcomes(work, list(zip(items, names, strict=True)), size_bytes, here)
        found = dict(with_progress(outcomes, label, len(items)) if label and items else outcomes)
        return [found[position] for position in range(len(items))]


_current: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def spread(scheduler: str | None = None, shared: Location | None = None) -> Iterator[Workers]:
    """Within an outer `spread`, its workers are used. A cluster's workers must all see `shared`."""
    if workers := _current.get():
        yield workers
        return
    if os.environ.get(WORKERS_VARIABLE):
        worker_count()  # a wrong setting is refused now, not on the day that the fleet has grown
    with ExitStack() as stack:
        workers = Workers(stack, scheduler or os.environ.get(SCHEDULER_VARIABLE) or None, shared)
        stack.callback(_current.reset, _current.set(workers))
        yield workers


def map_devices(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    label: str,
    names: Sequence[str] | None = None,
) -> list[Result]:
    """For work that needs every device: all are tried, and then all failures raised as one."""
    names = names or [f"{label}, device {number + 1}" for number in range(len(items))]
    with spread() as workers:
        return all_results(workers.attempt_each(work, items, names, label), label)


def all_results(outcomes: Sequence[Result | InputError], label: str) -> list[Result]:
    if failures := [outcome for outcome in outcomes if isinstance(outcome, InputError)]:
        raise all_of(failures, label)
    return [outcome for outcome in outcomes if not isinstance(outcome, InputError)]
