"""With this folder on PYTHONPATH, `packwatch edge run` breaks each rule that the trials test."""

import sys
import time
from contextlib import suppress
from dataclasses import replace


def wrap(owner, name):
    def install(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *given, **named: wrapper(original, *given, **named))

    return install


def break_decisions():
    from packwatch.edge import runtime, status
    from packwatch.monitor import arbitration
    from packwatch.monitor.advice import Advice
    from packwatch.protection.thresholds import Protection

    Protection.update = Protection.silence = lambda *given: []
    wrong = {"mild": "moderate", "moderate": "severe", "severe": "mild"}

    @wrap(status, "advise")
    def muddle(advise, *given):
        advice = [replace(each, degree=wrong[each.degree]) for each in advise(*given)]
        return advice or [Advice("mild", "Nothing.", "Worry.")]

    @wrap(arbitration, "_as_advice")
    def obey_the_model(as_advice, event):
        return replace(event, action="stop") if event.details["grade"] == "severe" else event

    @wrap(runtime, "event_record")
    def forget_confidence(record, *given):
        return record(*given) | {"confidence": None}


def break_models():
    from packwatch.edge.models.host import ModelHost
    from packwatch.edge.models.process import ModelProcess

    @wrap(ModelProcess, "ask")
    def answer_badly(ask, process, request, *given):
        answer = ask(process, request, *given)
        if request.device_id == "rack" and len(request.samples) == 1:
            time.sleep(0.4)
        for name in ("fault_probability", "soc_low_pct"):
            answer.estimates.pop(name, None)
        return replace(answer, events=[]) if request.device_id == "offline" else answer

    @wrap(ModelHost, "_fall_back")
    def late_and_for_good(fall_back, host, *given, **named):
        time.sleep(0.55)
        fall_back(host, *given, **named)
        host._stopping.set()


def break_records():
    from packwatch.edge import service
    from packwatch.edge.store.database import Database

    Database.add_samples = lambda *given: None

    @wrap(service, "post_records")
    def send_and_forget(post, *given, **named):
        with suppress(OSError):
            post(*given, **named)


if {"edge", "run"} <= set(sys.orig_argv):
    break_decisions()
    break_models()
    break_records()
