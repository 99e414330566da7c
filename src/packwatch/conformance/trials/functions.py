"""7.10.2.1: the loop from sample to advice, and each kind of prediction."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.trials.packs import FAULTY_CELL, HEALTHY_DAYS, resistance_step, simulated
from packwatch.conformance.trials.rig import Rig
from packwatch.core.arrays import NS_PER_H
from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device
from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.plan import FaultPlan
from packwatch.monitor.monitor import Monitor, Update
from packwatch.prediction.bundle import Bundle
from packwatch.telemetry.schema import Samples

_AGEING = {"days": 150, "ageing_speed": 6.5}
_DEVELOPMENT_DAYS = 8
_OUTPUTS = (
    ("soc_pct", _("SOC is predicted"), "%"),
    ("soh_pct", _("SOH is predicted"), "%"),
    ("temperature_c", _("Temperature is predicted"), "°C"),
    ("rul_cycles", _("RUL is predicted in cycles"), _("cycles")),
    ("rul_days", _("RUL is predicted in time"), _("days")),
    ("rul_kwh", _("RUL is predicted in energy"), "kWh"),
)


def _developing(kind: FaultKind, variant: str, cell: int | None) -> FaultPlan:
    timing = {"onset_day": HEALTHY_DAYS, "days_to_failure": _DEVELOPMENT_DAYS}
    return FaultPlan(kind=kind, variant=variant, cell=cell, severity=1, **timing)


_FAULTS = (
    (_("A step in resistance is warned of"), resistance_step(240)),
    (_("Abnormal heat is warned of"), _developing(FaultKind.TEMPERATURE_ANOMALY, "steady", None)),
    (_("Voltage drift is warned of"), _developing(FaultKind.VOLTAGE_DRIFT, "down", FAULTY_CELL)),
)


def _check(name: str, title: Phrase) -> Check:
    return Check(f"{TJES} 7.10.2.1", name, title, "simulated")


def loop_checks(rig: Rig) -> Iterator[Check]:
    status = rig.after_a_week("moderate")
    estimates = status["estimates"]
    links = (
        (_("Samples are taken in"), status["counters"]["samples"]),
        (_("The state is estimated"), "soc_pct" in estimates),
        (_("The fault probability is predicted"), "fault_probability" in estimates),
        (_("A warning is raised"), any(each["source"] == "model" for each in status["incidents"])),
        (_("Maintenance is advised"), status["advice"]),
    )
    notes = [link if works else _("Missing: {link}", link=link) for link, works in links]
    check = _check("closed_loop", _("Links of the loop that work in the edge service"))
    yield check.within(Bound("=", len(links)), sum(bool(works) for link, works in links), *notes)


def _monitored(device: Device, bundle: Bundle | None) -> Update:
    return Monitor(pack_of(device), None, bundle).update(Samples.from_frame(device.table))


def _last_values(update: Update) -> dict[str, float]:
    last = {name: float(values[-1]) for name, values in update.prediction.columns.items()}
    return last | {"temperature_c": float(update.prediction.temp_forecast_c[-1, 0])}


def _warning(title: Phrase, fault: FaultPlan, device: Device, update: Update) -> Check:
    assert device.info.faults
    (label,) = device.info.faults
    assert label.failure
    onset_ns, failure_ns = (1e9 * moment.timestamp() for moment in (label.onset, label.failure))
    warnings = [
        event
        for event in update.events
        if (event.source, event.state, event.kind) == ("model", "raised", fault.kind)
        and label.cell in (None, event.cell)
        and onset_ns < event.time_ns <= failure_ns
    ]
    check = _check(f"warns_of_{fault.kind}", title).holds(warnings)
    if not warnings:
        return check.failed(_("No warning of this kind came between its onset and the failure."))
    hours = (warnings[0].time_ns - onset_ns) / NS_PER_H
    delay = _("It was named {hours:.0f} h after its onset.", hours=hours)
    return check.noting(delay).quoting(warnings[0].evidence)


def _side_by_side(
    bundle: Bundle, last: dict[str, float], physical: dict[str, float], faulty: list[Update]
) -> Check:
    """A model has run if it changes the answer. One that fails leaves the physical answer."""

    def changes(name: str) -> bool:
        return bool(np.isfinite(last[name]) and last[name] != physical[name])

    solo = [update.prediction.faults.solo_events for update in faulty]
    ran = {
        "soh": changes("soh_pct"),
        "rul": changes("rul_cycles"),
        "faults": any(each["statistical"] and each.get("learned") for each in solo),
    }
    names = {"soh": "SOH", "rul": "RUL", "faults": _("Faults")}
    tasks = bundle.manifest.tasks
    notes = [
        _("{task}: the bundle has no such model, and physics answers alone.", task=names[task])
        if task not in tasks
        else _("{task}: the learned model answered beside the physical one.", task=names[task])
        if works
        else _("{task}: the learned model gave no answer of its own.", task=names[task])
        for task, works in ran.items()
    ]
    check = _check("models_in_parallel", _("Learned models that run beside the physical ones"))
    return check.within(Bound("≥", max(len(tasks), 1)), sum(ran[task] for task in tasks), *notes)


def function_checks(folder: Path) -> Iterator[Check]:
    bundle = Bundle.load(folder)
    ageing = simulated(bundle.manifest.scope, **_AGEING)
    last = _last_values(_monitored(ageing, bundle))
    for name, title, unit in _OUTPUTS:
        check = _check(f"predicts_{name}", title).holds(known := np.isfinite(last[name]))
        value = _("After 150 days of fast ageing: {x:,.1f} {unit}.", x=last[name], unit=unit)
        yield check.noting(value) if known else check
    updates = []
    for title, fault in _FAULTS:
        device = simulated(bundle.manifest.scope, days=fault.least_days, faults=[fault])
        updates.append(_monitored(device, bundle))
        yield _warning(title, fault, device, updates[-1])
    yield _side_by_side(bundle, last, _last_values(_monitored(ageing, None)), updates)
