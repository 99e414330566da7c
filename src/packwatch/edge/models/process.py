"""One model process, seen from the service."""

import os
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from packwatch.edge.models.channel import Answer, BundleRef, Ready, Request, receive, send
from packwatch.edge.site import ModelSettings

# Compiling on a slow gateway takes minutes, and more memory than running does.
_START_TIMEOUT_S = 1800.0
_START_MEMORY_MB = 1000.0
_GIVING_WAY, _NICEST = 10, 19  # ten steps leave a tenth of a contested core
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ModelError(Exception):
    """The process is of no more use."""

    def __init__(self, cause: str, crashed: bool = False) -> None:
        super().__init__(cause)
        self.crashed = crashed


class ModelProcess:
    def __init__(self, settings: ModelSettings) -> None:
        self._settings = settings
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "packwatch.edge.models.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                # Ctrl-C is for the service, which then saves the state. In a session of its own,
                # Linux would schedule it as a group, whatever its priority.
                process_group=0,
            )
        self.pid = self._process.pid
        self._usage = psutil.Process(self.pid)

    def load(self, bundle: BundleRef | None, stopping: threading.Event) -> Ready:
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        with suppress(OSError):  # it has ended already, as the wait will find
            send(self._channel, bundle, deadline_s)
        while not select.select([self._channel], [], [], 0.1)[0]:
            if stopping.is_set() or time.monotonic() > deadline_s:
                raise ModelError("it did not finish starting")
            self.check(max(self._settings.memory_mb, _START_MEMORY_MB))
        try:
            ready: Ready = receive(self._channel, deadline_s)
        except (EOFError, OSError):
            raise ModelError("its process ended while starting") from None
        return ready

    def ask(self, request: Request, timeout_s: float | None = None) -> Answer:
        timeout_s = timeout_s or self._settings.timeout_s
        deadline_s = time.monotonic() + timeout_s
        try:
            send(self._channel, request, deadline_s)
            answer: Answer = receive(self._channel, deadline_s)
        except TimeoutError:
            raise ModelError(f"it gave no answer in {timeout_s:g} s") from None
        except (EOFError, OSError):
            raise ModelError("its process ended", crashed=True) from None
        return answer

    def check(self, limit_mb: float | None = None) -> None:
        if (status := self._process.poll()) is not None:
            raise ModelError(f"its process ended with status {status}")
        with suppress(psutil.Error):  # it has just ended, as the next check will find
            used_mb = self._usage.memory_info().rss / 1e6
            if used_mb > (limit_mb := limit_mb or self._settings.memory_mb):
                raise ModelError(f"it took {used_mb:.0f} MB of memory, more than {limit_mb:g}")

    def give_way(self) -> None:
        """For good: only a privileged process can take a priority back."""
        with suppress(psutil.Error):
            self._usage.nice(min(self._usage.nice() + _GIVING_WAY, _NICEST))

    def end(self) -> None:
        self._process.kill()
        self._channel.close()
        self._process.wait()


class Started(NamedTuple):
    bundle: BundleRef | None
    process: ModelProcess
    ready: Ready


def start_models(
    settings: ModelSettings, bundle: BundleRef | None, stopping: threading.Event
) -> Started:
    """A process that had to compile is replaced once, to be rid of the compiler's memory."""

    def start() -> Started:
        process = ModelProcess(settings)
        try:
            return Started(bundle, process, process.load(bundle, stopping))
        except BaseException:
            process.end()
            raise

    if not (started := start()).ready.compiled:
        return started
    started.process.end()
    return start()
