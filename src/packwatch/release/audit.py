"""The append-only audit log, which is also the one true record of each version's stage.

Entries are parameters of an MLflow run. A parameter can be written once and never deleted, so of
two writers of the same entry exactly one succeeds: the compare-and-set that tags and aliases lack.
"""

import getpass
import json
import os
import socket
import uuid
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pydantic import AwareDatetime

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256, plain
from packwatch.core.settings import Record, check_format, validate
from packwatch.release.backend import Backend
from packwatch.release.lifecycle import Version

_EXPERIMENT = "packwatch.audit"
_RUN_TAG = "run_id"
_HEAD_TAG = "head_sha256"
_FORMAT = 1
_PART_LENGTH = 5000  # MLflow cuts a parameter at 6,000 characters
_MOST_PARTS = 30  # more might not fit one request, and so not be written as one


class AuditEntry(Record):
    format_version: int = _FORMAT
    sequence: int  # from 1
    time: AwareDatetime
    who: str
    why: str
    action: str  # "register", "adopt", the stage that a version went to, or the caller's own word
    version: int | None
    details: dict[str, Any]
    changed: list[Version]  # as they are after it
    previous_sha256: str | None
    sha256: str


def current_user() -> str:
    if actor := os.environ.get("GITHUB_ACTOR") or os.environ.get("GITLAB_USER_LOGIN"):
        return f"{actor} (CI)"
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # a container's user may have no name
        return f"{os.getuid()}@{socket.gethostname()}"


def _storable(text: str) -> str:
    """A terminal in another encoding can hand over bytes that are no text."""
    return text.strip().encode(errors="replace").decode()


class AuditLog:
    def __init__(self, backend: Backend, name: str) -> None:
        self._backend, self._name = backend, name
        self._pointer = f"{_EXPERIMENT}.{name}"

    def broken(self, how: str) -> InputError:
        cause = f"the audit log of {self._name} has been altered: {how}"
        return InputError(self._backend.place, cause, "Restore the registry from a backup")

    def _texts(self) -> tuple[dict[str, str], str | None]:
        _, parameters, tags = self._backend.linked_run(self._pointer, _RUN_TAG)
        texts: dict[str, str] = defaultdict(str)
        for key in sorted(parameters):
            texts[key.partition(".")[0]] += parameters[key]
        return texts, tags.get(_HEAD_TAG)

    def _entry(self, text: str, sequence: int, previous_sha256: str | None) -> AuditEntry:
        try:
            content = json.loads(text)
            sha256 = content.pop("sha256")
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self.broken(f"entry {sequence} cannot be read") from None
        if sha256 != content_sha256(content):
            raise self.broken(f"entry {sequence} does not match its hash")
        check_format(content.get("format_version"), _FORMAT, self._backend.place)
        entry = validate(AuditEntry, {**content, "sha256": sha256}, self._backend.place)
        if (entry.sequence, entry.previous_sha256) != (sequence, previous_sha256):
            raise self.broken(f"entry {entry.sequence} does not follow the one before it")
        return entry

    def _read(self) -> tuple[list[AuditEntry], bool]:
        texts, head = self._texts()
        entries: list[AuditEntry] = []
        for sequence, text in enumerate(texts.values(), start=1):
            entries.append(self._entry(text, sequence, entries[-1].sha256 if entries else None))
        return entries, head is None or any(entry.sha256 == head for entry in entries)

    def read(self) -> list[AuditEntry]:
        """All entries, once their chain of hashes is shown to be whole."""
        # A server reads parameters and tags apart, so a write between the two can look like a cut.
        for _ in range(3):
            entries, complete = self._read()
            if complete:
                return entries
        raise self.broken("its last entries are missing")

    def _run_id(self) -> str:
        """Runs have no unique names, so an experiment, which has, says which run is the log."""
        backend = self._backend
        if run_id := backend.linked_run(self._pointer, _RUN_TAG)[0]:
            return run_id
        ours = backend.client.create_run(backend.experiment(_EXPERIMENT), run_name=self._name)
        backend.client.set_terminated(ours.info.run_id)
        backend.experiment(self._pointer, {_RUN_TAG: ours.info.run_id})
        run_id = backend.linked_run(self._pointer, _RUN_TAG)[0]
        if not run_id:
            raise self.broken("the tag that names its run is missing")
        if run_id != ours.info.run_id:
            backend.client.delete_run(ours.info.run_id)
        return run_id

    def append(
        self,
        after: Sequence[AuditEntry],
        action: str,
        *,
        who: str,
        why: str,
        version: int | None = None,
        details: dict[str, Any] | None = None,
        changed: Sequence[Version] = (),
    ) -> AuditEntry | None:
        """None if the log has grown beyond `after`: read it again, and decide again."""
        from mlflow.entities import Param
        from mlflow.exceptions import MlflowException

        if not who.strip() or not why.strip():
            raise InputError(self._name, "the audit log needs who and why", "Give a reason")
        sequence = len(after) + 1
        content = {
            "id": uuid.uuid4().hex,  # or MLflow would take two like entries for one
            "format_version": _FORMAT,
            "sequence": sequence,
            "time": datetime.now(UTC).isoformat(),
            "who": _storable(who),
            "why": _storable(why),
            "action": action,
            "version": version,
            "details": json.loads(
                _storable(json.dumps(plain(details or {}), default=str, ensure_ascii=False))
            ),
            "changed": [each.model_dump(mode="json") for each in changed],
            "previous_sha256": after[-1].sha256 if after else None,
        }
        sha256 = content_sha256(content)
        # Checked first: an entry that cannot be read back could never be taken out again.
        entry = validate(AuditEntry, {**content, "sha256": sha256}, self._name)
        text = json.dumps({**content, "sha256": sha256}, ensure_ascii=False)
        if len(text) > _MOST_PARTS * _PART_LENGTH:
            raise InputError(self._name, "the entry is too long for the audit log", "Shorten it")
        parts = [
            Param(f"{sequence:08}.{part:02}", text[start : start + _PART_LENGTH])
            for part, start in enumerate(range(0, len(text), _PART_LENGTH))
        ]
        with self._backend.session() as client:
            run_id = self._run_id()
            try:
                client.log_batch(run_id, params=parts, synchronous=True)  # one transaction
            except MlflowException as error:
                if "timeout exception" in str(error) or len(now := self.read()) < sequence:
                    raise
                if now[sequence - 1].sha256 != sha256:  # else only the answer was lost
                    return None
            with suppress(MlflowException):  # the entry stands, and the next one moves the head
                client.set_tag(run_id, _HEAD_TAG, sha256, synchronous=True)
        return entry
