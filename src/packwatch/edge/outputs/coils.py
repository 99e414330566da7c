"""Commands as Modbus coils. Only the coils that the site names are ever written."""

import math
import threading
import time

from packwatch.core.events import ACTIONS
from packwatch.edge.guard import Command
from packwatch.edge.modbus import Client, connected_client, disconnect
from packwatch.edge.site import Coil, CoilMeaning
from packwatch.edge.troubles import Reporter, cause_of

FAILURE = "output_failure"

# Written again this often, as a device that has restarted has forgotten its coils.
_REFRESH_S = 2.0
_RETRY_S = 0.1

Place = tuple[int, int]  # unit and address


def _applies(meaning: CoilMeaning, command: Command) -> bool:
    if meaning == "limit_charge":
        return command.limit_charge or command.charge != "monitor"
    level, _, direction = meaning.partition("_")
    action = getattr(command, direction or "action")
    return ACTIONS.index(action) >= ACTIONS.index("stop" if level == "stop" else "derate")


class CoilWriter:
    """The coils on one link. A coil with several uses is set while any of them applies."""

    def __init__(self, uses: list[tuple[str, Coil]], reporter: Reporter) -> None:
        self._link, self._reporter = uses[0][1], reporter
        self._uses: dict[Place, list[tuple[str, Coil]]] = {}
        for device_id, coil in uses:
            self._uses.setdefault((coil.unit, coil.address), []).append((device_id, coil))
        self._changed = threading.Condition()
        self._commands: dict[str, Command] = {}
        # What has come up since the last write, so that even a brief stop reaches its coil.
        self._unsent: set[Place] = set()
        self._wanted: dict[Place, bool] = {}
        self._written: dict[Place, bool] = {}
        self._due_s: dict[Place, float] = {}
        self._failing: set[Place] = set()
        self._stopping = False
        self._client: Client | None = None
        self._thread = threading.Thread(target=self._run, name="coils", daemon=True)
        self._thread.start()

    def command(self, device_id: str, command: Command) -> None:
        with self._changed:
            self._commands[device_id] = command
            for place, uses in self._uses.items():
                known = [(self._commands.get(name), coil) for name, coil in uses]
                if any(each and _applies(coil.when, each) for each, coil in known):
                    if not self._wanted.get(place):
                        self._unsent.add(place)
                    self._wanted[place] = True
                elif all(each and each.judged for each, _ in known):
                    self._wanted[place] = False
            self._changed.notify_all()

    def stop(self, timeout_s: float) -> None:
        """What is still to be written is tried once. The coils are left as they are."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _next(self) -> tuple[Place, bool] | None:
        """New orders before repeats, and restrictions before releases.

        Coils that failed come last and take turns, so that their timeouts starve no other.
        """
        now_s, due = time.monotonic(), []
        for place, wanted in self._wanted.items():
            applies = wanted or place in self._unsent
            new = place in self._written and self._written[place] != applies
            if new or self._due_s.get(place, 0) <= now_s:
                failing = place in self._failing
                urgent = applies and not failing and self._written.get(place) is not True
                rank = (failing, not urgent, not new, self._due_s.get(place, 0))
                due.append((rank, place, applies))
        return min(due)[-2:] if due else None

    def _run(self) -> None:
        while True:
            with self._changed:
                order = self._changed.wait_for(self._next, 0 if self._stopping else _RETRY_S)
                if order is None and self._stopping:
                    break
            if order:
                self._write(*order)
        disconnect(self._client)

    def _write(self, place: Place, applies: bool) -> None:
        (unit, address), coil = place, self._uses[place][0][1]
        subject = f"coil {address} of unit {unit} at {coil.place}"
        try:
            self._client = self._client or connected_client(self._link)
            reply = self._client.write_coil(address, applies != coil.inverted, device_id=unit)
            if reply.isError():
                raise ValueError(f"it refused with exception code {reply.exception_code}")
        except Exception as error:  # a command is tried until it arrives
            disconnect(self._client)
            self._client = None
            with self._changed:
                self._written.pop(place, None)
                self._failing.add(place)
                self._due_s[place] = math.inf if self._stopping else time.monotonic() + _RETRY_S
            evidence = f"The {subject} cannot be written: {cause_of(error)}."
            advice = "Commands do not reach it. Check the link, and act on alarms by hand."
            self._reporter.report(FAILURE, subject, evidence, advice)
            return
        with self._changed:
            self._written[place], self._due_s[place] = applies, time.monotonic() + _REFRESH_S
            self._failing.discard(place)
            if applies:
                self._unsent.discard(place)
        self._reporter.resolve(FAILURE, subject, f"The {subject} is being written again.")
