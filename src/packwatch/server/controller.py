"""The server's own work. It keeps nothing in memory, so a restart goes on where it stopped."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from packwatch.core.errors import InputError
from packwatch.server import journal
from packwatch.server.hub import Hub
from packwatch.server.intake import prune
from packwatch.server.releases import in_stage, known_models, releases_of
from packwatch.server.settling import settle

_log = logging.getLogger("packwatch.server")
_PRUNE_EVERY_S = 3600


def review(hub: Hub, model: str) -> None:
    with hub.database.writing() as sql:
        if release := in_stage(releases_of(sql, model), "gray"):
            hub.rollout(sql).review(release)


def keep_in_step(hub: Hub, model: str) -> None:
    settle(hub, model)
    with hub.registry_turn():
        with hub.database.reading() as sql:
            releases = releases_of(sql, model)
        for release in releases:
            if release.stage != "rolled_back":
                hub.bundles.repair(model, release.bundle)


class Controller:
    """Two threads, so that a slow or dead registry never delays a rollback."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._stopping = threading.Event()
        self._troubles: dict[str, str] = {}
        self._pruned_s = -float("inf")
        with hub.database.reading() as sql:
            self._told = journal.last_position(sql)

    @contextmanager
    def _surviving(self, task: str) -> Iterator[None]:
        """Whatever fails is told once, and tried again."""
        try:
            yield
        except Exception as error:
            if self._troubles.get(task) != str(error):
                unexpected = not isinstance(error, InputError | OSError)
                _log.error("%s failed: %s", task, error, exc_info=unexpected)
            self._troubles[task] = str(error)
        else:
            if self._troubles.pop(task, None) is not None:
                _log.info("%s works again", task)

    def _models(self) -> list[str]:
        with self._hub.database.reading() as sql:
            return known_models(sql)

    def _judge(self) -> None:
        for model in self._models():
            with self._surviving(f"Judging {model}"):
                review(self._hub, model)
        with self._hub.database.reading() as sql:
            entries, self._told = journal.history(sql, after=self._told), journal.last_position(sql)
        for entry in reversed(entries):
            subject = f"{entry.model} version {entry.version}: " if entry.model else ""
            _log.info("%s%s by %s: %s", subject, entry.action, entry.who, entry.why)

    def _keep_house(self) -> None:
        hub = self._hub
        for model in self._models():
            with self._surviving(f"Keeping {model} in step with the registry"):
                keep_in_step(hub, model)
        with self._surviving("Logging tokens and keys"):
            settle(hub, None)
        if time.monotonic() - self._pruned_s > _PRUNE_EVERY_S:
            with hub.database.writing() as sql:
                prune(sql, time.time() - 86_400 * hub.settings.keep_days)
            self._pruned_s = time.monotonic()

    def _repeat(self, task: str, work: Callable[[], None]) -> None:
        while not self._stopping.is_set():
            with self._surviving(task):
                work()
            self._stopping.wait(self._hub.settings.judge_every_s)

    @contextmanager
    def running(self) -> Iterator[None]:
        threads = [
            threading.Thread(target=self._repeat, args=(task, work), name=task, daemon=True)
            for task, work in (("Judging", self._judge), ("Housekeeping", self._keep_house))
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            for thread in threads:
                thread.join(timeout=10)
