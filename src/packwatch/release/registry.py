"""Models' versions and their lifecycle, kept in MLflow."""

import re
import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, atomic_folder, file_sha256, refuse_other_files
from packwatch.core.settings import load_record
from packwatch.core.text import quoted
from packwatch.evaluation.verdict import VERDICT_NAME, Verdict
from packwatch.prediction.manifest import bundle_files, bundle_sha256, verified_manifest
from packwatch.release.audit import AuditEntry, AuditLog, current_user
from packwatch.release.backend import Backend
from packwatch.release.lifecycle import UNRELEASED, Stage, Version, in_stage, step
from packwatch.release.registration import Registration
from packwatch.release.tags import unlogged_versions, write_tags

if TYPE_CHECKING:
    from mlflow import MlflowClient

# The log of changes that belong to no one model. No pipeline can have this name.
SERVER_LOG = "_server"

_NAME = re.compile(r"[A-Za-z0-9_-]+")  # it goes into MLflow's queries
_RESTORE = "Restore the registry's files from a backup, or train a new version"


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
        return self._log(name).read()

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
        version = self.version(name, number)
        refuse_other_files(folder, bundle_files(folder))
        with TemporaryDirectory() as temporary, atomic_folder(folder) as scratch:
            fetched = self._fetch(version.bundle_run_id, "bundle", temporary)
            try:
                verified_manifest(fetched)
                intact = bundle_sha256(fetched) == version.bundle_sha256
            except InputError:
                intact = False
            if not intact:
                raise InputError(str(version), "its files have changed in the registry", _RESTORE)
            shutil.copytree(fetched, scratch, dirs_exist_ok=True)
        return folder

    def download_evaluation(self, name: str, number: int, file_name: str, target: Path) -> bool:
        """Copy a file of the version's evaluation, such as figures.json. False if it has none."""
        version = self.version(name, number)
        hashes = version.evaluation_sha256
        with self._backend.session() as client:
            names = hashes or [
                Path(file.path).name
                for file in client.list_artifacts(version.verdict_run_id, "evaluation")
            ]
        if file_name not in names:
            return False
        with TemporaryDirectory() as temporary, atomic_file(target) as scratch:
            fetched = self._fetch(version.verdict_run_id, f"evaluation/{file_name}", temporary)
            if hashes and file_sha256(fetched) != hashes[file_name]:
                cause = f"its {file_name} has changed in the registry"
                raise InputError(str(version), cause, _RESTORE)
            shutil.copyfile(fetched, scratch)
        return True

    def move(self, name: str, number: int, stage: Stage, *, who: str, why: str) -> Version:
        """Take one step. To repeat it changes nothing, so a caller that was cut off can retry."""
        while True:
            entries, versions = self._state_to_change(name)
            version = _find(versions, name, number)
            if version.stage == stage:
                break
            changed = step(versions, version, stage)
            if stage == "gray":
                self._check_stored_verdict(version)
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
                    number=log_bundle(self._backend, name, run_id, bundle),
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
                if (versions := unlogged_versions(client, name)) is not None:
                    return [], versions
            if not (entries := self.history(name)):  # it may have been begun just now
                raise self._log(name).broken("it is missing")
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

    def _fetch(self, run_id: str, path: str, folder: str) -> Path:
        with self._backend.session() as client:
            return Path(client.download_artifacts(run_id, path, folder))

    def _check_stored_verdict(self, version: Version) -> None:
        """An adopted version's stage came from tags, which anyone can edit."""
        with TemporaryDirectory() as temporary:
            path = Path(temporary) / VERDICT_NAME
            if self.download_evaluation(version.name, version.number, VERDICT_NAME, path):
                verdict = load_record(Verdict, path, _RESTORE)
                if verdict.passed and verdict.bundle_sha256 == version.bundle_sha256:
                    return
        cure = f"Run `packwatch run {version.name}`"
        raise InputError(str(version), "the registry holds no passing verdict on it", cure)

    def _show_in_mlflow(self, name: str) -> None:
        """Until the log stands still, so that a slower writer leaves no stale tag."""
        shown = None
        with self._backend.session() as client:
            while (versions := self._state(name)[1]) != shown:
                write_tags(client, name, versions)
                shown = versions
