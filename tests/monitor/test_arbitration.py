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
    actions, [warning] = decide([], [event(1, "model", "stop")])
    assert actions == ["monitor", "derate", "derate", "derate"]
    assert warning.action == "derate"


def test_a_model_cannot_clear_a_threshold():
    predictive = [event(0, "model", "monitor"), event(2, "model", "monitor", "cleared")]
    actions, events = decide([event(1, "threshold", "stop")], predictive)
    assert actions == ["monitor", "stop", "stop", "stop"]
    assert "conflict" not in [each.kind for each in events]


def test_a_stop_that_no_model_foresaw_prevails_and_is_reported():
    protective = [event(1, "threshold", "stop"), event(3, "threshold", "stop", "cleared")]
    actions, events = decide(protective, [])
    assert actions == ["monitor", "stop", "stop", "monitor"]
    assert [(each.source, each.kind) for each in events][1] == ("system", "conflict")


def test_advice_puts_the_most_urgent_first():
    advice = advise([event(0, "model", "monitor"), event(0, "threshold", "stop")], "low_capacity")
    assert [each.degree for each in advice] == ["severe", "moderate", "mild"]
    assert advise([], "new") == []


def test_grades_change_at_the_limits_of_the_standard():
    assert SOC_ZONES.codes(np.array([5, 5.1, 20, 95, 100])).tolist() == [0, 1, 2, 3, 3]
    assert LIFE_GRADES.codes(np.array([60, 79.9, 80, 95, np.nan])).tolist() == [0, 1, 2, 3, -1]
