"""A real Dask scheduler with worker processes on loopback, and work to give them."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client

from packwatch.core.errors import InputError

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PATIENCE_S = 120


def wait_until(condition):
    deadline_s = time.monotonic() + _PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "the condition never came about"
        time.sleep(0.02)
    return found


class Cluster:
    """Started as a user would, with `dask scheduler` and `dask worker`."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []
        file = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False, timeout=_PATIENCE_S)

    def _start(self, *arguments):
        paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        with (self._folder / "log.txt").open("a") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *_LOOPBACK],
                cwd=self._folder,
                env={**os.environ, "PYTHONPATH": paths, "TMPDIR": str(self._folder)},
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)

    def staff(self, count=2):
        """With at least so many workers."""
        for _ in range(count - sum(process.poll() is None for process in self._processes[1:])):
            self._start("worker", self.address, "--nthreads", "1", "--no-nanny")
        wait_until(lambda: len(self.client.nthreads()) >= count)

    @contextmanager
    def losing_a_worker(self, ending):
        """The first worker to open a second file whose name has such an ending is killed."""
        token = self._folder / uuid.uuid4().hex
        token.touch()
        self.client.run(_die_at_second, ending, token)
        yield
        assert not token.exists(), "no worker was killed"
        wait_until(lambda: len(self.client.nthreads()) == 1)
        wait_until(lambda: sum(process.poll() is None for process in self._processes) == 2)

    def close(self):
        self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()


def _die_at_second(ending, token):
    opened = set()

    def watch(event, arguments):
        if event == "open" and str(arguments[0]).endswith(ending):
            opened.add(str(arguments[0]))
            with suppress(FileNotFoundError):
                if len(opened) > 1:
                    token.unlink()
                    os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def square_or_fail(number):
    if number == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    if number == "bad":
        raise InputError("bad.csv", "it is bad", "Mend it")
    return number**2


def listening_hosts(_):
    """Of a worker and of the process that started it."""
    processes = psutil.Process(), psutil.Process().parent()
    sockets = [each for process in processes for each in process.net_connections()]
    return os.getpid(), [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
