"""Whether a manifest may be followed, and a bundle that it names be fetched."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.edge.site import PackSettings, UpdateSettings
from packwatch.edge.updates.slots import Slots
from packwatch.release.manifest import ReleasedBundle, ReleaseManifest, open_manifest

_NEWER = "Use the newest release"
# A server may issue the same orders again, to renew them or for a folder.
_NOT_ORDERS = {"issued", "expires", "gateway_id"}


class KnownPack(NamedTuple):
    settings: PackSettings
    cell_count: int | None  # None until it has been seen


def _has_new_owner(slots: Slots, site_keys: list[str]) -> bool:
    """The site file names none of the keys known so far, as after the loss of a server."""
    known = {*slots.site_keys, *(slots.manifest.keys if slots.manifest else ())}
    return known.isdisjoint(site_keys)


def trusted_keys(slots: Slots, site_keys: list[str]) -> list[str]:
    """Those of the newest manifest, with whatever the site file has changed since.

    So a key that was rotated out stays out, although the site file still names it.
    """
    if slots.manifest is None or _has_new_owner(slots, site_keys):
        return site_keys
    added, removed = {*site_keys} - {*slots.site_keys}, {*slots.site_keys} - {*site_keys}
    return sorted({*slots.manifest.keys, *added} - removed) or site_keys


def check_unexpired(manifest: ReleaseManifest, place: str) -> None:
    if manifest.expires <= datetime.now(UTC):
        cause = f"by this gateway's clock it expired at {manifest.expires:%Y-%m-%d %H:%M %Z}"
        raise InputError(place, cause, f"{_NEWER}, or set the clock")


def admitted_manifest(
    envelope: bytes, slots: Slots, settings: UpdateSettings, place: str
) -> ReleaseManifest:
    manifest = open_manifest(envelope, trusted_keys(slots, settings.public_keys), place)
    if manifest.gateway_id not in (None, settings.gateway_id):
        cause = f"it is meant for the gateway {quoted(manifest.gateway_id)}"
        raise InputError(place, cause, 'Check "gateway_id" in the site file')
    if (held := slots.manifest) and not _has_new_owner(slots, settings.public_keys):
        if manifest.sequence < held.sequence:
            cause = f"its sequence number is {manifest.sequence}, older than {held.sequence}"
            raise InputError(place, cause, _NEWER)
        alike = manifest.model_dump(exclude=_NOT_ORDERS) == held.model_dump(exclude=_NOT_ORDERS)
        if manifest.sequence == held.sequence and not alike:
            cause = f"another manifest with the sequence number {held.sequence} came first"
            raise InputError(place, cause, _NEWER)
    check_unexpired(manifest, place)
    return manifest


def check_bundle(
    bundle: ReleasedBundle, slots: Slots, settings: UpdateSettings, packs: Iterable[KnownPack]
) -> None:
    place, another = bundle.bundle_number, "Release another version"
    if bundle.bundle_sha256 in slots.withdrawn:
        raise InputError(place, "it has been withdrawn", another)
    if rejection := slots.rejection(bundle.bundle_sha256):
        raise InputError(place, f"it was {rejection.state} here: {rejection.reason}", another)
    size_mb = sum(file.size_bytes for file in bundle.files.values()) / 1e6
    if size_mb > settings.max_bundle_mb:
        cause = f"it takes {size_mb:.3g} MB, more than {settings.max_bundle_mb:g}"
        raise InputError(place, cause, 'Raise "max_bundle_mb" in the site file')
    # Every pack has to fit: one that does not would lose the model that it has.
    for pack, cell_count in packs:
        if objection := bundle.scope.objection(pack.chemistry, pack.capacity_ah, cell_count):
            cause = f"the pack {quoted(pack.device_id)} is outside its scope: {objection}"
            raise InputError(place, cause, "Release a bundle for such packs")
