"""Feeds the model process, watches it, and starts it again (T/JES 013 6.7.2.7 a and d)."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from packwatch.edge.models.channel import Answer, BundleRef, Opening, Request
from packwatch.edge.models.process import ModelError, ModelProcess, Started, start_models
from packwatch.edge.models.supervisor import Step, Supervisor
from packwatch.edge.readings import joined
from packwatch.edge.site import ModelSettings
from packwatch.edge.troubles import Reporter, back_off_s, cause_of
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Pack, Samples

FALLBACK = "model_fallback"
STARTING = "models_starting"

_BACKLOG_CHUNKS = 300  # for each pack; what is older is never predicted
_CHUNKS_AT_ONCE = 32
_SAVE_EVERY_S = 60.0
_CHECK_EVERY_S = 0.1
# After this many failures in a row on one pack, its saved state is taken to be the cause.
_FAILURES_TO_START_ANEW = 3
# A process that lasts this long has recovered, and the next back-off is short again.
_STABLE_S = 300.0
_ADVICE = "Thresholds go on. The models are tried again; if this recurs, replace the bundle."


class Listener(Reporter, Protocol):
    def answered(self, device_id: str, answer: Answer) -> None: ...


@dataclass
class Figures:
    pid: int | None = None
    bundle: str | None = None
    steps: int = 0
    steps_in_time: int = 0  # with a valid prediction within the timeout of their arrival
    fallbacks: int = 0


@dataclass
class _Lane:
    pack: Pack | None = None
    profile: Profile | None = None
    backlog: deque[tuple[float, Samples]] = field(
        default_factory=lambda: deque(maxlen=_BACKLOG_CHUNKS)
    )
    state: bytes | None = None
    opened_for: Pack | None = None  # in the present process
    saved_s: float = 0.0
    failures: int = 0
    retry_s: float = 0.0


class ModelHost:
    def __init__(self, settings: ModelSettings, bundle: Path | None, listener: Listener) -> None:
        self.figures = Figures()
        # Told the seconds from arrival to answer, and whether the learned models ran.
        self.observe_step: Callable[[float, bool], None] = lambda seconds, ran_models: None
        self.supervisor = Supervisor(BundleRef(bundle) if bundle else None)
        self._settings, self._listener = settings, listener
        self._bundle: BundleRef | None = None
        self._lanes: dict[str, _Lane] = {}
        self._changed = threading.Condition()
        self._busy = self._down = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="models", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def resume(self, device_id: str, state: bytes) -> None:
        with self._changed:
            self._lanes.setdefault(device_id, _Lane()).state = state

    def submit(self, device_id: str, pack: Pack, profile: Profile, samples: Samples) -> None:
        """Returns at once."""
        with self._changed:
            lane = self._lanes.get(device_id) or self._lanes.setdefault(device_id, _Lane())
            if lane.pack is not pack:
                lane.pack, lane.profile = pack, profile
                lane.backlog.clear()
            if pack.cell_numbers:
                lane.backlog.append((time.monotonic(), samples))
            self.figures.steps += len(samples)
            self._changed.notify_all()

    def catch_up(self, timeout_s: float) -> bool:
        """Wait until every sample is answered or the models have fallen back."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._down or not (self._busy or self._next_device()), timeout_s
            )

    def stop(self, timeout_s: float) -> None:
        self._stopping.set()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        failures, ran_before = 0, False
        while not self._stopping.is_set():
            bundle, started = self.supervisor.take()
            if bundle != self._bundle:
                self._bundle, failures = bundle, 0
                self._forgive_lanes()
                if ran_before and not started:
                    advice = "Thresholds protect the packs meanwhile."
                    self._listener.report(STARTING, None, "Another model is loading.", advice)
            ran_before, started_s = True, time.monotonic()
            try:
                started = started or start_models(self._settings, bundle, self._stopping)
                self._serve(started)
            except Exception as error:  # whatever it was, the answer is a new process
                failures = 1 if time.monotonic() - started_s > _STABLE_S else failures + 1
                if not self._stopping.is_set():
                    self._fall_back(None, cause_of(error), failures)
                with self._changed:
                    self._busy, self._down = False, True
                    self._changed.notify_all()
            finally:
                self.figures.pid = None
                if started:
                    started.process.end()
            retry_s = time.monotonic() + back_off_s(failures)
            while self._is_wanted() and time.monotonic() < retry_s:
                self._stopping.wait(_CHECK_EVERY_S)

    def _is_wanted(self) -> bool:
        return not self._stopping.is_set() and self.supervisor.wanted() == self._bundle

    def _forgive_lanes(self) -> None:
        """Another model answers for none of the last one's failures."""
        with self._changed:
            for lane in self._lanes.values():
                lane.failures, lane.retry_s = 0, 0.0

    def _serve(self, started: Started) -> None:
        _, process, ready = started
        process.check()
        self.supervisor.loaded(self._bundle, ready.bundle_problem)
        if not self._is_wanted():
            return
        with self._changed:
            self._down = False
            for lane in self._lanes.values():
                lane.opened_for = None
        self.figures.bundle, self.figures.pid = ready.bundle_number, process.pid
        if ready.bundle_problem:
            advice = "Thresholds, estimators and statistical detectors go on. Replace the bundle."
            evidence = f"The bundle cannot be used: {ready.bundle_problem}."
            self._listener.report("bundle_failure", None, evidence, advice)
        else:
            self._listener.resolve("bundle_failure", None, "The bundle has been loaded.")
        self._listener.resolve(STARTING, None, "The models are running.")
        checked_s = time.monotonic()
        while self._is_wanted():
            with self._changed:
                device_id = self._changed.wait_for(self._next_device, _CHECK_EVERY_S)
            if device_id:
                self._step(process, device_id)
            if time.monotonic() - checked_s >= _CHECK_EVERY_S:
                process.check()
                checked_s = time.monotonic()
        # The next process, or the next start, goes on from the very sample.
        for device_id, lane in list(self._lanes.items()):
            if lane.opened_for:
                answer = process.ask(Request(device_id, None, save=True))
                lane.state = answer.state or lane.state
                self._listener.answered(device_id, answer)

    def _next_device(self) -> str | None:
        """The pack whose sample has waited longest."""
        now_s = time.monotonic()
        waiting = (
            (lane.backlog[0][0], device_id)
            for device_id, lane in self._lanes.items()
            if lane.backlog and lane.retry_s <= now_s
        )
        return min(waiting, default=(0.0, None))[1]

    def _step(self, process: ModelProcess, device_id: str) -> None:
        lane = self._lanes[device_id]
        with self._changed:
            pack, count = lane.pack, min(len(lane.backlog), _CHUNKS_AT_ONCE)
            if pack is None or not count:
                return
            batch = [lane.backlog.popleft() for _ in range(count)]
            self._busy = True
        opening = None if lane.opened_for is pack else Opening(pack, lane.profile, lane.state)
        due = time.monotonic() - lane.saved_s >= _SAVE_EVERY_S
        save = due or self.supervisor.wants_state(device_id)
        samples = joined([each for _, each in batch])
        try:
            # A batch that fails is not given again: it may be the cause.
            answer = process.ask(Request(device_id, samples, opening, save))
        except ModelError as error:
            if error.crashed:
                self._count_failure(lane)
            raise
        if answer.problem:
            self._count_failure(lane)
            lane.retry_s = time.monotonic() + back_off_s(lane.failures)
            self._fall_back(device_id, answer.problem)
        else:
            lane.opened_for, lane.failures = pack, 0
            if answer.state:
                lane.state, lane.saved_s = answer.state, time.monotonic()
            self._listener.answered(device_id, answer)
            self._count_steps(batch, answer)
            step = Step(device_id, pack, lane.profile, samples, answer)
            self.supervisor.stepped(self._bundle, step)
            for subject in (None, device_id):
                self._listener.resolve(FALLBACK, subject, "The models are answering again.")
        with self._changed:
            self._busy = False
            self._changed.notify_all()

    def _count_steps(self, batch: list[tuple[float, Samples]], answer: Answer) -> None:
        for arrived_s, samples in batch:
            waited_s = time.monotonic() - arrived_s
            self.figures.steps_in_time += len(samples) * (waited_s <= self._settings.timeout_s)
            self.observe_step(waited_s, answer.ran_models)

    def _count_failure(self, lane: _Lane) -> None:
        lane.opened_for = None
        lane.failures += 1
        # A model on probation is the likelier cause, and the one before it will want the state.
        if lane.failures >= _FAILURES_TO_START_ANEW and self.supervisor.is_proven(self._bundle):
            lane.state = None

    def _fall_back(self, device_id: str | None, cause: str, processes_lost: int = 0) -> None:
        self.figures.fallbacks += 1
        evidence = f"The model is set aside, and thresholds alone decide: {cause}."
        self._listener.report(FALLBACK, device_id, evidence, _ADVICE)
        self.supervisor.fell_back(self._bundle, cause, processes_lost)
