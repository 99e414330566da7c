"""The connection to MLflow: SQLite in a folder, or a team's server."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from packwatch.core.errors import InputError
from packwatch.release.location import (
    DATABASE_NAME,
    adopt_moved_artifacts,
    artifacts_uri,
    database_uri,
)
from packwatch.release.migration import OTHER_SCHEMA, migrate

if TYPE_CHECKING:
    from mlflow import MlflowClient

# Left to itself, MLflow waits four minutes for a dead server.
_CLIENT_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "5",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_BUSY_TIMEOUT_S = 30


class RegistryUnavailableError(InputError):
    """The registry failed, not the request, which may succeed later."""

    answered = True


def without_password(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


class Backend:
    def __init__(self, place: Path | str) -> None:
        """Connects on first use, as MLflow takes seconds to import."""
        self._folder = place.resolve() if isinstance(place, Path) else None
        self._uri = database_uri(self._folder) if self._folder else str(place)
        self.place = without_password(str(self._folder or place))

    @property
    def is_blank(self) -> bool:
        """Reading makes no database."""
        return self._folder is not None and not (self._folder / DATABASE_NAME).exists()

    @cached_property
    def client(self) -> "MlflowClient":
        for name, value in _CLIENT_DEFAULTS.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException

        for chatty in ("alembic", "mlflow"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
        if self._folder is None:
            return MlflowClient(self._uri, self._uri)
        self._folder.mkdir(parents=True, exist_ok=True)
        # Two processes that make the tables at once would both fail.
        with FileLock(self._folder / "open.lock"):
            try:
                client = MlflowClient(self._uri, self._uri)
            except MlflowException as error:
                if OTHER_SCHEMA not in str(error):
                    raise
                migrate(self._folder)
                client = MlflowClient(self._uri, self._uri)
            client.search_registered_models(max_results=1)  # opens the second store
            adopt_moved_artifacts(self._folder)
        return client

    @contextmanager
    def session(self) -> Iterator["MlflowClient"]:
        """Within it, a failure of MLflow becomes an error that the user can act on."""
        from mlflow.exceptions import MlflowException
        from requests import RequestException

        try:
            yield self.client
        except (MlflowException, RequestException) as error:
            raise self._unavailable(error) from None

    def _unavailable(self, error: Exception) -> RegistryUnavailableError:
        text = without_password(" ".join(str(error).split()))
        answered = True
        if self._folder:
            cause, cure = f"MLflow failed ({text[:300]})", "Try again, or restore the folder"
        elif "timed out" in text or "timeout exception" in text:
            answered, cause = False, "the MLflow server did not answer in time"
            cure = "Check the server, or raise MLFLOW_HTTP_REQUEST_TIMEOUT (seconds) for a slow one"
        elif "NewConnectionError" in text or "NameResolutionError" in text:
            answered, cause = False, "the MLflow server cannot be reached"
            cure = 'Start it, or correct "registry" in packwatch.yaml'
        else:
            cause = f"the MLflow server failed or refused ({text[:300]})"
            cure = "Check the address, and MLFLOW_TRACKING_TOKEN or your other MLflow credentials"
        failure = RegistryUnavailableError(self.place, cause, cure)
        failure.answered = answered
        return failure

    def experiment(self, name: str, tags: dict[str, str] | None = None) -> str:
        """Its id. If it is new it gets `tags`; of several makers at once, exactly one succeeds."""
        from mlflow.exceptions import MlflowException

        if self.client.get_experiment_by_name(name) is None:
            location = artifacts_uri(self._folder, name) if self._folder else None
            try:
                return self.client.create_experiment(name, location, tags)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
        found = self.client.get_experiment_by_name(name)
        assert found is not None
        return str(found.experiment_id)

    def linked_run(self, experiment: str, tag: str) -> tuple[str, dict[str, str], dict[str, str]]:
        """The id, parameters and tags of the run that an experiment's tag names; empty if none."""
        if self.is_blank:
            return "", {}, {}
        if self._folder:
            return self._read_linked_run(experiment, tag)
        with self.session() as client:
            found = client.get_experiment_by_name(experiment)
            if found is None or tag not in found.tags:
                return "", {}, {}
            data = client.get_run(found.tags[tag]).data
            return found.tags[tag], data.params, data.tags

    def has_tagged_version(self, name: str, key: str, value: str) -> bool:
        if self.is_blank:
            return False
        if self._folder:
            query = "SELECT 1 FROM model_version_tags WHERE name = ? AND key = ? AND value = ?"
            with self._database("model_version_tags") as database:
                return bool(database and database.execute(query, (name, key, value)).fetchone())
        with self.session() as client:
            wanted = f"name = '{name}' AND tag.{key} = '{value}'"
            return bool(client.search_model_versions(wanted, max_results=1))

    @contextmanager
    def _database(self, table: str) -> Iterator[sqlite3.Connection | None]:
        """Read without MLflow, whose import would double the time of `packwatch gate`.

        None while another process is still making `table`.
        """
        assert self._folder
        path = self._folder / DATABASE_NAME
        try:
            with closing(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S)) as database:
                database.execute("BEGIN")
                tables = database.execute("SELECT name FROM sqlite_master").fetchall()
                yield database if (table,) in tables else None
        except sqlite3.Error as error:
            raise self._unavailable(error) from None

    def _read_linked_run(
        self, experiment: str, tag: str
    ) -> tuple[str, dict[str, str], dict[str, str]]:
        with self._database("experiment_tags") as database:
            if database is None:
                return "", {}, {}
            query = "SELECT value FROM experiment_tags JOIN experiments USING (experiment_id)"
            found = database.execute(f"{query} WHERE name = ? AND key = ?", (experiment, tag))
            [run_id] = found.fetchone() or [""]
            query = "SELECT key, value FROM {} WHERE run_uuid = ?"
            parameters, tags = (
                dict(database.execute(query.format(table), [run_id]))
                for table in ("params", "tags")
            )
            return run_id, parameters, tags
