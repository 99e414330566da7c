"""Keeps running the best model that the slots allow: active, previous, the site file's, or none.

It needs no server. The host's calls only touch memory, and the keeper's thread does the writing,
so a bad model is left at once even if the disk is full.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from packwatch.edge.models.channel import BundleRef
from packwatch.edge.models.process import Started
from packwatch.edge.models.supervisor import Step, Supervisor
from packwatch.edge.runtime import Runtime
from packwatch.edge.site import Gateway
from packwatch.edge.troubles import cause_of
from packwatch.edge.updates.ledger import Ledger, counts_of
from packwatch.edge.updates.notices import notices
from packwatch.edge.updates.probation import OnProbation
from packwatch.edge.updates.shadow import Shadow
from packwatch.edge.updates.shelf import Shelf
from packwatch.edge.updates.slots import Slots
from packwatch.prediction.manifest import bundle_sha256
from packwatch.release.reports import ModelCounts

FAILURE = "update_failure"
SET_ASIDE = "model_set_aside"

_TICK_S = 0.2
_READ_TIMEOUT_S = 30.0
# More than it takes the host to rule out a pack's saved state as the cause.
_PROCESSES_TO_SET_ASIDE = 5
_SET_ASIDE_S = 900.0


class SetAside(NamedTuple):
    reason: str
    until_s: float


class Keeper(Supervisor):
    def __init__(self, gateway: Gateway, runtime: Runtime) -> None:
        super().__init__(None)
        self.slots, self.ledger = Slots(), Ledger()
        self.probation: OnProbation | None = None
        self.shadow: Shadow | None = None
        self.set_aside: dict[BundleRef, SetAside] = {}
        self.news = threading.Event()  # the server should hear soon
        self.has_read = threading.Event()
        self.shelf = Shelf(gateway.updates_folder)
        # `lock` is held only to compute; `_writing` keeps the slots in step with the disk.
        self.lock, self._writing = threading.RLock(), threading.RLock()
        self._gateway, self._runtime = gateway, runtime
        self._site_bundle = BundleRef(gateway.bundle) if gateway.bundle else None
        self._stamp: object = "unread"
        self._spare: Started | None = None
        self._serving: list[BundleRef | None] = []  # empty while no process answers

    def is_serving(self) -> bool:
        return self._serving == [self._wanted]

    def take(self) -> tuple[BundleRef | None, Started | None]:
        self.has_read.wait(_READ_TIMEOUT_S)
        with self.lock:
            spare, self._spare, self._serving = self._spare, None, []
            wanted = self._wanted
        if spare and spare.bundle != wanted:
            spare.process.end()
            return wanted, None
        return wanted, spare

    def is_proven(self, bundle: BundleRef | None) -> bool:
        return self._probation_of(bundle) is None

    def wants_state(self, device_id: str) -> bool:
        return (shadow := self.shadow) is not None and shadow.wants_state(device_id)

    def loaded(self, bundle: BundleRef | None, problem: str | None) -> None:
        if bundle and problem:
            self._count(bundle, ModelCounts(load_failures=1))
            self._set_aside(bundle, problem)
        else:
            self._serving = [bundle]
        self.news.set()

    def stepped(self, bundle: BundleRef | None, step: Step) -> None:
        self._count(bundle, counts_of(step.answer.work))
        if shadow := self.shadow:
            shadow.follow(step)
        with self.lock:
            if probation := self._probation_of(bundle):
                probation.stepped(step.answer.work, len(self._gateway.site.packs))
                if probation.failure:
                    self._choose()

    def fell_back(self, bundle: BundleRef | None, cause: str, processes_lost: int) -> None:
        self._count(bundle, ModelCounts(fallbacks=1))
        with self.lock:
            if processes_lost:
                self._serving = []
            if probation := self._probation_of(bundle):
                probation.fell_back(cause)
                self._choose()
            elif bundle and processes_lost >= _PROCESSES_TO_SET_ASIDE:
                self._set_aside(bundle, f"{processes_lost} times in a row {cause}")

    def commit(self, change: Callable[[Slots], Slots], started: Started | None = None) -> Slots:
        with self._writing:
            try:
                # First, or a model that has just failed could become the one to fall back on.
                if self.probation and self.probation.failure:
                    self.shelf.change(self.probation.recorded_in)
                slots = self.shelf.change(change)
            except BaseException:
                if started:
                    started.process.end()
                raise
            self._follow(slots, started)
            return slots

    def repaired(self, sha256: str) -> None:
        self._try_again(lambda bundle: bundle.sha256 == sha256)

    def run(self, stopping: threading.Event) -> None:
        with suppress(OSError):  # the model process will tell what is wrong with it
            if folder := self._gateway.bundle:
                self._site_bundle = BundleRef(folder, bundle_sha256(folder))
        while not stopping.is_set():
            self.tick()
            stopping.wait(_TICK_S)
        if self.shadow:
            self.shadow.stop()

    def tick(self) -> None:
        try:
            with self._writing:
                if (stamp := self.shelf.stamp()) != self._stamp:
                    self._follow(self.shelf.read())
                    self._stamp = stamp
                if self.probation and self.probation.has_news:
                    self.commit(self.probation.recorded_in)
            self._runtime.resolve(FAILURE, "slots", "The slots can be used again.")
        except Exception as error:  # no trouble with the disk may end this thread
            evidence = f"The slots cannot be read or written: {cause_of(error)}."
            self._runtime.report(FAILURE, "slots", evidence, "Protection goes on. Check the disk.")
        self._try_again(lambda bundle: self.set_aside[bundle].until_s <= time.monotonic())
        self.has_read.set()
        if self.is_serving() and not self.set_aside:
            self._runtime.resolve(SET_ASIDE, None, "The model that should run is running.")

    def _follow(self, slots: Slots, started: Started | None = None) -> None:
        with self.lock:
            before, self.slots = self.slots, slots
            if before.sha256("active") != slots.sha256("active") or slots.trial is None:
                self.probation = OnProbation.of(slots)
            elif self.probation:
                self.probation.saved = slots.trial
            serves_already = started and started.bundle == self._wanted
            self._choose()
            # In one step with the choice, or the host would start a process of its own.
            if started and started.bundle == self._wanted and not serves_already:
                self._spare, started = started, self._spare
        if unused := self._follow_shadow(started):
            unused.process.end()
        for kind, evidence in notices(before, slots) if self.has_read.is_set() else ():
            self._runtime.notice(kind, evidence)
            self.news.set()

    def _follow_shadow(self, started: Started | None) -> Started | None:
        """Gives `started` back unless it has become the shadow."""
        wanted = self.shelf.ref(self.slots.shadow) if self.slots.shadow else None
        if self.shadow and self.shadow.bundle != wanted:
            self.shadow.stop()
            self.shadow = None
        if self.shadow or not wanted:
            return started
        own = started if started and started.bundle == wanted else None
        self.shadow = Shadow(self._gateway.site.model, wanted, self.ledger, own)
        return None if own else started

    def _in_order(self) -> list[BundleRef]:
        slots, probation = self.slots, self.probation
        failed = probation.bundle.bundle_sha256 if probation and probation.failure else None
        released = [self.shelf.ref(each) for each in (slots.active, slots.previous) if each]
        return [
            bundle
            for bundle in filter(None, (*released, self._site_bundle))
            if not bundle.sha256 or not (bundle.sha256 == failed or slots.bars(bundle.sha256))
        ]

    def _choose(self) -> None:
        bundles = self._in_order()
        self._wanted = next((each for each in bundles if each not in self.set_aside), None)
        ahead = bundles[: bundles.index(self._wanted)] if self._wanted else bundles
        self.set_aside = {bundle: self.set_aside[bundle] for bundle in ahead}

    def _set_aside(self, bundle: BundleRef, reason: str) -> None:
        with self.lock:
            self.set_aside[bundle] = SetAside(reason, time.monotonic() + _SET_ASIDE_S)
            self._choose()
        evidence = f"The bundle in {bundle.folder} cannot be used: {reason}."
        advice = "The model before it runs, or else none. It is tried again every 15 minutes."
        self._runtime.report(SET_ASIDE, None, evidence, advice)
        self.news.set()

    def _try_again(self, is_due: Callable[[BundleRef], bool]) -> None:
        with self.lock:
            self.set_aside = {each: why for each, why in self.set_aside.items() if not is_due(each)}
            self._choose()

    def _probation_of(self, bundle: BundleRef | None) -> OnProbation | None:
        probation = self.probation
        is_its = probation and bundle and probation.bundle.bundle_sha256 == bundle.sha256
        return probation if is_its else None

    def _count(self, bundle: BundleRef | None, counts: ModelCounts) -> None:
        self.ledger.add(("active", bundle.sha256 if bundle else None), counts)
