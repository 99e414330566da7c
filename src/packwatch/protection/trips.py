"""One rule, and how it trips and recovers. Nothing here is compiled, so it works from the start."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.events import Action
from packwatch.protection.signals import Signal

Bars = Literal["charge", "discharge", "both"]
Comparison = Literal["above", "at or above", "below", "at or below"]

# Trips count as "in a row" unless the pack ran this long after the last one cleared.
_TRIPS_FORGOTTEN_NS = 600 * NS_PER_S
# A sensor that gave one wild reading and then died keeps a run open no longer than this.
_RUN_HELD_NS = 300 * NS_PER_S


@dataclass(frozen=True)
class Rule:
    kind: str
    signal: Signal
    action: Action
    trips_when: Comparison
    limit: float
    recovers_at: float
    bars: Bars = "both"
    # One wild reading trips nothing, and no filter hides a real collapse.
    samples: int = 2
    delay_s: float = 0.0
    at_once_limit: float = math.inf  # an upper limit that waits for neither of those
    hold_s: float = 0.0  # the least time from trip to recovery
    settle_s: float = 0.0  # how long the reading has to stay recovered
    latch_trips: float = math.inf
    advice: str = ""
    request_only: bool = False  # asks for less current, and is no incident

    @cached_property
    def name(self) -> str:
        """Stays the same when a limit is moved, so that a latch outlives a change of profile."""
        return f"{self.kind}.{self.signal.name.lower()}.{self.action}.{self.bars}"

    @cached_property
    def sign(self) -> float:
        """Turns a lower limit into an upper one."""
        return 1.0 if self.trips_when.endswith("above") else -1.0

    @cached_property
    def signed_limit(self) -> float:
        limit = self.sign * self.limit
        return limit if self.trips_when.startswith("at or") else math.nextafter(limit, math.inf)

    def is_past(self, value: float) -> bool:
        return self.sign * value >= self.signed_limit

    def bars_recovery(self, value: float) -> bool:
        return self.is_past(value) or self.sign * value > self.sign * self.recovers_at


@dataclass
class Status:
    active: bool = False
    latched: bool = False
    # The run of consecutive readings that would change `active`.
    run_samples: int = 0
    run_since_ns: int = 0
    changed_ns: int = 0
    trips: int = 0


class Change(NamedTuple):
    row: int
    active: bool
    latched: bool


def changes(
    rule: Rule,
    status: Status,
    time_ns: Ints,
    readings: Floats,
    recalled: Callable[[int, int], float],
) -> Iterator[Change]:
    """Advance `status`. A missing reading neither trips nor clears, and breaks no run.

    That holds for one sensor among many too: `recalled` gives the signal at a row as it would be
    if each silent sensor still read what it last did, after a given time.
    """
    values = rule.sign * readings
    past = values >= rule.signed_limit
    back = (values <= rule.sign * rule.recovers_at) & ~past
    past_rows, back_rows = np.flatnonzero(past), np.flatnonzero(back)
    row = 0
    while row < len(values) and not status.latched:
        wanted, wanted_rows = (back, back_rows) if status.active else (past, past_rows)
        if not status.run_samples:
            following = wanted_rows.searchsorted(row)
            if following == len(wanted_rows):
                return
            row = int(wanted_rows[following])
        now_ns = int(time_ns[row])
        if wanted[row]:
            held = status.active and rule.bars_recovery(recalled(row, status.changed_ns))
            if not held and _run_completes(rule, status, now_ns, values[row]):
                yield Change(row, status.active, status.latched)
        elif not math.isnan(values[row]):
            since_ns = max(status.run_since_ns, now_ns - _RUN_HELD_NS)
            if status.active or not rule.is_past(recalled(row, since_ns)):
                status.run_samples = 0
        row += 1


def _run_completes(rule: Rule, status: Status, now_ns: int, value: float) -> bool:
    if not status.run_samples:
        status.run_since_ns = now_ns
    status.run_samples += 1
    run_s = (now_ns - status.run_since_ns) / NS_PER_S
    if status.active:
        if run_s < rule.settle_s or (now_ns - status.changed_ns) / NS_PER_S < rule.hold_s:
            return False
    else:
        lasted = status.run_samples >= rule.samples and run_s >= rule.delay_s
        if not lasted and value < rule.at_once_limit:
            return False
        if status.run_since_ns - status.changed_ns > _TRIPS_FORGOTTEN_NS:
            status.trips = 0
        status.trips += 1
        status.latched = status.trips >= rule.latch_trips
    status.active = not status.active
    status.run_samples = 0
    status.changed_ns = now_ns
    return True
