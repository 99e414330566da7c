"""7.10.2.7, as to the models: they only advise, and may hang, crash or err at no cost in safety."""

import math
import time
from collections.abc import Iterator

from packwatch.conformance.checks import Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.trials.gateway import START_PATIENCE_S, Gateway, Line
from packwatch.conformance.trials.links import safety_check
from packwatch.conformance.trials.packs import Script
from packwatch.conformance.trials.rig import Rig, logged
from packwatch.conformance.trials.spoiling import spoil_fault_model
from packwatch.conformance.trials.strategy import (
    ACTIONS,
    DERATE,
    STOP,
    charging_after_overvoltage,
)
from packwatch.monitor.advice import DEGREES

FALLBACK = Bound("≤", 500, "ms")  # 6.7.2.7 d


def advisory_checks(rig: Rig) -> Iterator[Check]:
    status = rig.after_a_week("severe")
    rig.gateway.first(device_id="severe", source="model", state="raised")
    warnings = rig.gateway.found(source="model", state="raised")
    graded = [
        line
        for line in warnings
        if line.get("grade") in DEGREES and 0 <= (line.get("confidence") or math.nan) <= 1
    ]
    check = safety_check("warnings_graded", _("Warnings that carry a confidence and a grade"))
    yield check.within(Bound("=", max(len(warnings), 1)), len(graded))

    estimates = status["estimates"]
    bounded = [
        name
        for name in ("soc", "soh")
        if estimates.get(f"{name}_low_pct", math.nan)
        <= estimates.get(f"{name}_pct", math.nan)
        <= estimates.get(f"{name}_high_pct", math.nan)
    ]
    check = safety_check("estimates_graded", _("SOC and SOH carry intervals and a health grade"))
    yield check.holds(len(bounded) == 2 and status["grades"]["life_grade"])

    yield safety_check("model_never_stops", _("The command on a severe prediction alone")).equals(
        DERATE,
        ACTIONS[status["action"]],
        _("The advice is to shut down, but only a threshold or a person may stop the pack."),
    )


def _in_time(gateway: Gateway, check: Check, began_s: float, line: Line | None) -> Check:
    """The time is taken outside the service, from the cause until its event has been read."""
    if line is None:
        return check.within(FALLBACK, None).failed(_("The service never reported it."))
    check = check.within(FALLBACK, 1000 * (line["seen_s"] - began_s)).quoting(*logged(line))
    if not gateway.has_logged(line):
        return check.failed(_("The service reported it, but its log on disk lacks the event."))
    return check.noting(_("The event is in the log on disk."))


def _fallback(
    gateway: Gateway, script: Script, name: str, titles: tuple[Phrase, Phrase], how: str
) -> Iterator[Check]:
    process, mark = gateway.model_process(), len(gateway.lines)
    began_s = time.monotonic()
    process.suspend() if how == "suspend" else process.kill()
    command = charging_after_overvoltage(gateway, script)
    fallback = gateway.first(mark, kind="model_fallback", state="raised")
    yield _in_time(gateway, safety_check(f"{name}_fallback_ms", titles[0]), began_s, fallback)
    yield safety_check(f"{name}_protection", titles[1]).equals(STOP, command)


def hung_model(gateway: Gateway, script: Script) -> Iterator[Check]:
    """The gateway has the default timeout."""
    _recovers(gateway, script)
    titles = _("Hung model: time to fall back"), _("Hung model: the command on overvoltage")
    yield from _fallback(gateway, script, "hung_model", titles, "suspend")


def _recovers(gateway: Gateway, script: Script) -> bool:
    def starting() -> bool:
        return any(child.is_running() for child in gateway.children())

    def running() -> bool:
        return bool(gateway.status()["models"]["pid"])

    gateway.wait(starting)
    gateway.wait(lambda: running() or not starting(), START_PATIENCE_S)
    if not (running() and gateway.feed(script.held(1))):
        return False
    return bool(gateway.wait(lambda: gateway.pack(script.device_id)["predicting"]))


def crashed_and_erring_model(rig: Rig) -> Iterator[Check]:
    """It leaves the rig with a spoilt bundle, which the process after the crash loads."""
    gateway, script = rig.gateway, rig.script("severe")
    rig.after_a_week("severe")
    rig.after_a_week("moderate")
    if has_fault_model := "faults" in rig.manifest.tasks:
        spoil_fault_model(rig.bundle)
    titles = _("Crashed model: time to fall back"), _("Crashed model: the command on overvoltage")
    yield from _fallback(gateway, script, "crashed_model", titles, "kill")
    check = safety_check("model_restarts", _("Crashed model: it predicts again unaided"))
    yield check.holds(_recovers(gateway, script))

    check = safety_check("inference_error_ms", _("Inference error: time to fall back"))
    if not has_fault_model:
        yield check.skipped(_("The bundle has no fault model to spoil."), FALLBACK)
        return
    mark = len(gateway.lines)
    # Another pack, as the model may have erred on the first while it was catching up.
    began_s = gateway.send(rig.script("moderate").hours(1))
    failure = gateway.first(mark, kind="model_failure", device_id="moderate")
    check = check.noting(_("A copy of the fault model was made to answer NaN."))
    yield _in_time(gateway, check, began_s, failure)
