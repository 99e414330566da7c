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


def advise(open_incidents: list[Event], life_grade: str | None) -> list[Advice]:
    """Most urgent first; empty when nothing needs doing."""
    advice = [Advice(DEGREE_OF_ACTION[e.action], e.evidence, e.advice) for e in open_incidents]
    if life_grade in _BY_LIFE_GRADE:
        degree, action = _BY_LIFE_GRADE[life_grade]
        advice.append(Advice(degree, "Capacity is below 80 % of the nameplate.", action))
    return sorted(advice, key=lambda each: DEGREES.index(each.degree))
