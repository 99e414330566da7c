"""A whole self-assessment: each section's tests, in turn, so that none disturbs another's times."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, date, datetime

from packwatch.conformance import procedures
from packwatch.conformance.accuracy import accuracy_checks
from packwatch.conformance.checks import Check, Outcome, TrialError
from packwatch.conformance.dataset import dataset_rows
from packwatch.conformance.figures import limit_checks, metric_checks
from packwatch.conformance.inspection.record import Records, inspection_checks
from packwatch.conformance.phrase import _
from packwatch.conformance.sections import BEYOND, NEVER_RUN, SECTIONS, Section
from packwatch.conformance.subject import Subject
from packwatch.conformance.trials import faults, functions, links, strategy, stress, updates
from packwatch.conformance.trials.gateway import Gateway
from packwatch.conformance.trials.packs import Script
from packwatch.conformance.trials.rig import Rig, running_rig
from packwatch.core.errors import InputError
from packwatch.core.text import quoted

Trial = Callable[[], Iterable[Check]]


@dataclass(frozen=True)
class Part:
    section: Section
    checks: list[Check]

    def count(self, outcome: Outcome) -> int:
        return sum(check.outcome == outcome for check in self.checks)

    @property
    def outcome(self) -> Outcome:
        return "fail" if self.count("fail") else "pass" if self.count("pass") else "not_run"


@dataclass(frozen=True)
class Assessment:
    subject: Subject
    started: datetime
    seconds: float
    inspections_as_of: date
    complete: bool  # no section was left out
    parts: list[Part]

    @property
    def checks(self) -> list[Check]:
        return [check for part in self.parts for check in part.checks]

    def count(self, outcome: Outcome) -> int:
        return sum(part.count(outcome) for part in self.parts)


class _Trials:
    """Starts each of the two gateways when it is first needed."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._stack = subject, ExitStack()
        self._rig: Rig | None = None
        self._timed: tuple[Gateway, Script] | None = None

    def rig(self) -> Rig:
        self._rig = self._rig or self._stack.enter_context(running_rig(self._subject.bundle))
        return self._rig

    def timed(self) -> tuple[Gateway, Script]:
        gateway = stress.timed_gateway(self._subject.bundle)
        self._timed = self._timed or self._stack.enter_context(gateway)
        return self._timed

    def of(self, key: str) -> list[Trial]:
        trials: dict[str, list[Trial]] = {
            "7.10.2.1": [
                lambda: functions.loop_checks(self.rig()),
                lambda: functions.function_checks(self._subject.bundle),
            ],
            "7.10.2.4": [lambda: stress.stress_checks(*self.timed())],
            "7.10.2.5": [lambda: updates.bad_update(self._subject)],
            "7.10.2.6": [lambda: strategy.strategy_checks(self.rig())],
            "7.10.2.7": [
                lambda: links.cut_uplink(self.rig()),
                lambda: links.silent_bms(self.rig()),
                lambda: faults.advisory_checks(self.rig()),
                lambda: faults.hung_model(*self.timed()),
                lambda: faults.crashed_and_erring_model(self.rig()),
            ],
        }
        return trials.get(key, [])

    def close(self) -> None:
        self._stack.close()


def _from_records(key: str, subject: Subject) -> Iterator[Check]:
    """What needs no running bundle."""
    match key:
        case "7.10.2.2":
            yield from dataset_rows(subject)
        case "7.10.2.3":
            yield from metric_checks(subject)
        case "7.10.2.4":
            yield from limit_checks(subject)
        case "7.10.2.5":
            yield from updates.record_checks(subject)
        case "6.3":
            yield from accuracy_checks(subject)
        case "38661":
            yield from procedures.drift_checks()
            yield from procedures.recovery_checks()
        case "34131":
            yield from procedures.energy_checks()


def _carried_out(section: Section, subject: Subject, trials: list[Trial]) -> Iterator[Check]:
    whole = Check(section.clause, "trials", _("The tests on running software"))
    if trials and (why := subject.why_no_trials()):
        yield whole.skipped(why) if subject.manifest else whole.failed(why)
        return
    for trial in trials:
        try:
            yield from trial()
        except (TrialError, InputError) as error:
            cause = error.cause if isinstance(error, TrialError) else str(error)
            yield whole.failed(_("They could not be finished. {cause}", cause=cause))
            return


def chosen_sections(keys: Collection[str]) -> set[str]:
    known = [section.key for section in SECTIONS]
    for key in keys:
        if key not in known:
            cause = f"there is no section {quoted(key)}"
            raise InputError("--only", cause, f"Choose from {', '.join(known)}")
    return set(keys or known)


def assess_conformance(
    subject: Subject,
    records: Records,
    only: Collection[str] = (),
    announce: Callable[[Section], None] = lambda section: None,
) -> Assessment:
    started, started_s, chosen = datetime.now(UTC), time.monotonic(), chosen_sections(only)
    # First, so that a slip in the form costs no wait.
    inspections = list(inspection_checks(records)) if "6.7.1" in chosen else []
    parts = []
    with closing(_Trials(subject)) as trials:
        for section in SECTIONS:
            if section.key not in chosen:
                whole = Check(section.clause, "section", section.title)
                checks = [whole.skipped(_("It was left out of this run by --only."))]
            else:
                announce(section)
                checks = [
                    *(inspections if section.key == "6.7.1" else ()),
                    *_from_records(section.key, subject),
                    *_carried_out(section, subject, trials.of(section.key)),
                ]
            parts.append(Part(section, checks))
    parts.append(Part(BEYOND, list(NEVER_RUN)))
    seconds, complete = time.monotonic() - started_s, len(chosen) == len(SECTIONS)
    return Assessment(subject, started, seconds, records.as_of, complete, parts)
