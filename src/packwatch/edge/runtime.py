"""The centre of the service: samples, predictions and notices in, events and commands out.

Threads meet here under one lock. Whoever holds it only computes and appends to queues: no disk,
socket, pipe or model is touched, so nothing outside can hold up protection.
"""

import threading
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from packwatch.assessment.events import event_record, iso_time
from packwatch.core.errors import InputError
from packwatch.core.events import Event, system_event
from packwatch.core.files import plain
from packwatch.core.state import state_from_bytes
from packwatch.core.text import quoted
from packwatch.edge.guard import Command, Guard
from packwatch.edge.models.channel import Answer
from packwatch.edge.models.host import ModelHost
from packwatch.edge.readings import Reading
from packwatch.edge.site import Gateway
from packwatch.edge.store.database import SavedPack
from packwatch.edge.store.recorder import Stretch
from packwatch.edge.store.writer import Entry, StoreWriter
from packwatch.telemetry.schema import Samples

Line = dict[str, Any]

_SAVE_EVERY_S = 10.0
_BAD_INPUT_FORGOTTEN_S = 600.0


class CommandSink(Protocol):
    def command(self, device_id: str, command: Command) -> None:
        """Returns at once."""


@dataclass
class Watch:
    """A guard, and what the runtime knows about it."""

    guard: Guard
    command: Command  # as last issued
    estimates: dict[str, float] = field(default_factory=dict)
    saved_s: float = 0.0
    misses: int = 0
    # A saved state that this release cannot read may hold a latch, and is not overwritten.
    keeps_saved_state: bool = False


class Runtime:
    def __init__(self, gateway: Gateway, print_line: Callable[[Line], None]) -> None:
        self.lock = threading.Lock()
        self.watches: dict[str, Watch] = {}
        for pack in gateway.site.packs:
            guard = Guard(pack, gateway.nameplate(pack), gateway.profile(pack))
            self.watches[pack.device_id] = Watch(guard, guard.command)
            iso_time(0, pack.timezone)  # reads the zone's file now, not during the first alarm
        # The troubles of the service itself, by kind and subject.
        self.conditions: dict[tuple[str, str | None], Event] = {}
        self.command_sinks: list[CommandSink] = []
        self.observe_decision: Callable[[float], None] = lambda seconds: None
        self.models: ModelHost | None = None
        self.store: StoreWriter | None = None
        self._print_line = print_line
        self._run = uuid.uuid4().hex[:16]
        self._line_count = 0
        self._bad_input_s = 0.0
        self._closed = False

    def take(self, device_id: str, reading: Reading) -> None:
        arrived_s = time.perf_counter()
        with self.lock:
            if self._closed:
                return
            watch = self.watches[device_id]
            open_before = watch.guard.arbiter.open_incidents
            samples, events = watch.guard.take(reading)
            lines = self._announce(watch, events)
            self.observe_decision(time.perf_counter() - arrived_s)
            self._store(watch, lines, events, samples, open_before)
            if self.models:
                self.models.submit(device_id, watch.guard.pack, watch.guard.profile, samples)

    def miss(self, device_id: str | None, cause: str) -> None:
        if device_id is None:
            self._bad_input_s = time.monotonic()
            self.report("bad_input", None, cause, "Such lines are passed over. Check the sender.")
            return
        with self.lock:
            self.watches[device_id].misses += 1
            self.watches[device_id].guard.silence_cause = cause

    def check_silence(self) -> None:
        if time.monotonic() - self._bad_input_s > _BAD_INPUT_FORGOTTEN_S:
            self.resolve("bad_input", None, "There has been no more bad input.")
        with self.lock:
            for watch in self.watches.values():
                if events := watch.guard.check_silence():
                    self._publish(watch, events)

    def reset(self, device_id: str, person: str) -> tuple[list[Event], list[Event]]:
        """The latches that were released, and those that remain."""
        if device_id not in self.watches:
            cure = f"Choose {', '.join(self.watches)}"
            raise InputError(f"device {quoted(device_id)}", "the site has no such pack", cure)
        with self.lock:
            watch = self.watches[device_id]
            released = watch.guard.reset(person)
            # The person has inspected the pack, and so answers for latches that are not known.
            watch.keeps_saved_state = watch.guard.awaits_saved_state = False
            self._publish(watch, released)
            incidents = watch.guard.protection.open_incidents
        self.resolve("state_unreadable", device_id, f"{person} gave up the saved state.")
        return released, [event for event in incidents if event.details["latched"]]

    def loaded(self, saved: Mapping[str, SavedPack]) -> None:
        for device_id in self.watches.keys() & saved.keys():
            watch, pack = self.watches[device_id], saved[device_id]
            try:
                state = state_from_bytes(pack.guard_state)
                with self.lock:
                    if self.models and pack.model_state and watch.guard.latest is None:
                        self.models.resume(device_id, pack.model_state)
                    events = watch.guard.restore(state)
                    if self.models is None:
                        events += watch.guard.withdraw_warnings()
                    self._publish(watch, events)
            except Exception as error:  # whatever is wrong with it, the pack has to be watched
                watch.keeps_saved_state = True
                evidence = f"The saved state cannot be read, and its latches are unknown: {error}"
                advice = (
                    "No output is released. Go back to the release that wrote it, or inspect the"
                    " pack and reset it."
                )
                self.report("state_unreadable", device_id, evidence, advice)
        with self.lock:
            for watch in self.watches.values():
                watch.guard.awaits_saved_state &= watch.keeps_saved_state
                if lines := self._announce(watch, []):
                    self._store(watch, lines, [])

    def answered(self, device_id: str, answer: Answer) -> None:
        with self.lock:
            watch = self.watches[device_id]
            watch.estimates = answer.estimates or watch.estimates
            events = watch.guard.withdraw_warnings() if answer.detectors_anew else []
            events += watch.guard.predicted(answer.events)
            if events or answer.state:
                lines = self._announce(watch, events)
                self._store(watch, lines, events, model_state=answer.state)

    def report(self, kind: str, subject: str | None, evidence: str, advice: str) -> None:
        """Raise a trouble, once until it is resolved. `subject` is a pack, or any other name."""
        with self.lock:
            if (kind, subject) not in self.conditions:
                event = system_event(time.time_ns(), kind, evidence, advice)
                self.conditions[kind, subject] = event
                self._publish_own(subject, event)

    def resolve(self, kind: str, subject: str | None, evidence: str) -> None:
        if (kind, subject) in self.conditions:
            with self.lock:
                if raised := self.conditions.pop((kind, subject), None):
                    self._publish_own(subject, raised.cleared(time.time_ns(), evidence))

    def notice(self, kind: str, evidence: str, advice: str = "No action needed.") -> None:
        with self.lock:
            self._publish_own(None, system_event(time.time_ns(), kind, evidence, advice))

    def close(self) -> None:
        """Save, and take no more samples: their events would reach no coil and no disk."""
        with self.lock:
            self._closed = True
            for watch in self.watches.values():
                self._store(watch, [], [], save=True)

    def _numbered(self, kind: str, content: Line) -> Line:
        self._line_count += 1
        line = {"type": kind, "id": f"{self._run}-{self._line_count}", **plain(content)}
        self._print_line(line)
        return line

    def _publish_own(self, subject: str | None, event: Event) -> None:
        record = event_record(event, subject or "", iso_time(event.time_ns, "UTC"))
        record["device_id"] = subject if subject in self.watches else None
        line = self._numbered("event", record)
        if self.store:
            self.store.put(Entry(lines=[line]))

    def _publish(self, watch: Watch, events: list[Event]) -> None:
        self._store(watch, self._announce(watch, events), events, save=True)

    def _announce(self, watch: Watch, events: list[Event]) -> list[Line]:
        guard, command = watch.guard, watch.guard.command
        device_id, zone = guard.settings.device_id, guard.settings.timezone
        changed, watch.command = command != watch.command, command
        if changed:
            for sink in self.command_sinks:
                sink.command(device_id, command)

        def wall(time_ns: int) -> str:
            return iso_time(time_ns + guard.timeline.offset_ns, zone)

        lines = [
            self._numbered("event", event_record(event, device_id, wall(event.time_ns)))
            for event in events
        ]
        if changed:
            content = {
                "time": wall(events[-1].time_ns if events else guard.now_ns()),
                "device_id": device_id,
                "action": command.action,
                **asdict(command),
                "format_version": 1,
            }
            lines.append(self._numbered("command", content))
        return lines

    def _store(
        self,
        watch: Watch,
        lines: list[Line],
        events: list[Event],
        samples: Samples | None = None,
        open_before: list[Event] | None = None,
        *,
        model_state: bytes | None = None,
        save: bool = False,
    ) -> None:
        """One entry is one transaction, so a record is never stored without its latch."""
        if self.store is None:
            return
        guard, now_s = watch.guard, time.monotonic()
        save = save or bool(lines or model_state) or now_s - watch.saved_s >= _SAVE_EVERY_S
        if save:
            watch.saved_s = now_s
        estimates = watch.estimates
        # The share of the nameplate that is left is SOC times SOH; SOH counts as 1 until known.
        share = estimates.get("soc_pct", float("nan")) * estimates.get("soh_pct", 100) / 100**2
        remaining_ah = share * guard.pack.capacity_ah
        stretch = Stretch(
            guard.pack, guard.timeline.offset_ns, samples, open_before or [], events, remaining_ah
        )
        state = guard.state() if save and not watch.keeps_saved_state else None
        self.store.put(Entry(lines, guard.settings.device_id, stretch, state, model_state))
