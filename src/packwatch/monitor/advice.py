"""Maintenance advice in the three degrees of T/JES 013 6.7.2.6 c."""

from dataclasses import dataclass
from typing import Literal

from packwatch.core.events import Event

Degree = Literal["severe", "moderate", "mild"]
DEGREES: tuple[Degree, ...] = ("severe", "moderate", "mild")


@dataclass(frozen=True)
class Advice:
    degree: Degree
    finding: str
    action: str


DEGREE_OF_ACTION: dict[str, Degree] = {"stop": "severe", "derate": "moderate", "monitor": "mild"}
_BY_LIFE_GRADE: dict[str, tuple[Degree, str]] = {
    "low_capacity": ("moderate", "Run it between 30 and 80 % SOC, and plan its replacement."),
    "replace": ("severe", "Confirm with a capacity test, then switch to a spare and replace it."),
}


def _about(incident: Event) -> Advice:
    # A model's severe finding still asks only to derate, so its own grade comes first.
    degree: Degree = incident.details.get("grade", DEGREE_OF_ACTION[incident.action])
    action = incident.advice.removeprefix(f"{degree.capitalize()}: ")
    return Advice(degree, incident.evidence, action[:1].upper() + action[1:])


def advise(open_incidents: list[Event], life_grade: str | None) -> list[Advice]:
    """Most urgent first; empty when nothing needs doing."""
    advice = [_about(incident) for incident in open_incidents]
    if life_grade in _BY_LIFE_GRADE:
        degree, action = _BY_LIFE_GRADE[life_grade]
        advice.append(Advice(degree, "Capacity is below 80 % of the nameplate.", action))
    return sorted(advice, key=lambda each: DEGREES.index(each.degree))
