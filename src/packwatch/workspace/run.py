"""The running of a pipeline through DVC, which repeats only the stages whose inputs changed."""

import os
import sys
import sysconfig
from contextlib import chdir
from pathlib import Path

from dvc.exceptions import DvcException
from dvc.repo import Repo
from dvc.stage.exceptions import StageCmdFailedError

from packwatch.core.errors import InputError
from packwatch.core.settings import load_record
from packwatch.evaluation.policy import load_policy
from packwatch.release.registration import REGISTRATION_NAME, Registration
from packwatch.workspace.create import ensure_dvc
from packwatch.workspace.dvc_file import update_dvc_file
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.production import forget_outdated_figures
from packwatch.workspace.settings import open_registry


def _require_utf8(path: Path) -> None:
    try:
        if "\0" not in path.read_bytes().decode("utf-8"):
            return
    except UnicodeDecodeError:
        pass
    raise InputError(path, "DVC reads this file too, and only as UTF-8", "Save it as UTF-8")


def _put_packwatch_on_path() -> None:
    folders = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).resolve().parent)]
    found = [folder for folder in folders if any(Path(folder).glob("packwatch*"))]
    os.environ["PATH"] = os.pathsep.join([*found[:1], os.environ.get("PATH", os.defpath)])


def _forget_a_lost_registration(pipeline: Pipeline) -> None:
    """DVC cannot see into the registry, and would take the stage for done."""
    path = pipeline.results / REGISTRATION_NAME
    registry = open_registry(pipeline.root)
    registry.history(pipeline.name)  # an unreachable server fails now, not after training
    if path.exists() and not registry.holds(load_record(Registration, path, "Delete it")):
        path.unlink()


def _prepare(pipeline: Pipeline) -> None:
    """Check all settings before minutes of work."""
    load_policy(pipeline.policy_file)
    update_dvc_file(pipeline)
    _require_utf8(pipeline.file)
    _require_utf8(pipeline.models_file)
    _forget_a_lost_registration(pipeline)
    forget_outdated_figures(pipeline)
    ensure_dvc(pipeline.root)


def run_pipeline(pipeline: Pipeline, *, register: bool = True) -> None:
    _prepare(pipeline)
    _put_packwatch_on_path()
    try:
        with chdir(pipeline.root), Repo(str(pipeline.root)) as repo:
            repo.reproduce(f"{pipeline.name}.{'register' if register else 'gate'}")
    except DvcException as error:
        cause = " ".join(str(part) for part in (error, error.__cause__) if part)
        if isinstance(error.__cause__, StageCmdFailedError):
            raise InputError(pipeline.file, str(error), "See the message above") from None
        raise InputError(
            pipeline.root, f"DVC stopped: {cause}", "Mend that and run again"
        ) from None
