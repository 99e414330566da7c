"""Protection and arbitration of one pack at the edge. Nothing here waits for anything."""

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from packwatch.core.arrays import NS_PER_S
from packwatch.core.events import ACTIONS, Action, Event, system_event
from packwatch.core.settings import check_format
from packwatch.core.state import State
from packwatch.edge.counters import Counters
from packwatch.edge.readings import Reading, fitted, widened
from packwatch.edge.site import PackSettings
from packwatch.edge.timeline import Timeline
from packwatch.monitor.arbitration import Arbiter
from packwatch.protection.profile import Profile
from packwatch.protection.signals import shows_a_cell
from packwatch.protection.thresholds import Protection
from packwatch.telemetry.schema import Pack, Samples

_STATE_FORMAT = 1
_SAMPLES_TO_JUDGE = 2
_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Command:
    """What may flow. `monitor` bars nothing."""

    charge: Action
    discharge: Action
    limit_charge: bool  # T/JES 013 Table 4: the pack is nearly full, which is no incident
    # Until the saved latches are read and rules have seen enough samples to trip, an output
    # may be set but not released.
    judged: bool

    @property
    def action(self) -> Action:
        return max(self.charge, self.discharge, key=ACTIONS.index)


class Guard:
    def __init__(self, settings: PackSettings, nameplate: Pack, profile: Profile) -> None:
        self.settings, self._nameplate, self.profile = settings, nameplate, profile
        self.pack = self._configured({"cell_numbers": (), "probe_numbers": ()})
        self.protection = Protection(self.pack, profile)
        self.arbiter = Arbiter()
        self.timeline = Timeline()
        self.counters = Counters()
        self.latest: Samples | None = None
        self.heard_s = time.monotonic()
        self.silence_cause = "nothing has come in"
        self.awaits_saved_state = True
        self._samples_seen = 0

    @property
    def command(self) -> Command:
        return Command(
            charge=self.arbiter.action_for("charge"),
            discharge=self.arbiter.action_for("discharge"),
            limit_charge=self.protection.requests_less_charge,
            judged=self._samples_seen >= _SAMPLES_TO_JUDGE and not self.awaits_saved_state,
        )

    def now_ns(self) -> int:
        """On the monitor's clock."""
        if self.latest is None:
            return time.time_ns() - self.timeline.offset_ns
        return int(self.latest.time_ns[-1]) + int((time.monotonic() - self.heard_s) * NS_PER_S)

    def take(self, reading: Reading) -> tuple[Samples, list[Event]]:
        stamps_ns = reading.samples.time_ns
        stepped_s = self.timeline.place(int(stamps_ns[0]), int(stamps_ns[-1]), reading.steady_ns)
        if (pack := widened(self.pack, reading)) is not self.pack:
            self._fit(pack, self.protection.state())
        samples = fitted(reading, self.pack, self.timeline.offset_ns)
        events = self.protection.update(samples)
        if stepped_s:
            evidence = f"The clock stepped by {stepped_s:+.0f} s."
            advice = "Delays are not affected. Check the time source if this recurs."
            events.insert(0, system_event(int(samples.time_ns[0]), "clock_step", evidence, advice))
        self.latest, self.heard_s = samples[-1:], time.monotonic()
        self.silence_cause = "nothing has come in"
        if self._samples_seen < _SAMPLES_TO_JUDGE:
            self._samples_seen += int(shows_a_cell(samples).sum())
        self.counters.count_samples(samples, self.pack.capacity_ah)
        return samples, self._decide(events, [])

    def check_silence(self) -> list[Event]:
        silent_s = time.monotonic() - self.heard_s
        return self._decide(
            self.protection.silence(self.now_ns(), silent_s, self.silence_cause), []
        )

    def predicted(self, events: list[Event]) -> list[Event]:
        return self._decide([], events)

    def withdraw_warnings(self) -> list[Event]:
        """For when the detectors start anew, and so would never clear what they once raised."""
        why = "The detectors' state is gone. They will warn again if they run and find the fault."
        warnings = (event for event in self.arbiter.open_incidents if event.source == "model")
        return self._decide([], [event.cleared(self.now_ns(), why) for event in warnings])

    def reset(self, person: str) -> list[Event]:
        return self._decide(self.protection.reset(self.now_ns(), person), [])

    def state(self) -> State:
        return {
            "format_version": _STATE_FORMAT,
            "cell_numbers": self.pack.cell_numbers,
            "probe_numbers": self.pack.probe_numbers,
            "extremes_only": self.pack.extremes_only,
            "timeline": asdict(replace(self.timeline, last_steady_ns=None)),
            "counters": asdict(self.counters),
            "protection": self.protection.state(),
            "arbiter": self.arbiter.state(),
        }

    def restore(self, state: State) -> list[Event]:
        """If the pack has been watched meanwhile, only incidents and counts are taken over."""
        check_format(state.get("format_version"), _STATE_FORMAT, "the pack's saved state")
        if self.latest is not None or self.arbiter.open_incidents:
            self.counters.add(Counters(**state["counters"]))
            return self.arbiter.decide(_NO_ROWS, self.protection.adopt(state["protection"]), [])[1]
        self._fit(self._configured(state), state["protection"])
        self.arbiter.restore(state["arbiter"])
        self.timeline = Timeline(**state["timeline"])
        self.counters = Counters(**state["counters"])
        return []

    def _configured(self, known: dict[str, Any]) -> Pack:
        def numbers(count: int | None, key: str) -> tuple[int, ...]:
            return tuple(known[key] if count is None else range(1, count + 1))

        return replace(
            self._nameplate,
            cell_numbers=numbers(self.settings.cells, "cell_numbers"),
            probe_numbers=numbers(self.settings.probes, "probe_numbers"),
            extremes_only=known.get("extremes_only", False),
        )

    def _fit(self, pack: Pack, protection_state: State) -> None:
        protection = Protection(pack, self.profile)
        protection.restore(protection_state)
        self.pack, self.protection = pack, protection

    def _decide(self, protective: list[Event], predictive: list[Event]) -> list[Event]:
        if not protective and not predictive:
            return []
        _, events = self.arbiter.decide(_NO_ROWS, protective, predictive)
        self.counters.count_events(events)
        return events
