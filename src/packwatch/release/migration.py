"""Brings an embedded registry up to the installed MLflow, which refuses any other schema."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.core.errors import InputError
from packwatch.release.location import DATABASE_NAME, database_uri

OTHER_SCHEMA = "out-of-date database schema"  # MLflow's words, also for one that is newer


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def migrate(folder: Path) -> None:
    """It works on a copy, so that a failure changes nothing."""
    database = folder / DATABASE_NAME
    with TemporaryDirectory(dir=folder, prefix=".") as scratch:
        upgraded, uri = Path(scratch, DATABASE_NAME), database_uri(Path(scratch))
        _copy(database, upgraded)
        command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", uri]
        upgrade = subprocess.run(command, capture_output=True, text=True, check=False)
        if upgrade.returncode:
            why = (upgrade.stderr.strip().splitlines() or ["it gave no reason"])[-1]
            cause = f"another version of MLflow wrote it, and this one cannot upgrade it ({why})"
            raise InputError(database, cause, "Install that version of MLflow, or a newer one")
        # One transaction, and no new file, as MLflow holds the old one open.
        _copy(upgraded, database)
