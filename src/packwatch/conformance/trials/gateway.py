"""`packwatch edge run` as a process of its own, seen only through what it offers any user."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

from packwatch.conformance.checks import TrialError
from packwatch.conformance.phrase import _
from packwatch.core.arrays import NS_PER_S
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.edge.control import ask_service
from packwatch.edge.store.database import Database

Line = dict[str, Any]
Found = TypeVar("Found")

# How long something that is due at once is awaited, before it counts as not having happened.
PATIENCE_S = 30.0
WORK_PATIENCE_S = 120.0
START_PATIENCE_S = 900.0  # a first start compiles
_POLL_S = 0.01
_BURST_ROWS = 128  # well within the 300 that the service keeps for its models
_NEVER_STALE_S = 3600
_PREDICTIONS = "packwatch_prediction_seconds"


class Answers(NamedTuple):
    """The service's own clock, from the arrival of a sample to its prediction."""

    steps: int
    model_steps: int  # those at which the hourly models ran
    model_steps_s: float


def pack_entry(device_id: str, capacity_ah: float, stale_after_s: float = _NEVER_STALE_S) -> Line:
    return {
        "device_id": device_id,
        "capacity_ah": capacity_ah,
        "input": {"type": "stdin"},
        "protection": {"stale_after_s": stale_after_s},
    }


class Gateway:
    def __init__(self, folder: Path, process: "subprocess.Popen[bytes]") -> None:
        self.store = folder / "state"
        self.lines: list[Line] = []  # as printed, with the time at which each was read, `seen_s`
        self._log, self._process = folder / "log.txt", process
        self._http_port = 0
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as printed:
            for line in printed:
                with suppress(ValueError):
                    self.lines.append({**json.loads(line), "seen_s": time.monotonic()})

    def require_alive(self) -> None:
        if (status := self._process.poll()) is not None:
            last = "".join(self._log.read_text(errors="replace").strip().splitlines()[-1:])
            raise TrialError(
                _("The edge service ended with status {status}: {last}", status=status, last=last)
            )

    def wait(
        self, condition: Callable[[], Found], patience_s: float = 0, poll_s: float = 3 * _POLL_S
    ) -> Found:
        """The condition's value once it is true, or else its last."""
        deadline_s = time.monotonic() + (patience_s or PATIENCE_S)
        while not (found := condition()) and time.monotonic() < deadline_s:
            self.require_alive()
            time.sleep(poll_s)
        return found

    def found(self, after: int = 0, **wanted: object) -> list[Line]:
        return [line for line in self.lines[after:] if wanted.items() <= line.items()]

    def first(self, after: int = 0, **wanted: object) -> Line | None:
        """Waits for a line with these values, among those from number `after` on."""
        return next(iter(self.wait(lambda: self.found(after, **wanted))), None)

    def status(self) -> Line:
        def ask() -> Line:
            with suppress(InputError):
                return ask_service(self.store, {"command": "status"})
            return {}

        if status := self.wait(ask, START_PATIENCE_S if not self._http_port else WORK_PATIENCE_S):
            return status
        raise TrialError(_("The edge service does not answer."))

    def pack(self, device_id: str) -> Line:
        packs: list[Line] = self.status()["packs"]
        return next(pack for pack in packs if pack["device_id"] == device_id)

    def records(self) -> list[Line]:
        """The log, as the store has it on disk."""
        with suppress(InputError), closing(Database(self.store)) as database:
            return list(database.records())
        return []

    def stored_times_s(self, device_id: str) -> set[int]:
        with suppress(InputError), closing(Database(self.store)) as database:
            return {row.time_ns // NS_PER_S for row in database.samples(device_id)}
        return set()

    def has_logged(self, line: Line | None) -> bool:
        return line is not None and self.wait(
            lambda: any(record["id"] == line["id"] for record in self.records())
        )

    def children(self) -> list[psutil.Process]:
        self.require_alive()
        return psutil.Process(self._process.pid).children()

    def model_process(self) -> psutil.Process:
        if not (pid := self.wait(lambda: self.status()["models"]["pid"])):
            raise TrialError(_("The edge service has no model process."))
        return psutil.Process(pid)

    def await_models(self) -> None:
        def settled() -> bool:
            status = self.status()
            self._http_port = status["ports"].get("http", 0)
            failed = any(each["kind"] == "model_fallback" for each in status["troubles"])
            return bool(self._http_port and (status["models"]["pid"] or failed))

        self.wait(settled, START_PATIENCE_S, 10 * _POLL_S)
        status = self.status()
        if not (status["models"]["pid"] and status["models"]["bundle"]):
            why = " ".join(each["evidence"] for each in status["troubles"])
            raise TrialError(_("The edge service does not run the bundle. {why}", why=why))

    def answers(self) -> Answers:
        try:
            with closing(
                HTTPConnection("127.0.0.1", self._http_port, WORK_PATIENCE_S)
            ) as connection:
                connection.request("GET", "/metrics")
                lines = connection.getresponse().read().decode().splitlines()
        except (OSError, HTTPException):
            self.require_alive()
            raise TrialError(_("The edge service does not answer.")) from None
        values = dict(line.rsplit(" ", 1) for line in lines if line.startswith(_PREDICTIONS))

        def value(part: str, ran_models: str) -> float:
            return float(values.get(f'{_PREDICTIONS}_{part}{{ran_models="{ran_models}"}}', 0))

        model_steps = int(value("count", "true"))
        return Answers(
            model_steps + int(value("count", "false")), model_steps, value("sum", "true")
        )

    def write(self, text: str) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(text.encode())
            self._process.stdin.flush()
        except OSError:
            self._process.wait()
            self.require_alive()

    def send(self, rows: Sequence[Line]) -> float:
        """Gives the time at which they left."""
        text = "".join(json.dumps(row) + "\n" for row in rows)
        sent_s = time.monotonic()
        self.write(text)
        return sent_s

    def feed(self, rows: Sequence[Line]) -> bool:
        """Sends as fast as the models answer. False if they did not answer every row."""
        answered = True
        for start in range(0, len(rows), _BURST_ROWS):
            if answered:
                answered = self._burst(rows[start : start + _BURST_ROWS])
            else:
                self.send(rows[start : start + _BURST_ROWS])
        return answered

    def _burst(self, rows: Sequence[Line]) -> bool:
        due, mark = self.answers().steps + len(rows), len(self.lines)
        self.send(rows)
        time.sleep(_POLL_S)  # each look takes time from the service

        def over() -> bool:
            fell_back = self.found(mark, kind="model_fallback", state="raised")
            return bool(fell_back) or self.answers().steps >= due

        self.wait(over, WORK_PATIENCE_S, _POLL_S)
        return self.answers().steps >= due


@contextmanager
def running_gateway(
    folder: Path, packs: list[Line], *, wait: bool = True, **site: Any
) -> Iterator[Gateway]:
    """With its bundle loaded, if `wait`. It listens on loopback only, and ends with the block."""
    outputs = {"http": {"port": 0}, **site.pop("outputs", {})}
    write_json(folder / "site.yaml", {"packs": packs, "outputs": outputs, **site})
    command = [sys.executable, "-P", "-m", "packwatch", "edge", "run", str(folder / "site.yaml")]
    with (folder / "log.txt").open("wb") as log:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        )
    try:
        gateway = Gateway(folder, process)
        if wait:
            gateway.await_models()
        yield gateway
    finally:
        _end(process)
        # With the socket that a killed service leaves, the folder could not be copied.
        for socket in folder.rglob("*.sock"):
            socket.unlink()


def _end(process: "subprocess.Popen[bytes]") -> None:
    """With its model process, which may have been left suspended."""
    with suppress(psutil.Error):
        family = psutil.Process(process.pid).children() if process.poll() is None else []
        process.kill()
        for child in family:
            child.kill()
    process.wait()
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()
