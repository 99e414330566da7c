"""Threshold protection of one pack: measured values in, events out."""

import math
from dataclasses import asdict

import numpy as np

from packwatch.core.arrays import NS_PER_S
from packwatch.core.events import Event
from packwatch.core.state import State
from packwatch.protection.loop import LIMIT, STATUS, Signal, apply_limits
from packwatch.protection.profile import Profile
from packwatch.protection.rules import Rule, rules_for
from packwatch.telemetry.schema import Pack, Samples

_SIGNAL_WORDS = {
    Signal.HIGHEST_CELL_V: ("highest cell", "V"),
    Signal.LOWEST_CELL_V: ("lowest cell", "V"),
    Signal.CELL_SPREAD_V: ("spread between cells", "V"),
    Signal.PACK_V: ("pack voltage", "V"),
    Signal.HOTTEST_C: ("hottest probe", "°C"),
    Signal.COLDEST_C: ("coldest probe", "°C"),
    Signal.CHARGE_A: ("charge current", "A"),
    Signal.DISCHARGE_A: ("discharge current", "A"),
}


def _limit_row(rule: Rule) -> tuple[float, ...]:
    sign = 1.0 if rule.trips_when.endswith("above") else -1.0
    trip = sign * rule.limit
    if not rule.trips_when.startswith("at or"):
        trip = math.nextafter(trip, math.inf)
    return (
        rule.signal,
        sign,
        trip,
        sign * rule.recovers_at,
        rule.samples,
        round(rule.delay_s * NS_PER_S),
        round(rule.hold_s * NS_PER_S),
        rule.latch_trips,
    )


class Protection:
    def __init__(self, pack: Pack, profile: Profile) -> None:
        self._pack = pack
        self._rules = rules_for(pack, profile)
        self._limits = np.array([_limit_row(rule) for rule in self._rules], dtype=LIMIT)
        self._statuses = np.zeros(len(self._rules), dtype=STATUS)
        self._raised: dict[int, Event] = {}

    def update(self, samples: Samples) -> list[Event]:
        changes = apply_limits(
            samples.time_ns,
            samples.current_a,
            samples.cell_v,
            samples.temp_c,
            samples.pack_voltage_v,
            self._limits,
            self._statuses,
        )
        events = []
        for row, index, active, trips, reading in changes:
            rule = self._rules[index]
            if active:
                latched = trips >= rule.latch_trips
                self._raised[index] = self._raise(index, samples[row : row + 1], reading, latched)
                events.append(self._raised[index])
            else:
                name, unit = _SIGNAL_WORDS[rule.signal]
                evidence = f"The {name} is back at {reading:g} {unit}."
                events.append(self._raised.pop(index).cleared(int(samples.time_ns[row]), evidence))
        return events

    def state(self) -> State:
        raised = {str(index): asdict(event) for index, event in self._raised.items()}
        return {"statuses": self._statuses.copy(), "raised": raised}

    def restore(self, state: State) -> None:
        self._statuses = state["statuses"].copy()
        self._raised = {int(index): Event(**event) for index, event in state["raised"].items()}

    def _raise(self, index: int, sample: Samples, reading: float, latched: bool) -> Event:
        rule = self._rules[index]
        name, unit = _SIGNAL_WORDS[rule.signal]
        verb = "Stop" if rule.action == "stop" else "Limit"
        advice = f"{verb} {'charge and discharge' if rule.bars == 'both' else rule.bars}."
        if latched:
            advice += " Inspect the pack: this does not clear by itself."
        limit = f"{rule.trips_when} {rule.limit:g} {unit}"
        time_ns = int(sample.time_ns[0])
        return Event(
            time_ns=time_ns,
            source="threshold",
            kind=rule.kind,
            state="raised",
            action=rule.action,
            evidence=f"The {name} reads {reading:g} {unit}, {limit}.",
            advice=advice,
            incident=f"{rule.kind}-{index}-{time_ns // 1_000_000}",
            cell=self._cell_at_fault(rule.signal, sample),
            details={"bars": rule.bars, "latched": latched},
        )

    def _cell_at_fault(self, signal: Signal, sample: Samples) -> int | None:
        cell_v = sample.cell_v[0]
        if self._pack.extremes_only:
            return None
        if signal == Signal.HIGHEST_CELL_V:
            column = np.nanargmax(cell_v)
        elif signal == Signal.LOWEST_CELL_V:
            column = np.nanargmin(cell_v)
        elif signal == Signal.CELL_SPREAD_V:
            column = np.nanargmax(np.abs(cell_v - np.nanmedian(cell_v)))
        else:
            return None
        return self._pack.cell_numbers[column]
