"""Which samples are kept: one in each period, those with an event, and all around an alarm."""

import json
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from packwatch.core.arrays import NS_PER_S
from packwatch.core.events import Event
from packwatch.edge.readings import SINGLE_VALUES
from packwatch.edge.store.database import SampleRow
from packwatch.telemetry.schema import Pack, Samples

# GB/T 34131 6.4.1.3, for alarms that stop or derate.
_WINDOW_NS = 10 * NS_PER_S
READING_TYPE = np.dtype("<f4")


@dataclass(frozen=True)
class Stretch:
    """New samples of one pack, or new events, or both. Times are on the monitor's clock."""

    pack: Pack
    offset_ns: int
    samples: Samples | None
    open_before: list[Event]
    events: list[Event]
    remaining_ah: float  # as last estimated


@lru_cache(maxsize=256)
def _layout(pack: Pack, signals: tuple[str, ...]) -> str:
    columns = [
        *SINGLE_VALUES,
        "remaining_ah",
        *signals,
        *(f"cell_v_{number}" for number in pack.cell_numbers),
        *(f"temp_c_{number}" for number in pack.probe_numbers),
    ]
    return json.dumps({"columns": columns, "extremes_only": pack.extremes_only})


class Recorder:
    def __init__(self, device_id: str, every_s: float) -> None:
        self._device_id = device_id
        self._every_ns = round(every_s * NS_PER_S)
        self._period: int | None = None
        self._keep_until_ns: int | None = None
        self._passed_over: deque[SampleRow] = deque()

    def rows(self, stretch: Stretch) -> list[SampleRow]:
        kept: list[SampleRow] = []
        events = deque(event for event in stretch.events if event.source != "system")
        alarms = {event.incident: event.kind for event in stretch.open_before}
        samples = stretch.samples
        if samples is not None:
            layout = _layout(stretch.pack, tuple(samples.signals))
            for clock_ns, readings in zip(
                samples.time_ns.tolist(), _table(stretch, samples), strict=True
            ):
                eventful = False
                while events and events[0].time_ns <= clock_ns:
                    kept += self._note(events.popleft(), alarms)
                    eventful = True
                kinds = " ".join(dict.fromkeys(alarms.values()))
                wall_ns = clock_ns + stretch.offset_ns
                row = SampleRow(
                    self._device_id, clock_ns, wall_ns, layout, readings.tobytes(), kinds
                )
                kept += self._choose(row, eventful)
        for event in events:
            kept += self._note(event, alarms)
        return kept

    def _note(self, event: Event, alarms: dict[str, str]) -> list[SampleRow]:
        if event.state == "cleared":
            alarms.pop(event.incident, None)
            return []
        alarms[event.incident] = event.kind
        if event.action == "monitor":
            return []
        self._keep_until_ns = max(self._keep_until_ns or 0, event.time_ns + _WINDOW_NS)
        before = [row for row in self._passed_over if row.clock_ns >= event.time_ns - _WINDOW_NS]
        self._passed_over.clear()
        return before

    def _choose(self, row: SampleRow, eventful: bool) -> list[SampleRow]:
        period, self._period = self._period, row.clock_ns // self._every_ns
        after_alarm = self._keep_until_ns is not None and row.clock_ns <= self._keep_until_ns
        if eventful or after_alarm or period != self._period:
            return [row]
        self._passed_over.append(row)
        # Twice the window, as a model's warning comes a little after its sample.
        while self._passed_over[0].clock_ns < row.clock_ns - 2 * _WINDOW_NS:
            self._passed_over.popleft()
        return []


def _table(stretch: Stretch, samples: Samples) -> np.ndarray:
    remaining_ah = np.full(len(samples), np.nan)
    remaining_ah[0] = stretch.remaining_ah  # it says nothing of the later rows of a long stretch
    singles = (getattr(samples, name) for name in SINGLE_VALUES)
    columns = [*singles, remaining_ah, *samples.signals.values(), samples.cell_v, samples.temp_c]
    with np.errstate(over="ignore"):
        return np.column_stack(columns).astype(READING_TYPE)
