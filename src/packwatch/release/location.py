"""Keeps a registry whole when its folder is moved or copied. MLflow stores absolute paths."""

import sqlite3
from contextlib import closing
from pathlib import Path

from packwatch.core.errors import InputError

DATABASE_NAME = "mlflow.db"

_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def database_uri(folder: Path) -> str:
    if "?" in str(folder):
        raise InputError(folder, 'MLflow cannot use a path with "?" in it', "Rename the folder")
    return f"sqlite:///{folder / DATABASE_NAME}"


def artifacts_uri(folder: Path, name: str) -> str:
    return (folder / "artifacts" / name).as_uri()


def adopt_moved_artifacts(folder: Path) -> None:
    """Point the stored paths at this folder, for every experiment whose files are in it."""
    with closing(sqlite3.connect(folder / DATABASE_NAME, timeout=30)) as database, database:
        experiments = database.execute("SELECT name, artifact_location FROM experiments").fetchall()
        for name, old in experiments:
            new = artifacts_uri(folder, name)
            if old == new or not old.startswith("file:") or not old.endswith(f"/artifacts/{name}"):
                continue
            for table, column in _PATH_COLUMNS:
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE instr({column} || '/', :old || '/') = 1",
                    {"old": old, "new": new},
                )
