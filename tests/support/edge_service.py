"""`packwatch edge run` as a real process. Tests wait for conditions, never for a time."""

import json
import os
import subprocess
import threading
import time
from contextlib import closing, suppress

import yaml

from packwatch.core.errors import InputError
from packwatch.edge.control import ask_service
from packwatch.edge.store.database import Database
from support.command import SCRIPTS

# Long enough to compile on a busy machine. Only a failing test waits for it.
PATIENCE_S = float(os.environ.get("PACKWATCH_TEST_PATIENCE_S", "600"))
START_S = 1_800_000_000


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.05)
    return result


def pack(device_id="a", *, link=None, stale_after_s=3600, protection=None, **settings):
    return {
        "device_id": device_id,
        "capacity_ah": 100,
        "input": link or {"type": "stdin"},
        "protection": {"stale_after_s": stale_after_s, **(protection or {})},
        **settings,
    }


def matches(line, wanted):
    return all(line.get(key) == value for key, value in wanted.items())


class EdgeService:
    def __init__(self, folder, packs=None, *, read=True, env=None, **settings):
        site = {"packs": packs or [pack()], "model": {"enabled": False}, "poll_s": 0.05, **settings}
        self.folder, self.site = folder / "state", folder / "site.yaml"
        self.site.write_text(yaml.safe_dump(site))
        self.process = subprocess.Popen(
            [SCRIPTS / "packwatch", "edge", "run", self.site],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, **(env or {})},
        )
        self.lines, self.log, self.second, self.sent = [], [], 0, 0
        self._readers = []
        if read:
            self.start_reading()

    def start_reading(self):
        def read_lines():
            for line in self.process.stdout:
                if line.endswith(b"\n"):
                    self.lines.append(json.loads(line))

        def read_log():
            self.log.extend(line.decode() for line in self.process.stderr)

        self._readers = [threading.Thread(target=f, daemon=True) for f in (read_lines, read_log)]
        for reader in self._readers:
            reader.start()

    def write(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def send(self, count=2, step_s=1, **readings):
        """Samples of a resting pack of four cells, but for the given readings."""
        rows = []
        for _ in range(count):
            self.second += step_s
            cells = {f"cell_v_{number}": 3.3 for number in range(1, 5)}
            rest = {"time": START_S + self.second, "current_a": 0, "temp_c_1": 25, **cells}
            rows.append(json.dumps(rest | readings) + "\n")
        self.write("".join(rows))
        self.sent += count

    def found(self, **wanted):
        return [line for line in self.lines if matches(line, wanted)]

    def wait(self, count=1, **wanted):
        """The `count`th line with these values."""

        def arrived():
            reading = self._readers[0].is_alive()
            lines = self.found(**wanted)[count - 1 :]
            assert lines or reading, "".join(self.log)
            return lines

        return wait_for(arrived)[0]

    def acknowledged(self):
        return {name for line in self.found(type="stored") for name in line["ids"]}

    def wait_until_stored(self, line):
        wait_for(lambda: line["id"] in self.acknowledged())

    def status(self):
        def ask():
            assert self.process.poll() is None, "".join(self.log)
            with suppress(InputError):
                return ask_service(self.folder, {"command": "status"})

        return wait_for(ask)

    def records(self):
        with closing(Database(self.folder)) as database:
            return list(database.records())

    def stop(self):
        self.process.terminate()
        assert self.finish() == 0
        assert "Traceback" not in "".join(self.log), "".join(self.log)

    def finish(self):
        status = self.process.wait(PATIENCE_S)
        self._readers and self._readers[0].join(PATIENCE_S)
        return status

    def kill(self):
        self.process.kill()
        self.finish()
        with suppress(OSError):
            self.process.stdin.close()
