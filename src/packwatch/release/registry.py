"""Models' versions and their lifecycle, kept in MLflow."""

import logging
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.evaluation.verdict import Verdict
from packwatch.prediction.manifest import bundle_sha256, verified_manifest
from packwatch.release.audit import AuditEntry, AuditLog, current_user
from packwatch.release.backend import Backend, RegistryUnavailableError
from packwatch.release.lifecycle import UNRELEASED, Stage, Version, in_stage, step
from packwatch.release.registration import Registration
from packwatch.release.stored_files import check_fit_to_release, copy_bundle, copy_evaluation
from packwatch.release.tags import LOGGED_TAG, unlogged_versions, write_tags

if TYPE_CHECKING:
    from mlflow import MlflowClient

# The log of changes that belong to no one model. No pipeline can have this name.
SERVER_LOG = "_server"

_NAME = re.compile(r"[A-Za-z0-9_-]+")  # it goes into MLflow's queries
_TAG_ATTEMPTS = 20  # two writers can collide on each new tag

_logger = logging.getLogger(__name__)


def _logged_versions(entries: Sequence[AuditEntry]) -> dict[int, Version]:
    return {version.number: version for entry in entries for version in entry.changed}


def _find(versions: dict[int, Version], name: str, number: int) -> Version:
    if number not in versions:
        known = ", ".join(map(str, sorted(versions)))
        cure = f"Choose one of {known}" if known else f"Run `packwatch run {name}`"
        raise InputError(name, f"the registry has no version {number}", cure)
    return versions[number]


class Registry:
    """A change is one entry of the audit log, so it happens whole or not at all, with no lock."""

    def __init__(self, place: Path | str) -> None:
        """A folder, or the URI of a server."""
        self._backend = Backend(place)
        self.place = self._backend.place  # with no password

    @property
    def client(self) -> "MlflowClient":
        return self._backend.client

    def history(self, name: str) -> list[AuditEntry]:
        log = self._log(name)
        entries = log.read()
        if not entries and self._backend.has_tagged_version(name, *LOGGED_TAG):
            entries = log.read()  # it may have been begun just now
            if not entries:
                raise log.broken("it is missing")
        return entries

    def versions(self, name: str) -> list[Version]:
        """Oldest first."""
        return [version for _, version in sorted(self._state(name)[1].items())]

    def version(self, name: str, number: int) -> Version:
        return _find(self._state(name)[1], name, number)

    def production(self, name: str) -> Version | None:
        return in_stage(_logged_versions(self.history(name)).values(), "full")

    def holds(self, entry: Registration) -> bool:
        """Whether the note is still true of this registry."""
        entries, versions = self._state(entry.name)
        if entry.audit_sha256 is None:
            known = any(each.verdict_run_id == entry.run_id for each in versions.values())
        else:
            hashes = [each.sha256 for each in entries if each.details.get("run") == entry.run_id]
            known = entry.audit_sha256 in hashes
            if hashes and not known:
                raise self._log(entry.name).broken("it differs from what registration.json notes")
        return known and versions[entry.version].stage == entry.stage

    def download(self, name: str, number: int, folder: Path) -> Path:
        """Make `folder` the version's bundle, if every file still has its registered hash."""
        copy_bundle(self._backend, self.version(name, number), folder)
        return folder

    def download_evaluation(self, name: str, number: int, file_name: str, target: Path) -> bool:
        """Copy a file of the version's evaluation, such as figures.json. False if it has none."""
        return copy_evaluation(self._backend, self.version(name, number), file_name, target)

    def move(self, name: str, number: int, stage: Stage, *, who: str, why: str) -> Version:
        """Take one step. To repeat it changes nothing, so a caller that was cut off can retry."""
        while True:
            entries, versions = self._state_to_change(name)
            version = _find(versions, name, number)
            if version.stage == stage:
                break
            changed = step(versions, version, stage)
            if stage == "gray":
                check_fit_to_release(self._backend, version)
            log = self._log(name)
            if log.append(entries, stage, who=who, why=why, version=number, changed=changed):
                version = changed[0]
                break
        self._show_in_mlflow(name)
        return version

    def record(
        self,
        name: str,
        action: str,
        *,
        who: str,
        why: str,
        version: int | None = None,
        details: dict[str, Any] | None = None,
        key: str | None = None,
    ) -> AuditEntry:
        """Log a change that moves no version, such as a wave. One with a `key` is logged once."""
        details = {**(details or {}), **({"key": key} if key else {})}
        while True:
            entries, _ = self._state_to_change(name)
            same = (each for each in entries if key and each.details.get("key") == key)
            entry = next(same, None) or self._log(name).append(
                entries, action, who=who, why=why, version=version, details=details
            )
            if entry:
                return entry

    def register(
        self, name: str, bundle: Path, results: Path, verdict: Verdict, parameters: dict[str, Any]
    ) -> Registration:
        """Log the run, and give the bundle a version; the same bundle keeps the one that it has.

        A bundle that failed the gate is recorded too, and stays in development. One that has
        been released keeps its stage, and the verdict that it was released on.
        """
        from packwatch.release.runs import log_bundle, log_evaluation, log_run

        manifest, sha256 = verified_manifest(bundle), bundle_sha256(bundle)
        if verdict.bundle_sha256 != sha256:
            cause = "the gate has not judged this bundle"
            raise InputError(bundle, cause, f"Run `packwatch run {name}`")
        entries, versions = self._state_to_change(name)
        with self._backend.session() as client:
            run_id = log_run(self._backend, name, verdict, parameters)
            judgement: dict[str, Any] = {
                "stage": "validated" if verdict.passed else "development",
                "verdict": "pass" if verdict.passed else "fail",
                "waivers": list(verdict.waivers),
                "verdict_run_id": run_id,
                "evaluation_sha256": log_evaluation(self._backend, run_id, results),
                "compared_with": verdict.production and verdict.production.bundle_sha256,
            }
            new = None
            if all(each.bundle_sha256 != sha256 for each in versions.values()):
                new = Version(
                    name=name,
                    number=log_bundle(self._backend, name, run_id, bundle, versions),
                    registered=datetime.now(UTC),
                    bundle_number=manifest.number,
                    bundle_sha256=sha256,
                    dataset_version=manifest.dataset_version,
                    code_version=manifest.code_version,
                    scope=manifest.scope,
                    bundle_run_id=run_id,
                    **judgement,
                )
            client.set_terminated(run_id)
            while True:
                candidates = [*versions.values(), *filter(None, [new])]
                version = next(each for each in candidates if each.bundle_sha256 == sha256)
                if unreleased := version.stage in UNRELEASED:
                    version = version.model_copy(update=judgement)
                if entry := self._log(name).append(
                    entries,
                    "register",
                    who=current_user(),
                    why=f"the gate's verdict is {judgement['verdict']}",
                    version=version.number,
                    details={"run": run_id},
                    changed=[version] if unreleased else [],
                ):
                    break
                entries, versions = self._state_to_change(name)
            if new and new.number != version.number:  # another process registered it first
                client.delete_model_version(name, str(new.number))
        self._show_in_mlflow(name)
        return Registration(
            name=name,
            version=version.number,
            stage=version.stage,
            bundle_number=manifest.number,
            run_id=run_id,
            audit_sha256=entry.sha256,
        )

    def _log(self, name: str) -> AuditLog:
        if not _NAME.fullmatch(name):
            raise InputError(quoted(name), "no model can have this name", "Name a pipeline")
        return AuditLog(self._backend, name)

    def _state(self, name: str) -> tuple[list[AuditEntry], dict[int, Version]]:
        entries = self.history(name)
        if not entries and not self._backend.is_blank:
            with self._backend.session() as client:
                if versions := unlogged_versions(client, name):
                    return [], versions
        return entries, _logged_versions(entries)

    def _state_to_change(self, name: str) -> tuple[list[AuditEntry], dict[int, Version]]:
        entries, versions = self._state(name)
        if entries or not versions:
            return entries, versions
        why = "these versions were registered before there was an audit log"
        self._log(name).append(
            [], "adopt", who=current_user(), why=why, changed=[*versions.values()]
        )
        return self._state(name)

    def _show_in_mlflow(self, name: str) -> None:
        """The change already stands in the log, so it does not fail for want of its copy."""
        for attempts_left in reversed(range(_TAG_ATTEMPTS)):
            try:
                shown = None
                with self._backend.session() as client:
                    # Until the log stands still, so that a slower writer leaves no stale tag.
                    while (versions := self._state(name)[1]) != shown:
                        write_tags(client, name, versions)
                        shown = versions
                return
            except RegistryUnavailableError as error:
                if not (attempts_left and error.answered):
                    _logger.warning("MLflow's tags lag behind until the next change: %s", error)
                    return
