"""7.10.2.6: advice in three degrees, and thresholds that win a conflict."""

from collections.abc import Iterator

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.trials.gateway import Gateway
from packwatch.conformance.trials.packs import FAULTY_CELL, OVERVOLTAGE, Script
from packwatch.conformance.trials.rig import ADDED_PCT, FAULTY_DAYS, Rig, logged

NONE, STOP, DERATE = _("none"), _("stop"), _("derate")
ACTIONS = {"monitor": _("monitor"), "derate": DERATE, "stop": STOP}
_DEGREES = {
    "healthy": (_("Advice for a healthy pack"), NONE),
    "mild": (_("Advice for mild degradation"), _("mild")),
    "moderate": (_("Advice for moderate degradation"), _("moderate")),
    "severe": (_("Advice for severe degradation"), _("severe")),
}


def _check(name: str, title: Phrase) -> Check:
    return Check(f"{TJES} 7.10.2.6", name, title, "simulated")


def charging_after_overvoltage(gateway: Gateway, script: Script) -> Phrase:
    """What the service commands for charging once a cell has read 3.7 V twice."""
    mark, device_id = len(gateway.lines), script.device_id
    gateway.send(script.held(**OVERVOLTAGE))
    stopped = gateway.first(mark, type="command", device_id=device_id, charge="stop")
    if stopped and gateway.first(mark, source="threshold", device_id=device_id, action="stop"):
        return STOP
    commands = gateway.found(type="command", device_id=device_id)
    standing = ACTIONS[commands[-1]["charge"]] if commands else NONE
    return _("stop, but for another cause") if standing == STOP else standing


def _degree(rig: Rig, device_id: str) -> Check:
    title, expected = _DEGREES[device_id]
    advice = [each for each in rig.after_a_week(device_id)["advice"] if each["action"]]
    scenario = _(
        "The ohmic resistance of cell {cell} rose by {added} %, {days} days before.",
        cell=FAULTY_CELL,
        added=ADDED_PCT[device_id],
        days=FAULTY_DAYS,
    )
    observed = _DEGREES[advice[0]["degree"]][1] if advice else NONE
    check = _check(f"advice_{device_id}", title).equals(expected, observed)
    check = check.quoting(*(f"{each['finding']} {each['action']}" for each in advice))
    return check.noting(scenario) if ADDED_PCT[device_id] else check


def _conflict(rig: Rig) -> Iterator[Check]:
    gateway, mark = rig.gateway, len(rig.gateway.lines)
    yield _check("threshold_prevails", _("In a conflict, the command for charging")).equals(
        STOP,
        charging_after_overvoltage(gateway, rig.script("healthy")),
        _("A cell of the healthy pack read 3.7 V, while the models saw nothing wrong."),
    )
    conflict = gateway.first(mark, kind="conflict", device_id="healthy")
    sent = conflict and gateway.wait(
        lambda: any(record["id"] == conflict["id"] for record in rig.receiver.records)
    )
    check = _check("conflict_reported", _("The conflict is reported over the uplink"))
    yield check.holds(sent).quoting(*logged(conflict))


def _in_parallel(rig: Rig) -> Check:
    charging_after_overvoltage(rig.gateway, rig.script("mild"))
    incidents = rig.gateway.pack("mild")["incidents"]
    check = _check("strategies_in_parallel", _("Strategies with an incident open at once"))
    return check.within(
        Bound("=", 2),
        len({each["source"] for each in incidents} & {"threshold", "model"}),
        _("A cell of the mildly degraded pack read 3.7 V."),
    ).quoting(*logged(*incidents))


def strategy_checks(rig: Rig) -> Iterator[Check]:
    for device_id in _DEGREES:
        yield _degree(rig, device_id)
    yield from _conflict(rig)
    yield _in_parallel(rig)
