"""One decision from two strategies, in which thresholds win (T/JES 013 6.7.2.6 and 6.7.2.7)."""

from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Ints
from packwatch.core.events import ACTIONS, Action, Event, system_event
from packwatch.core.state import State
from packwatch.monitor.advice import DEGREE_OF_ACTION

_CONFLICT_ADVICE = "The threshold prevails. Check the pack, its sensors and the charger's settings."
# With no readings the models have no opinion to differ from.
_BLIND_KINDS = ("stale_data", "missing_data")


class Arbiter:
    def __init__(self) -> None:
        # Kept apart by source, so that no model's event can clear a threshold's.
        self._open: dict[tuple[str, str], Event] = {}

    @property
    def open_incidents(self) -> list[Event]:
        return list(self._open.values())

    def action_for(self, direction: str) -> Action:
        """What is in force now for "charge" or "discharge"."""
        barring = (
            event.action
            for event in self._open.values()
            if event.details.get("bars", "both") in (direction, "both")
        )
        return max(barring, key=ACTIONS.index, default="monitor")

    def decide(
        self, time_ns: Ints, protective: list[Event], predictive: list[Event]
    ) -> tuple[NDArray[np.int8], list[Event]]:
        """The action in force at each sample, as an index into ACTIONS, and all events in order."""
        events = []
        change_times_ns, levels = [], [self._level()]
        # Whatever it calls itself, nothing from the predictive half passes for a threshold.
        predictive = [e if e.source == "system" else replace(e, source="model") for e in predictive]
        for given in sorted([*protective, *predictive], key=lambda event: event.time_ns):
            event = _as_advice(given) if given.source == "model" else given
            events.append(event)
            if event.source == "system":
                continue
            if conflict := self._conflict(given):
                events.append(system_event(event.time_ns, "conflict", conflict, _CONFLICT_ADVICE))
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

    def _conflict(self, event: Event) -> str | None:
        """In what the two strategies disagree, if this event makes them."""
        stop = event.state == "raised" and event.action == "stop"
        others = [each for key, each in self._open.items() if key != (event.source, event.incident)]
        stopped = any(other.action == "stop" for other in others)
        warned = any(other.source == "model" for other in others)
        if event.source == "threshold":
            if stop and not stopped and not warned and event.kind not in _BLIND_KINDS:
                return f"The {event.kind} threshold stopped the pack with no model warning active."
        elif stop and not stopped:
            return f"A model asked to stop the pack for {event.kind}, while no threshold does."
        elif event.state == "cleared" and stopped and not warned:
            return "The models withdrew their last warning while a threshold stops the pack."
        return None


def _as_advice(event: Event) -> Event:
    """6.7.2.7 b: a prediction carries a health grade, and is never the sole ground for a stop."""
    details = {"grade": DEGREE_OF_ACTION[event.action], **event.details}
    action = "derate" if event.action == "stop" else event.action
    return replace(event, action=action, details=details)
