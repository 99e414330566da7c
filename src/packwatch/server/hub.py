"""All that a workspace's releases need, opened by the server and by each command alike."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from packwatch.release.registry import Registry
from packwatch.server import tokens
from packwatch.server.bundles import BundleStore
from packwatch.server.database import Database, Sql
from packwatch.server.keys import Keyring
from packwatch.server.rollout import Rollout
from packwatch.server.settings import read_release_settings

FOLDER_NAME = "releases"


class Hub:
    def __init__(self, root: Path, registry: Registry) -> None:
        self.root, self.registry = root, registry
        self.settings = read_release_settings(root).server
        self.folder = root / FOLDER_NAME
        self.database = Database(self.folder)
        self.keyring = Keyring(self.folder / "keys", self.database)
        self.bundles = BundleStore(self.folder / "bundles", registry)

    def rollout(self, sql: Sql) -> Rollout:
        return Rollout(sql, time.time(), self.settings.silent_after_s)

    @contextmanager
    def registry_turn(self) -> Iterator[None]:
        """For work on the registry, which is too slow to hold a transaction open for."""
        with FileLock(self.folder / "registry.lock"):
            yield

    def public_key(self) -> str:
        with self.database.reading() as sql:
            return self.keyring.signers(sql)[-1].public_key

    def enrol(self, names: Sequence[str], model: str | None, who: str) -> dict[str, str]:
        """Tokens for gateways of a model, or with no model for operators."""
        with self.database.writing() as sql:
            return tokens.add(sql, names, model, who)
