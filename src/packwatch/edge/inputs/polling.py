"""One thread for each link, which asks its packs in turn."""

import threading
import time
from collections.abc import Callable
from typing import Protocol

from packwatch.edge.readings import Intake, Reading
from packwatch.edge.troubles import cause_of

# After this many misses in a row a pack counts as silent. Silent packs take turns, one in each
# round, so that their timeouts cannot starve the others on the link.
_MISSES_TO_SILENT = 3


class Bus(Protocol):
    def poll(self, device_id: str, deliver: Callable[[Reading], None]) -> None:
        """Connects if need be."""

    def close(self) -> None: ...


def poll_until(
    stopping: threading.Event, bus: Bus, device_ids: list[str], period_s: float, intake: Intake
) -> None:
    misses = dict.fromkeys(device_ids, 0)
    due_s, turn = time.monotonic(), 0

    def poll(device_id: str) -> None:
        try:
            bus.poll(device_id, lambda reading: intake.take(device_id, reading))
            misses[device_id] = 0
        except Exception as error:  # nothing that a link does may end the polling
            misses[device_id] += 1
            intake.miss(device_id, cause_of(error))
            # A half-open connection gives only silence, so a link with no answers is reopened.
            broken = isinstance(error, OSError) and not isinstance(error, TimeoutError)
            if broken or min(misses.values()) >= _MISSES_TO_SILENT:
                bus.close()

    while not stopping.wait(max(0, due_s - time.monotonic())):
        due_s = max(due_s + period_s, time.monotonic())
        silent = [name for name, count in misses.items() if count >= _MISSES_TO_SILENT]
        for device_id in device_ids:
            if device_id not in silent and not stopping.is_set():
                poll(device_id)
        if silent:
            turn += 1
            poll(silent[turn % len(silent)])
    bus.close()
