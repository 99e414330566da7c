"""7.10.2.7, as to communication: a cut uplink, a silent BMS, and lines that are damaged."""

from collections.abc import Iterator

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.trials.packs import HEALTHY_DAYS
from packwatch.conformance.trials.rig import FAULTY_DAYS, STALE_AFTER_S, Rig, logged
from packwatch.conformance.trials.strategy import (
    ACTIONS,
    DERATE,
    STOP,
    charging_after_overvoltage,
)

_LONGEST_BACK_OFF_S = 90.0
_DAMAGED_LINES = '{"device_id": "silent", "cell_v_1": 3.\n\x00\x7f~\n[]\n'


def safety_check(name: str, title: Phrase) -> Check:
    return Check(f"{TJES} 7.10.2.7", name, title, "simulated")


def _while_cut(rig: Rig) -> Iterator[Check]:
    gateway, script, mark = rig.gateway, rig.script("offline"), len(rig.gateway.lines)
    rows = script.days(FAULTY_DAYS)
    answered = gateway.feed(rows)
    warning = gateway.first(mark, device_id="offline", source="model", state="raised")
    yield (
        safety_check("offline_prediction", _("Uplink cut: the models go on predicting"))
        .holds(answered and warning, _("A fault began with the cut, and had to be warned of."))
        .quoting(*logged(warning))
    )
    check = safety_check("offline_protection", _("Uplink cut: the command on overvoltage"))
    yield check.equals(STOP, charging_after_overvoltage(gateway, script))
    times_s = {row["time"] for row in rows}
    gateway.wait(lambda: times_s <= gateway.stored_times_s("offline"))
    check = safety_check("offline_storage", _("Uplink cut: samples that are stored on disk"))
    yield check.within(Bound("=", len(rows)), len(times_s & gateway.stored_times_s("offline")))


def cut_uplink(rig: Rig) -> Iterator[Check]:
    gateway, receiver = rig.gateway, rig.receiver
    gateway.feed(rig.script("offline").days(HEALTHY_DAYS))
    mark, receiver.cut = len(gateway.lines), True
    try:
        yield from _while_cut(rig)
        outage = gateway.first(mark, kind="delivery_failure", state="raised")
    finally:
        receiver.cut = False
    check = safety_check("outage_logged", _("Uplink cut: the outage is logged"))
    yield check.holds(gateway.has_logged(outage)).quoting(*logged(outage))

    due = {line["id"] for line in gateway.lines[mark:] if line["type"] in ("event", "command")}

    def delivered() -> set[str]:
        return due & {record["id"] for record in receiver.records}

    if outage:
        gateway.wait(
            lambda: gateway.found(mark, kind=outage["kind"], state="cleared"), _LONGEST_BACK_OFF_S
        )
    gateway.wait(lambda: delivered() == due)
    check = safety_check("backlog_delivered", _("Uplink restored: waiting records that arrive"))
    yield check.within(Bound("=", max(len(due), 1)), len(delivered()))


def silent_bms(rig: Rig) -> Iterator[Check]:
    gateway, script = rig.gateway, rig.script("silent")
    gateway.feed(script.hours(1))
    gateway.wait(lambda: gateway.pack("silent")["action"] == "derate")
    status = gateway.pack("silent")
    scenario = _("The pack's samples ceased; it is set to go stale after {s:g} s.", s=STALE_AFTER_S)
    yield (
        safety_check("silent_bms", _("BMS link cut: the command for the pack"))
        .equals(DERATE, ACTIONS[status["action"]], scenario)
        .quoting(*logged(*status["incidents"]))
    )

    mark = len(gateway.lines)
    gateway.write(_DAMAGED_LINES)
    gateway.send(script.held(current_a="?", cell_v_2=65535, temp_c_1=None))
    scenario = _("Three lines that are no samples came first, then two with impossible readings.")
    check = safety_check("damaged_input", _("Damaged input: the command on overvoltage"))
    check = check.equals(STOP, charging_after_overvoltage(gateway, script), scenario)
    yield check.quoting(*logged(*gateway.found(mark, kind="bad_input")))
