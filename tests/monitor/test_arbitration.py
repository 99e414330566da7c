from dataclasses import replace

import numpy as np

from packwatch.core.events import ACTIONS, Event
from packwatch.monitor.advice import advise
from packwatch.monitor.arbitration import Arbiter
from packwatch.monitor.grades import LIFE_GRADES, SOC_ZONES


def event(time_ns, source, action, state="raised"):
    text = {"kind": "k", "evidence": "e", "advice": "a", "incident": "same"}
    return Event(time_ns=time_ns, source=source, action=action, state=state, **text)


def decide(protective, predictive):
    levels, events = Arbiter().decide(np.arange(4), protective, predictive)
    return [ACTIONS[level] for level in levels], events


def test_a_model_alone_never_stops_the_pack():
    actions, [warning, _] = decide([], [event(1, "model", "stop")])
    assert actions == ["monitor", "derate", "derate", "derate"]
    assert warning.action == "derate"


def test_a_model_cannot_clear_a_threshold():
    predictive = [event(0, "model", "monitor"), event(2, "model", "monitor", "cleared")]
    actions, events = decide([event(1, "threshold", "stop")], predictive)
    assert actions == ["monitor", "stop", "stop", "stop"]
    assert not [each for each in events if each.kind == "conflict" and each.time_ns == 1]


def test_a_stop_that_no_model_foresaw_prevails_and_is_reported():
    protective = [event(1, "threshold", "stop"), event(3, "threshold", "stop", "cleared")]
    actions, events = decide(protective, [])
    assert actions == ["monitor", "stop", "stop", "monitor"]
    assert [(each.source, each.kind) for each in events][1] == ("system", "conflict")


def test_advice_puts_the_most_urgent_first():
    advice = advise([event(0, "model", "monitor"), event(0, "threshold", "stop")], "low_capacity")
    assert [each.degree for each in advice] == ["severe", "moderate", "mild"]
    assert advise([], "new") == []


def test_a_severe_prediction_is_advised_as_severe_though_it_only_derates():
    warning = replace(
        event(0, "model", "derate"), advice="Severe: go.", details={"grade": "severe"}
    )
    [advice] = advise([warning], None)
    assert (advice.degree, advice.action) == ("severe", "Go.")


def test_grades_change_at_the_limits_of_the_standard():
    assert SOC_ZONES.codes(np.array([5, 5.1, 20, 95, 100])).tolist() == [0, 1, 2, 3, 3]
    assert LIFE_GRADES.codes(np.array([60, 79.9, 80, 95, np.nan])).tolist() == [0, 1, 2, 3, -1]


def conflicts(protective, predictive):
    return [each.evidence for each in decide(protective, predictive)[1] if each.kind == "conflict"]


def test_a_model_that_asks_for_a_stop_is_a_conflict_and_carries_a_grade():
    assert "asked to stop" in conflicts([], [event(1, "model", "stop")])[0]
    assert decide([], [event(1, "model", "stop")])[1][0].details == {"grade": "severe"}


def test_a_model_that_sees_no_more_fault_in_a_stopped_pack_is_a_conflict():
    predictive = [event(0, "model", "monitor"), event(2, "model", "monitor", "cleared")]
    [conflict] = conflicts([event(1, "threshold", "stop")], predictive)
    assert "withdrew" in conflict


def test_a_prediction_cannot_pass_for_a_threshold():
    forged = [event(2, "threshold", "stop", "cleared")]
    assert decide([event(1, "threshold", "stop")], forged)[0][-1] == "stop"


def test_a_stop_bars_only_its_direction():
    arbiter = Arbiter()
    stop = replace(event(0, "threshold", "stop"), details={"bars": "charge"})
    arbiter.decide(np.arange(1), [stop], [event(0, "model", "derate")])
    assert (arbiter.action_for("charge"), arbiter.action_for("discharge")) == ("stop", "derate")
