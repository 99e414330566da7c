"""The signed release manifest: what a gateway is to run, bound to every file's hash and size."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from packwatch.core.errors import InputError
from packwatch.core.files import file_sha256
from packwatch.core.settings import Record, check_format, validate
from packwatch.prediction.manifest import MANIFEST_NAME, Scope, verified_manifest
from packwatch.release.signing import SigningKey, parse_public_key, seal, unseal

# A folder for a site with no network holds these two.
RELEASE_NAME = "release.json"
BUNDLES_NAME = "bundles"

_FORMAT = 1
# No part begins with a dot, so none is "..", and none needs escaping in a URL.
_PATH_PART = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.+=-]{0,127}")


def _inside_bundle(path: str) -> str:
    if not all(_PATH_PART.fullmatch(part) for part in path.split("/")):
        raise ValueError("a path must stay in the bundle's folder, and use letters, digits and _.-")
    return path


def _public_key(text: str) -> str:
    parse_public_key(text)
    return text


Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
BundlePath = Annotated[str, AfterValidator(_inside_bundle)]
PublicKey = Annotated[str, AfterValidator(_public_key)]


class ReleasedFile(Record):
    sha256: Sha256
    size_bytes: int = Field(ge=0)

    def matches(self, path: Path) -> bool:
        same_size = path.is_file() and path.stat().st_size == self.size_bytes
        return same_size and file_sha256(path) == self.sha256


class ReleasedBundle(Record):
    version: int  # in the registry
    bundle_number: str
    bundle_sha256: Sha256
    scope: Scope
    files: dict[BundlePath, ReleasedFile]  # the bundle's own manifest among them
    self_test: dict[str, Any]  # known inputs and expected outputs: see selftest.py

    @model_validator(mode="after")
    def _is_named_by_its_manifest(self) -> "ReleasedBundle":
        own = self.files.get(MANIFEST_NAME)
        if own is None or own.sha256 != self.bundle_sha256:
            raise ValueError(f"the bundle's hash is not that of its {MANIFEST_NAME}")
        return self

    @classmethod
    def of(cls, folder: Path, version: int, self_test: dict[str, Any]) -> "ReleasedBundle":
        manifest = verified_manifest(folder)
        hashes = {MANIFEST_NAME: file_sha256(folder / MANIFEST_NAME), **manifest.files}
        content = {
            "version": version,
            "bundle_number": manifest.number,
            "bundle_sha256": hashes[MANIFEST_NAME],
            "scope": manifest.scope,
            "files": {
                name: {"sha256": sha256, "size_bytes": (folder / name).stat().st_size}
                for name, sha256 in hashes.items()
            },
            "self_test": self_test,
        }
        return validate(cls, content, folder, "Rename the file, and build the bundle again")

    def verify(self, folder: Path) -> None:
        for name, file in self.files.items():
            if not file.matches(folder / name):
                cause = "it is missing, or does not match the signed release"
                raise InputError(folder / name, cause, "Fetch or export the release again")


class Probation(Record):
    """How a gateway tries a model that it has just made active, before it keeps it."""

    hours: float = Field(24.0, ge=0)  # of the samples' own time
    max_fallbacks: int = Field(3, ge=0)  # with more, it goes back to the previous model


class ReleaseManifest(Record):
    format_version: int = _FORMAT
    model: str  # the pipeline's name
    gateway_id: str | None  # None: any gateway, for an install from a folder
    # One counter serves all gateways and folders. The same number always means the same manifest.
    sequence: int = Field(ge=1)
    issued: AwareDatetime
    expires: AwareDatetime  # after it nothing new is installed, and what runs goes on running
    active: ReleasedBundle | None  # None: nothing is released to this gateway
    shadow: ReleasedBundle | None = None
    withdrawn: list[Sha256] = []  # rolled back: to be left at once, and never run again
    probation: Probation = Probation()
    keys: list[PublicKey] = Field(min_length=1)  # the only ones to trust from now on

    def signed(self, keys: Iterable[SigningKey]) -> bytes:
        return seal(self.model_dump_json().encode(), keys)


def open_manifest(envelope: bytes, trusted_keys: Iterable[str], place: str) -> ReleaseManifest:
    """Check the signature, and only then parse. Sequence, expiry and addressee are the caller's."""
    payload, cure = unseal(envelope, trusted_keys, place), "Issue the release again"
    try:
        content = json.loads(payload)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(place, "what was signed is no release manifest", cure)
    check_format(content.get("format_version"), _FORMAT, place)
    return validate(ReleaseManifest, content, place, cure)
