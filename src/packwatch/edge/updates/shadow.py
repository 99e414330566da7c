"""Runs a candidate on the samples that the active model has answered, and only counts.

It has no way to the runtime, so nothing that it says reaches an output. It begins each pack from a
copy of the active model's state, so that the two differ by their bundles alone.
"""

import threading
import time
from collections import deque

from packwatch.edge.models.channel import BundleRef, Opening, Request
from packwatch.edge.models.process import ModelError, ModelProcess, Started, start_models
from packwatch.edge.models.supervisor import Step
from packwatch.edge.site import ModelSettings
from packwatch.edge.troubles import back_off_s, cause_of
from packwatch.edge.updates.ledger import Ledger, compared
from packwatch.release.reports import ModelCounts
from packwatch.telemetry.schema import Pack

_WAITING_STEPS = 2000  # further behind, it begins again from the present
_CHECK_EVERY_S = 0.1
# It gives way to everything else, so only its processor time is held to the models' timeout.
_LEAST_PATIENCE_S = 30.0


class Shadow:
    def __init__(
        self, settings: ModelSettings, bundle: BundleRef, ledger: Ledger, started: Started | None
    ) -> None:
        self.bundle = bundle
        self.pid: int | None = None
        self.problem: str | None = None
        self._settings, self._ledger = settings, ledger
        self._changed = threading.Condition()
        self._waiting: deque[Step | tuple[str, Opening]] = deque()
        self._following: dict[str, Pack] = {}
        self._stopping = threading.Event()
        threading.Thread(target=self._run, args=[started], name="shadow", daemon=True).start()

    def wants_state(self, device_id: str) -> bool:
        return self.pid is not None and device_id not in self._following

    def follow(self, step: Step) -> None:
        """Returns at once."""
        with self._changed:
            if self.pid is None or len(self._waiting) >= _WAITING_STEPS:
                self._waiting.clear()
                self._following.clear()
            elif self._following.get(step.device_id) is step.pack:
                self._waiting.append(step)
            elif state := step.answer.state:
                self._following[step.device_id] = step.pack
                self._waiting.append((step.device_id, Opening(step.pack, step.profile, state)))
            else:
                self._following.pop(step.device_id, None)
            self._changed.notify_all()

    def stop(self) -> None:
        """Returns at once, and the process ends after its present step."""
        self._stopping.set()

    def _count(self, counts: ModelCounts) -> None:
        self._ledger.add(("shadow", self.bundle.sha256), counts)

    def _run(self, started: Started | None) -> None:
        failures = 0
        while started or not self._stopping.is_set():
            try:
                started = started or start_models(self._settings, self.bundle, self._stopping)
                if problem := started.ready.bundle_problem:
                    raise ModelError(problem)
                self._serve(started.process)
            except Exception as error:  # whatever it was, the answer is a new process
                self.problem = cause_of(error)
                if not self._stopping.is_set():
                    ran = self.pid is not None
                    self._count(ModelCounts(fallbacks=int(ran), load_failures=int(not ran)))
            finally:
                self.pid = None
                if started:
                    started.process.end()
            started = None
            self._stopping.wait(back_off_s(failures := failures + 1))

    def _serve(self, process: ModelProcess) -> None:
        process.give_way()
        with self._changed:
            self._waiting.clear()
            self._following.clear()
            self.pid, self.problem = process.pid, None
        openings: dict[str, Opening] = {}
        checked_s = time.monotonic()
        while not self._stopping.is_set():
            with self._changed:
                waits = self._changed.wait_for(lambda: self._waiting, _CHECK_EVERY_S)
                item = self._waiting.popleft() if waits else None
            if isinstance(item, Step):
                self._step(process, item, openings.pop(item.device_id, None))
            elif item:
                openings[item[0]] = item[1]
            if time.monotonic() - checked_s >= _CHECK_EVERY_S:
                process.check()
                checked_s = time.monotonic()

    def _step(self, process: ModelProcess, step: Step, opening: Opening | None) -> None:
        timeout_s = self._settings.timeout_s
        request = Request(step.device_id, step.samples, opening)
        answer = process.ask(request, max(timeout_s, _LEAST_PATIENCE_S))
        if answer.problem:
            raise ModelError(answer.problem)
        too_slow = answer.work.processor_s > timeout_s
        self._count(compared(answer, step.answer) + ModelCounts(fallbacks=int(too_slow)))
