"""The drill's workspace, server and gateways. Everything listens on loopback only."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from packwatch.conformance.drill.models import MODEL
from packwatch.conformance.trials.gateway import Gateway, pack_entry, running_gateway
from packwatch.conformance.trials.packs import Script, capacity_ah, simulated
from packwatch.core.files import write_json, write_text
from packwatch.prediction.manifest import Scope
from packwatch.server.hub import Hub
from packwatch.server.settings import SETTINGS_NAME
from packwatch.workspace.releases import open_hub, server_process
from packwatch.workspace.settings import MARKER_NAME

WHO = "the drill"
STEP_PACK_HOURS = 12

_GATEWAYS = ("north", "south")
_LOG_DAYS = 30
_POLL_S = 0.2
# About half of the statistical detector's limit: a sound model looks at this cell and lets it be.
_HARMLESS_OFFSET_V = 0.012
# Samples come thousands of times faster than life, on a machine that may be busy.
_PATIENT_S = 600.0


@dataclass(frozen=True)
class Site:
    name: str
    gateway: Gateway
    script: Script


def create_hub(root: Path, limits: Mapping[str, Any]) -> Hub:
    """The limits are those of any release, but for latency. The steps take seconds, not days."""
    step = {"min_hours": 0, "min_gateways": 1, "min_pack_hours": STEP_PACK_HOURS}
    plan = {
        "shadow": {**step, "share_pct": 50},
        "waves": [{**step, "share_pct": share} for share in (50, 100)],
        "probation": {"hours": STEP_PACK_HOURS / 2},
        "limits": {"latency_ms": {"margin": 1000 * _PATIENT_S}, **limits},
    }
    server = {"judge_every_s": _POLL_S, "requests_per_minute": 6000}
    write_text(root / MARKER_NAME, "")
    write_json(root / SETTINGS_NAME, {"plan": plan, "server": server})
    return open_hub(root)


def _healthy_pack(device_id: str, scope: Scope) -> Script:
    pack = simulated(scope, days=_LOG_DAYS)
    table = pack.table.assign(cell_v_2=pack.table["cell_v_2"] + _HARMLESS_OFFSET_V)
    return Script(device_id, replace(pack, table=table))


@contextmanager
def running_sites(hub: Hub, scope: Scope) -> Iterator[list[Site]]:
    """The gateways begin with no bundle."""
    with ExitStack() as running:
        server = running.enter_context(server_process(hub.root, hub.root / "server.log"))
        gateways = {}
        for name, token in hub.enrol(_GATEWAYS, MODEL, WHO).items():
            folder = hub.root / "gateways" / name
            write_text(folder / "token", token)
            updates = {
                "server": server.url,
                "gateway_id": name,
                "token_file": "token",
                "public_keys": [hub.public_key()],
                "poll_s": _POLL_S,
            }
            packs = [pack_entry(f"{name}-rack", capacity_ah(scope))]
            site = {"updates": updates, "model": {"timeout_s": _PATIENT_S}}
            gateways[name] = running.enter_context(
                running_gateway(folder, packs, wait=False, **site)
            )
        yield [Site(name, g, _healthy_pack(f"{name}-rack", scope)) for name, g in gateways.items()]
