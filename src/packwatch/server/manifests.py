"""Issues signed manifests: to each gateway its own, and one for folders."""

import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, content_sha256
from packwatch.release.manifest import (
    BUNDLES_NAME,
    RELEASE_NAME,
    Probation,
    ReleasedBundle,
    ReleaseManifest,
)
from packwatch.server.assignment import assignment
from packwatch.server.database import Sql
from packwatch.server.gateways import find_gateway
from packwatch.server.hub import Hub
from packwatch.server.keys import next_sequence
from packwatch.server.releases import Release, in_stage, releases_of, withdrawn
from packwatch.server.rollout import incumbent_of
from packwatch.server.settling import settle_in_turn

_DAY_S = 86_400

Pair = tuple[Release | None, Release | None]  # active and shadow


def _due(sql: Sql, releases: list[Release], gateway_id: str | None) -> Pair:
    if gateway_id is None:
        return in_stage(releases, "full"), None
    if (gateway := find_gateway(sql, gateway_id)) is None:
        return None, None  # its scope is not known until it reports
    incumbent, candidate = incumbent_of(gateway, releases), in_stage(releases, "gray")
    if candidate and gateway.is_within(candidate.bundle.scope):
        assigned, wave = assignment(sql, candidate, gateway_id)
        if assigned:
            # In a wave the incumbent runs on in shadow, so both are judged on the same samples.
            return (candidate, incumbent) if wave else (incumbent, candidate)
    return incumbent, None


def offered_bundle(sql: Sql, model: str, gateway_id: str, sha256: str) -> ReleasedBundle | None:
    """A gateway may fetch only what its manifest names."""
    due = filter(None, _due(sql, releases_of(sql, model), gateway_id))
    return next((each.bundle for each in due if each.bundle.bundle_sha256 == sha256), None)


def _is_overtaken(sql: Sql, gateway_id: str, sequence: int) -> bool:
    """The gateway holds a later manifest, and would refuse this one as a replay.

    It has had one from a folder, or from this server before a restore from a backup.
    """
    gateway = find_gateway(sql, gateway_id)
    held = (gateway.report.manifest_sequence if gateway else None) or 0
    return sequence < held < next_sequence(sql)  # beyond that, a new one would not help


def _issue(
    hub: Hub, sql: Sql, model: str, gateway_id: str | None, *, may_write: bool
) -> tuple[ReleaseManifest, bytes] | None:
    """The last one again, unless it differs or is out of date. None if that needs a write."""
    releases, keys, now_s = releases_of(sql, model), hub.keyring.signers(sql), time.time()
    active, shadow = _due(sql, releases, gateway_id)
    days = hub.settings.manifest_days if gateway_id else hub.settings.export_days
    content: dict[str, Any] = {
        "model": model,
        "gateway_id": gateway_id,
        "withdrawn": withdrawn(releases),
        "keys": [keys[-1].public_key],
    }
    versions = [each and each.version for each in (active, shadow)]
    sha256 = content_sha256([content, versions, days])
    query = "SELECT sequence, issued_s FROM manifests WHERE gateway_id = ? AND content_sha256 = ?"
    sequence, issued_s = sql.execute(query, (gateway_id or "", sha256)).fetchone() or (0, 0)
    half_expired = abs(now_s - issued_s) > days * _DAY_S / 2
    if (
        gateway_id is None
        or not sequence
        or half_expired
        or _is_overtaken(sql, gateway_id, sequence)
    ):
        if not may_write:
            return None
        sequence, issued_s = next_sequence(sql), now_s
        row = (gateway_id or "", sequence, sha256, issued_s)
        sql.execute("INSERT OR REPLACE INTO manifests VALUES (?, ?, ?, ?)", row)
    issued = datetime.fromtimestamp(issued_s, UTC)
    manifest = ReleaseManifest(
        sequence=sequence,
        issued=issued,
        expires=issued + timedelta(days=days),
        active=active.bundle if active else None,
        shadow=shadow.bundle if shadow else None,
        probation=Probation(**dict(active.plan.probation)) if active else Probation(),
        **content,
    )
    return manifest, manifest.signed(keys)


def _issued(hub: Hub, model: str, gateway_id: str | None) -> tuple[ReleaseManifest, bytes]:
    with hub.database.reading() as sql:
        issued = _issue(hub, sql, model, gateway_id, may_write=False)
    if issued is None:
        with hub.database.writing() as sql:
            issued = _issue(hub, sql, model, gateway_id, may_write=True)
    assert issued is not None
    return issued


def envelope_for(hub: Hub, model: str, gateway_id: str) -> bytes:
    return _issued(hub, model, gateway_id)[1]


def export(hub: Hub, model: str, folder: Path) -> ReleaseManifest:
    """The full release, for sites with no network. They send no reports, so get no candidate."""
    with hub.registry_turn():
        settle_in_turn(hub, model)
        with hub.database.reading() as sql:
            releases = releases_of(sql, model)
        if not in_stage(releases, "full", "rolled_back"):
            cure = f"Release one first: see `packwatch release status {model}`"
            raise InputError(model, "no version is in full release", cure)
        manifest, envelope = _issued(hub, model, None)
        if bundle := manifest.active:
            hub.bundles.repair(model, bundle)
            source = hub.bundles.folder(bundle.bundle_sha256)
            target = folder / BUNDLES_NAME / bundle.bundle_sha256
            for name in bundle.files:
                with atomic_file(target / name) as scratch:
                    shutil.copyfile(source / name, scratch)
            bundle.verify(target)
        with atomic_file(folder / RELEASE_NAME) as scratch:  # last, so it names nothing absent
            scratch.write_bytes(envelope)
    return manifest
