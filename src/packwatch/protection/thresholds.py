"""Threshold protection of one pack: measured values in, events out."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.events import Event
from packwatch.core.state import State
from packwatch.protection.last_readings import LastReadings
from packwatch.protection.profile import Profile
from packwatch.protection.rules import rules_for
from packwatch.protection.signals import Signal, Signals, shows_a_cell
from packwatch.protection.trips import Rule, Status, changes
from packwatch.protection.wording import STALE_DATA, gap_event, stale_event, trip_event
from packwatch.telemetry.schema import Pack, Samples

# A step this many times the one before it is a gap, and not the log's own slow pace.
_GAP_STEPS = 5

# T/JES 013 Tables 4 and 5: the first grade for which a rule of that kind and action is active.
_VOLTAGE_ZONES = {
    "overcharge": {("cell_overvoltage", "stop"), ("pack_overvoltage", "stop")},
    "overdischarge": {("cell_undervoltage", "stop"), ("pack_undervoltage", "stop")},
    "high": {("high_zone", "derate"), ("pack_overvoltage", "derate")},
    "low": {("cell_undervoltage", "derate"), ("pack_undervoltage", "derate")},
}
_THERMAL_GRADES = {
    "runaway": {("thermal_runaway", "stop")},
    "runaway_warning": {("thermal_runaway_warning", "stop"), ("gas", "stop")},
    "hot": {("overtemperature", "derate"), ("overtemperature", "stop")},
    "cold": {("undertemperature", "stop")},
}


def _range(values: Floats) -> tuple[float, float]:
    if len(values) == 1:
        return values.item(), values.item()
    return np.fmin.reduce(values), np.fmax.reduce(values)


class Protection:
    def __init__(self, pack: Pack, profile: Profile) -> None:
        self._pack, self._profile = pack, profile
        self._signals = Signals(pack, profile.hot_discharge_stop_c)
        self._rules = {rule.name: rule for rule in rules_for(pack, profile)}
        self._statuses = {name: Status() for name in self._rules}
        self._raised: dict[str, Event] = {}
        self._latest: dict[str, float] = {}  # the last valid value of each signal that had one
        self._last_times_ns: list[int] = []
        self._last_readings = LastReadings(pack)
        self._offered: set[Signal] = set()  # by the input since this start, valid or not

    @property
    def open_incidents(self) -> list[Event]:
        return list(self._raised.values())

    @property
    def requests_less_charge(self) -> bool:
        return any(rule.request_only for rule in self._active_rules())

    def update(self, samples: Samples) -> list[Event]:
        if not len(samples):
            return []
        events = self._gaps(samples.time_ns)
        events += self._end_ruleless(int(samples.time_ns[0]))
        events += self._end_silence(samples)
        signals = self._signals.update(samples)
        self._offered.update(signals)
        self._last_readings.take(samples)
        ranges = {}
        for signal, values in signals.items():
            lowest, highest = _range(values)
            if not math.isnan(lowest):
                ranges[signal] = lowest, highest
                last = values[-1] if not math.isnan(values[-1]) else values[~np.isnan(values)][-1]
                self._latest[signal.name] = float(last)
        for name, rule in self._rules.items():
            if (span := ranges.get(rule.signal)) is None:
                continue
            status, worst = self._statuses[name], span[1] if rule.sign > 0 else -span[0]
            if status.active or status.run_samples or worst >= rule.signed_limit:
                events += self._apply(rule, samples, signals[rule.signal])
        return sorted(events, key=lambda event: event.time_ns)

    def silence(self, time_ns: int, silent_s: float, cause: str) -> list[Event]:
        """For a live link, which can be known to be silent before its next sample."""
        if STALE_DATA in self._raised or silent_s < self._profile.stale_after_s:
            return []
        action = self._profile.missing_data_action
        self._raised[STALE_DATA] = stale_event(time_ns, action, silent_s, cause)
        return [self._raised[STALE_DATA]]

    def reset(self, time_ns: int, person: str) -> list[Event]:
        """Release each latch that is back within its limit, and what no reading can end."""
        events = []
        for name, raised in list(self._raised.items()):
            if self._may_be_reset(name, raised.details["latched"]):
                del self._raised[name]
                if name in self._statuses:
                    self._statuses[name] = Status()
                events.append(raised.cleared(time_ns, f"It was reset by {person}."))
        return events

    def grades(self) -> dict[str, str | None]:
        """By measured values. A grade whose readings are absent, missing or stale is None."""
        active = {(rule.kind, rule.action) for rule in self._active_rules()}
        blind = {rule.signal for rule in self._active_rules() if rule.kind == "missing_data"}

        def grade(
            scale: dict[str, set[tuple[str, str]]], signal: Signal, missing: Signal
        ) -> str | None:
            known = signal.name in self._latest and missing not in blind
            otherwise = "normal" if known and STALE_DATA not in self._raised else None
            return next((name for name, rules in scale.items() if rules & active), otherwise)

        return {
            "voltage_zone": grade(_VOLTAGE_ZONES, Signal.LOWEST_CELL_V, Signal.MISSING_CELLS),
            "thermal_grade": grade(_THERMAL_GRADES, Signal.HOTTEST_C, Signal.MISSING_PROBES),
        }

    def inactive_rules(self) -> list[dict[str, str]]:
        """The rules whose signal has never had a value."""
        absent = (rule for rule in self._rules.values() if rule.signal.name not in self._latest)
        pairs = dict.fromkeys((rule.kind, rule.signal.name.lower()) for rule in absent)
        return [{"kind": kind, "signal": signal} for kind, signal in pairs]

    def state(self) -> State:
        used = {name: status for name, status in self._statuses.items() if status != Status()}
        return {
            "statuses": {name: asdict(status) for name, status in used.items()},
            "raised": {name: asdict(event) for name, event in self._raised.items()},
            "latest": dict(self._latest),
            "last_times_ns": list(self._last_times_ns),
            "recent": self._signals.state(),
            "last_readings": self._last_readings.state(),
        }

    def restore(self, state: State) -> None:
        """The state may come from another profile or set of cells: no incident is lost."""
        saved = state["statuses"]
        self._statuses = {name: Status(**saved.get(name, {})) for name in self._rules}
        self._raised = {name: Event(**event) for name, event in state["raised"].items()}
        for name in self._raised.keys() & self._rules.keys():
            self._statuses[name].active = True
            self._statuses[name].latched = self._raised[name].details["latched"]
        self._latest = dict(state["latest"])
        self._last_times_ns = list(state["last_times_ns"])
        self._signals.restore(state["recent"])
        self._last_readings.restore(state["last_readings"])

    def adopt(self, state: State) -> list[Event]:
        """Take over the incidents of a state that could be read only after samples had come in.

        Its clock may differ from this one, so a wait before a restart begins anew.
        """
        adopted, now_ns = [], max(self._last_times_ns, default=0)
        for name, content in state["raised"].items():
            event = Event(**content)
            latched = event.details["latched"]
            if name not in self._raised:
                trips = state["statuses"].get(name, {}).get("trips", 0)
                self._statuses[name] = Status(True, latched, changed_ns=now_ns, trips=trips)
                self._raised[name] = event
                adopted.append(event)
            elif latched:
                self._statuses[name].latched = self._raised[name].details["latched"] = True
        return adopted

    def _active_rules(self) -> list[Rule]:
        return [rule for name, rule in self._rules.items() if self._statuses[name].active]

    def _may_be_reset(self, name: str, latched: bool) -> bool:
        rule = self._rules.get(name)
        if rule is None:
            return latched
        if self._offered and rule.signal not in self._offered:
            return True  # the site has taken this signal out of its input
        latest = self._latest.get(rule.signal.name, math.nan)
        recalled = self._last_readings.recalled(rule.signal, None, self._statuses[name].changed_ns)
        if latched:
            return not (rule.is_past(latest) or rule.is_past(recalled))
        return rule.bars_recovery(recalled) and not rule.bars_recovery(latest)

    def _apply(self, rule: Rule, samples: Samples, readings: Floats) -> list[Event]:
        events = []
        status, signal = self._statuses[rule.name], rule.signal
        recalled = partial(self._last_readings.recalled, signal)
        for row, active, latched in changes(rule, status, samples.time_ns, readings, recalled):
            if rule.request_only:
                continue
            if active:
                event = trip_event(rule, self._pack, samples[row : row + 1], readings[row], latched)
                self._raised[rule.name] = event
            else:
                evidence = f"The {signal.words} is back at {signal.amount(readings[row])}."
                event = self._raised.pop(rule.name).cleared(int(samples.time_ns[row]), evidence)
            events.append(event)
        return events

    def _end_ruleless(self, time_ns: int) -> list[Event]:
        """A sample ends the unlatched incidents of rules since switched off."""
        events = []
        for name, raised in list(self._raised.items()):
            if name not in self._rules and name != STALE_DATA and not raised.details["latched"]:
                del self._raised[name]
                events.append(raised.cleared(time_ns, "The rule is switched off."))
        return events

    def _end_silence(self, samples: Samples) -> list[Event]:
        """A BMS that answers with nothing but invalid codes leaves the pack as unwatched."""
        if STALE_DATA not in self._raised or not (seen := shows_a_cell(samples)).any():
            return []
        time_ns = int(samples.time_ns[seen][0])
        return [self._raised.pop(STALE_DATA).cleared(time_ns, "Samples are back.")]

    def _gaps(self, time_ns: Ints) -> list[Event]:
        known = len(self._last_times_ns)
        times_ns = np.concatenate([np.array(self._last_times_ns, np.int64), time_ns])
        self._last_times_ns = times_ns[-2:].tolist()
        steps_s = (times_ns[1:] - times_ns[:-1]) / NS_PER_S
        long = (steps_s[1:] > self._profile.log_gap_s) & (steps_s[1:] > _GAP_STEPS * steps_s[:-1])
        return [
            gap_event(int(times_ns[step + 1]), float(steps_s[step]))
            for step in np.flatnonzero(long) + 1
            if not (step + 1 == known and STALE_DATA in self._raised)  # that one was an alarm
        ]
