"""Which gateways get a candidate, and in which wave. An assignment is stored, and never undone."""

import hashlib
import math

from packwatch.server.database import Sql
from packwatch.server.gateways import Gateway
from packwatch.server.releases import Release

Waves = dict[str, int | None]  # by gateway: its wave, or None while it is in shadow only


def share_of(count: int, share_pct: float) -> int:
    return math.ceil(round(count * share_pct / 100, 9))


def assignments(sql: Sql, release: Release) -> Waves:
    query = "SELECT gateway_id, wave FROM assignments WHERE model = ? AND version = ?"
    return dict(sql.execute(query, (release.model, release.version)))


def assignment(sql: Sql, release: Release, gateway_id: str) -> tuple[bool, int | None]:
    """Whether it has been given the candidate, and its wave."""
    query = "SELECT wave FROM assignments WHERE model = ? AND version = ? AND gateway_id = ?"
    row = sql.execute(query, (release.model, release.version, gateway_id)).fetchone()
    return (True, row[0]) if row else (False, None)


def members(waves: Waves, step: int) -> set[str]:
    """The gateways on whose reports a step is judged."""
    return {name for name, wave in waves.items() if step == 0 or (wave and wave <= step)}


def assign(sql: Sql, release: Release, in_scope: list[Gateway], heard_since_s: float) -> None:
    """Fill the present step to its size. Gateways that are enrolled later are drawn as needed."""
    step, waves = release.plan.steps[release.step], assignments(sql, release)
    taken = members(waves, release.step)
    others = [gateway for gateway in in_scope if gateway.gateway_id not in taken]
    size = max(step.min_gateways, share_of(len(in_scope), step.share_pct))

    def rank(gateway: Gateway) -> tuple[bool, bool, bytes]:
        # The bundle is in the hash, so that the same sites do not always go first.
        lot = hashlib.sha256(f"{release.bundle.bundle_sha256} {gateway.gateway_id}".encode())
        return gateway.heard_s < heard_since_s, gateway.gateway_id not in waves, lot.digest()

    wanted = max(0, size - (len(in_scope) - len(others)))
    sql.executemany(
        "INSERT OR REPLACE INTO assignments VALUES (?, ?, ?, ?)",
        [
            (release.model, release.version, gateway.gateway_id, release.step or None)
            for gateway in sorted(others, key=rank)[:wanted]
        ],
    )
