"""All that a gateway remembers of releases. It is one record, so each change is all or nothing."""

from typing import Any, Literal, Self

from packwatch.core.settings import Record
from packwatch.core.version import release_version
from packwatch.release.manifest import Probation, ReleasedBundle, ReleaseManifest
from packwatch.release.reports import Role


class Rejection(Record):
    bundle_number: str
    state: Literal["refused", "reverted"]
    reason: str
    packwatch_version: str


class Trial(Record):
    """The active model's probation."""

    terms: Probation
    hours: float = 0.0
    fallbacks: int = 0


class Slots(Record):
    format_version: int = 1
    manifest: ReleaseManifest | None = None  # the newest that was accepted
    site_keys: list[str] = []  # as the site file had them at that time
    active: ReleasedBundle | None = None
    previous: ReleasedBundle | None = None
    shadow: ReleasedBundle | None = None
    trial: Trial | None = None
    # Both by the bundle's hash: what a manifest has withdrawn, and what failed on this gateway.
    withdrawn: list[str] = []
    rejected: dict[str, Rejection] = {}

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def sha256(self, slot: Role | Literal["previous"]) -> str | None:
        bundle: ReleasedBundle | None = getattr(self, slot)
        return bundle.bundle_sha256 if bundle else None

    def rejection(self, sha256: str) -> Rejection | None:
        """A self-test that failed is tried again by another version of Packwatch."""
        found = self.rejected.get(sha256)
        if found and found.state == "refused" and found.packwatch_version != release_version():
            return None
        return found

    def bars(self, sha256: str) -> bool:
        return sha256 in self.withdrawn or self.rejection(sha256) is not None

    def accepting(self, manifest: ReleaseManifest, site_keys: list[str]) -> Self:
        """What needs no download takes effect here: withdrawals, and the end of a shadow."""
        still_named = manifest.shadow and manifest.shadow.bundle_sha256 == self.sha256("shadow")
        return self.changed(
            manifest=manifest,
            site_keys=site_keys,
            withdrawn=list(dict.fromkeys([*self.withdrawn, *manifest.withdrawn])),
            shadow=self.shadow if still_named else None,
        )._without_barred()

    def rejecting(
        self, bundle: ReleasedBundle, state: Literal["refused", "reverted"], reason: str
    ) -> Self:
        rejection = Rejection(
            bundle_number=bundle.bundle_number,
            state=state,
            reason=reason,
            packwatch_version=release_version(),
        )
        rejected = self.rejected | {bundle.bundle_sha256: rejection}
        return self.changed(rejected=rejected)._without_barred()

    def activating(self, bundle: ReleasedBundle, terms: Probation) -> Self:
        returns = bundle.bundle_sha256 == self.sha256("previous")
        # A model that is still on probation does not push out the one to fall back on.
        keeps_previous = self.trial and self.previous and not returns
        return self.changed(
            active=bundle,
            previous=self.previous if keeps_previous else self.active,
            trial=Trial(terms=terms) if terms.hours and not returns else None,
        )

    def _without_barred(self) -> Self:
        active, previous, shadow = (
            None if bundle and self.bars(bundle.bundle_sha256) else bundle
            for bundle in (self.active, self.previous, self.shadow)
        )
        if active is None:
            return self.changed(active=previous, previous=None, shadow=shadow, trial=None)
        return self.changed(previous=previous, shadow=shadow)
