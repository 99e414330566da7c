"""One row of the self-assessment, and the ways in which it gets its outcome."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from packwatch.conformance.phrase import Phrase, _
from packwatch.datasets.device import Source

Outcome = Literal["pass", "fail", "not_run"]
Origin = Source | Literal["form", "telemetry"]

TJES = "T/JES 013"
YES, NO = _("yes"), _("no")
_RELATIONS = {"≤": operator.le, "<": operator.lt, "≥": operator.ge, "=": operator.eq}


class TrialError(Exception):
    """The subject broke down, so that its test could not be finished."""

    def __init__(self, cause: Phrase) -> None:
        super().__init__(cause)
        self.cause = cause


class Bound(NamedTuple):
    relation: Literal["≤", "<", "≥", "="]
    value: float
    unit: str = ""
    excellent: float | None = None

    def __str__(self) -> str:
        return f"{self.relation} {self.value:g}"

    def met_by(self, value: float) -> bool:
        return bool(_RELATIONS[self.relation](value, self.value))

    def excelled_by(self, value: float) -> bool:
        return self.excellent is not None and self._replace(value=self.excellent).met_by(value)


@dataclass(frozen=True)
class Check:
    """It has not been run until one of the methods gives it an outcome."""

    clause: str
    name: str
    title: Phrase
    source: Origin | None = None
    device_id: str | None = None
    outcome: Outcome = "not_run"
    measured: float | str | None = None
    limit: str | None = None
    unit: str = ""
    excellent: bool = False
    reason: str | None = None
    waiver: str | None = None  # the gate's, which changes no outcome here
    evidence: tuple[str, ...] = ()
    log: tuple[str, ...] = ()  # what the subject itself wrote

    def within(self, bound: Bound, measured: float | None, *evidence: str) -> Self:
        """What should have had a value fails without one."""
        check = replace(self, limit=str(bound), unit=bound.unit).noting(*evidence)
        if measured is None or not math.isfinite(measured):
            return check.failed(_("It gave no value."))
        return replace(
            check,
            outcome="pass" if bound.met_by(measured) else "fail",
            measured=measured if isinstance(measured, int) else float(measured),
            excellent=bound.excelled_by(measured),
        )

    def equals(self, expected: str, observed: str, *evidence: str) -> Self:
        outcome: Outcome = "pass" if observed == expected else "fail"
        return replace(self, outcome=outcome, measured=observed, limit=expected).noting(*evidence)

    def holds(self, fact: object, *evidence: str) -> Self:
        return self.equals(YES, YES if fact else NO, *evidence)

    def failed(self, reason: str) -> Self:
        return replace(self, outcome="fail", excellent=False, reason=reason)

    def skipped(self, reason: str, bound: Bound | None = None) -> Self:
        limit, unit = (str(bound), bound.unit) if bound else (None, "")
        return replace(self, outcome="not_run", reason=reason, limit=limit, unit=unit)

    def noting(self, *evidence: str) -> Self:
        return replace(self, evidence=(*self.evidence, *evidence))

    def quoting(self, *log: str) -> Self:
        return replace(self, log=(*self.log, *log))
