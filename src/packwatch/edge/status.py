"""The service's state at one moment, for the health endpoint, metrics, SCADA and people."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.files import plain
from packwatch.edge.runtime import Runtime, Watch
from packwatch.monitor.advice import advise
from packwatch.monitor.grades import LIFE_GRADES, SOC_ZONES, Scale
from packwatch.protection.wording import STALE_DATA
from packwatch.telemetry.schema import Samples

Status = dict[str, Any]


def _measured(sample: Samples) -> dict[str, float]:
    def extremes(values: Floats, low: str, high: str) -> dict[str, float]:
        picks = {low: np.fmin, high: np.fmax}
        return {name: pick.reduce(values[0], initial=np.nan) for name, pick in picks.items()}

    pack_v = sample.pack_voltage_v[0]
    return {
        "current_a": sample.current_a[0],
        "pack_voltage_v": sample.cell_v.sum() if np.isnan(pack_v) else pack_v,
        **extremes(sample.cell_v, "lowest_cell_v", "highest_cell_v"),
        **extremes(sample.temp_c, "coldest_c", "hottest_c"),
    }


def _grade(scale: Scale, value_pct: float | None) -> str | None:
    return None if value_pct is None else scale.names[scale.codes(np.array([value_pct]))[0]]


def _pack_status(runtime: Runtime, watch: Watch) -> Status:
    guard, device_id = watch.guard, watch.guard.settings.device_id
    incidents = guard.arbiter.open_incidents
    sample = None if any(event.kind == STALE_DATA for event in incidents) else guard.latest
    fallen_back = any(("model_fallback", who) in runtime.conditions for who in (None, device_id))
    # An old value would pass for a present one, so none is shown.
    estimates = {} if sample is None or fallen_back else watch.estimates
    life_grade = _grade(LIFE_GRADES, estimates.get("soh_pct"))
    counters = asdict(guard.counters)
    del counters["charging"], counters["last_ns"]
    return {
        "device_id": device_id,
        "fresh": sample is not None,
        "sample_age_s": None if guard.latest is None else time.monotonic() - guard.heard_s,
        "predicting": bool(estimates),
        "action": watch.command.action,
        **asdict(watch.command),
        "latched": any(event.details["latched"] for event in guard.protection.open_incidents),
        "measured": {} if sample is None else _measured(sample),
        "estimates": estimates,
        "grades": {
            **guard.protection.grades(),
            "soc_zone": _grade(SOC_ZONES, estimates.get("soc_pct")),
            "life_grade": life_grade,
        },
        "incidents": [
            {key: getattr(event, key) for key in ("source", "kind", "action", "cell", "evidence")}
            for event in incidents
        ],
        "advice": [asdict(each) for each in advise(incidents, life_grade)],
        "inactive_rules": guard.protection.inactive_rules(),
        "counters": {**counters, "failed_polls": watch.misses},
    }


def pack_status(runtime: Runtime, device_id: str) -> Status:
    with runtime.lock:
        status = _pack_status(runtime, runtime.watches[device_id])
    content: Status = plain(status)
    return content


def site_status(runtime: Runtime) -> Status:
    """`health` is `blind` if any pack has no fresh sample, and `degraded` with any trouble."""
    packs = [pack_status(runtime, device_id) for device_id in runtime.watches]
    with runtime.lock:
        troubles = [
            {"kind": kind, "subject": subject, "evidence": event.evidence}
            for (kind, subject), event in runtime.conditions.items()
        ]
    health = "degraded" if troubles else "ok"
    return {
        "format_version": 1,
        "health": health if all(pack["fresh"] for pack in packs) else "blind",
        "troubles": troubles,
        "models": runtime.models and asdict(runtime.models.figures),
        "packs": packs,
    }
