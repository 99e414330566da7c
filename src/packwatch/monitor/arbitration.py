"""One decision from two strategies, in which thresholds win (T/JES 013 6.7.2.6 and 6.7.2.7)."""

from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Ints
from packwatch.core.events import ACTIONS, Event, system_event
from packwatch.core.state import State


class Arbiter:
    def __init__(self) -> None:
        # Kept apart by source, so that no model's event can clear a threshold's.
        self._open: dict[tuple[str, str], Event] = {}

    @property
    def open_incidents(self) -> list[Event]:
        return list(self._open.values())

    def decide(
        self, time_ns: Ints, protective: list[Event], predictive: list[Event]
    ) -> tuple[NDArray[np.int8], list[Event]]:
        """The action in force at each sample, as an index into ACTIONS, and all events in order."""
        # 6.7.2.7 b: a prediction is never the sole ground for a stop.
        capped = [replace(e, action="derate") if e.action == "stop" else e for e in predictive]
        events = []
        change_times_ns, levels = [], [self._level()]
        for event in sorted([*protective, *capped], key=lambda event: event.time_ns):
            events.append(event)
            if event.source == "system":
                continue
            if self._conflicts(event):
                events.append(_conflict_event(event))
            if event.state == "raised":
                self._open[event.source, event.incident] = event
            else:
                self._open.pop((event.source, event.incident), None)
            change_times_ns.append(event.time_ns)
            levels.append(self._level())
        changes_so_far = np.searchsorted(np.array(change_times_ns, np.int64), time_ns, "right")
        return np.array(levels, np.int8)[changes_so_far], events

    def state(self) -> State:
        return {"open": [asdict(event) for event in self._open.values()]}

    def restore(self, state: State) -> None:
        events = (Event(**event) for event in state["open"])
        self._open = {(event.source, event.incident): event for event in events}

    def _level(self) -> int:
        return max((ACTIONS.index(event.action) for event in self._open.values()), default=0)

    def _conflicts(self, event: Event) -> bool:
        """A threshold stops a pack in which the models see nothing wrong."""
        begins_stop = event.state == "raised" and event.action == "stop"
        return begins_stop and not any(
            other.source == "model" or other.action == "stop" for other in self._open.values()
        )


def _conflict_event(stop: Event) -> Event:
    evidence = f"The {stop.kind} threshold stopped the pack while no model warning was active."
    advice = "The threshold prevails. Check the pack, its sensors and the charger's settings."
    return system_event(stop.time_ns, "conflict", evidence, advice)
