"""What the gateway tells of its packs and models: to the server, and in its own status."""

import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from packwatch.edge.runtime import Runtime
from packwatch.edge.site import UpdateSettings
from packwatch.edge.status import Status, pack_status
from packwatch.edge.updates.admission import KnownPack, trusted_keys
from packwatch.edge.updates.installer import ROLES
from packwatch.edge.updates.keeper import Keeper
from packwatch.edge.updates.ledger import Key
from packwatch.edge.updates.slots import Slots
from packwatch.release.reports import (
    GatewayReport,
    ModelCounts,
    ModelReport,
    ModelState,
    PackReport,
)
from packwatch.release.signing import key_id


class Standing(NamedTuple):
    state: ModelState
    reason: str | None = None


def known_packs(runtime: Runtime) -> list[KnownPack]:
    guards = (watch.guard for watch in runtime.watches.values())
    return [KnownPack(guard.settings, len(guard.pack.cell_numbers) or None) for guard in guards]


def _rejected(slots: Slots, sha256: str | None) -> Standing | None:
    rejection = slots.rejection(sha256) if sha256 else None
    return Standing(rejection.state, rejection.reason) if rejection else None


def standings(keeper: Keeper, setbacks: Mapping[Key, Standing]) -> dict[Key, Standing]:
    """Each model that the manifest names, and last those that run."""
    with keeper.lock:
        slots, wanted, probation = keeper.slots, keeper.wanted(), keeper.probation
        set_aside, serving = dict(keeper.set_aside), keeper.is_serving()
        on_probation = not keeper.is_proven(wanted)
    found: dict[Key, Standing] = {}
    for role in ROLES:
        if slots.manifest and (named := getattr(slots.manifest, role)):
            key = role, named.bundle_sha256
            found[key] = _rejected(slots, key[1]) or setbacks.get(key, Standing("loading"))
    for bundle, (reason, _) in set_aside.items():
        if bundle.sha256:
            found["active", bundle.sha256] = Standing("reverted", reason)
    if probation and probation.failure:
        found["active", probation.bundle.bundle_sha256] = Standing("reverted", probation.failure)
    found.pop(key := ("active", wanted.sha256 if wanted else None), None)
    found[key] = Standing("loading" if not serving else "probation" if on_probation else "running")
    if shadow := keeper.shadow:
        state: ModelState = "running" if shadow.pid else "loading"
        found["shadow", shadow.bundle.sha256] = Standing(state, shadow.problem)
    return found


def _pack_report(runtime: Runtime, known: KnownPack) -> PackReport:
    pack = known.settings
    status = pack_status(runtime, pack.device_id)
    return PackReport(
        device_id=pack.device_id,
        chemistry=pack.chemistry,
        cells=known.cell_count,
        capacity_ah=pack.capacity_ah,
        duty=pack.duty,
        fresh=status["fresh"],
        action=status["action"],
        health_grade=status["grades"]["life_grade"],
        soc_pct=status["estimates"].get("soc_pct"),
        soh_pct=status["estimates"].get("soh_pct"),
        incidents=status["incidents"],
    )


def gateway_report(
    runtime: Runtime, slots: Slots, present: dict[Key, Standing], counts: dict[Key, ModelCounts]
) -> GatewayReport:
    left = {
        key: _rejected(slots, key[1]) or Standing("running") for key in counts if key not in present
    }
    return GatewayReport(
        id=uuid.uuid4().hex,
        time=datetime.now(UTC),
        manifest_sequence=slots.manifest.sequence if slots.manifest else None,
        packs=[_pack_report(runtime, known) for known in known_packs(runtime)],
        models=[
            ModelReport(
                role=role,
                bundle_sha256=sha256,
                state=state,
                reason=reason,
                counts=counts.get((role, sha256), ModelCounts()),
            )
            for (role, sha256), (state, reason) in (left | present).items()
        ],
    )


def slots_status(slots: Slots, settings: UpdateSettings) -> Status:
    manifest, shown = slots.manifest, {"version", "bundle_number", "bundle_sha256"}
    return {
        "sequence": manifest.sequence if manifest else None,
        "expires": manifest.expires.isoformat() if manifest else None,
        "trusted_keys": [key_id(key) for key in trusted_keys(slots, settings.public_keys)],
        **slots.model_dump(include=dict.fromkeys(("active", "previous", "shadow"), shown)),
        "probation": slots.trial.model_dump() if slots.trial else None,
        **slots.model_dump(include={"withdrawn", "rejected"}),
    }
