"""7.10.2.3 and 7.10.2.4: the evaluation's figures. The limits are the standard's own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.subject import STALE, Subject, trust_check
from packwatch.evaluation import verdict
from packwatch.evaluation.evidence import Figure
from packwatch.evaluation.figure_checks import figure_checks, waive_absent_rul

POINTS = _("points")
NO_TRUTH = _("No test device has the truth that this figure needs.")


class Row(NamedTuple):
    figure: str
    title: Phrase
    bound: Bound


_LIMITS = (
    Row(
        "soc_p95_off_plateau_points", _("SOC error off the plateau, P95"), Bound("≤", 5, POINTS, 3)
    ),
    Row("soc_p95_on_plateau_points", _("SOC error on the plateau, P95"), Bound("≤", 8, POINTS, 5)),
    Row("soh_mape_pct", _("SOH error, MAPE"), Bound("≤", 8, "%", 5)),
    Row("rul_error_pct_of_life", _("RUL error, as a share of the life"), Bound("≤", 8, "%", 5)),
    Row("recall_pct", _("Recall of faults"), Bound("≥", 90, "%")),
    Row("false_positive_rate_pct", _("False-positive rate"), Bound("≤", 5, "%")),
    Row("lead_time_h", _("Mean lead time of warnings"), Bound("≥", 48, "h")),
)
# The statistical detector would carry a useless learned one past the limits above.
_LEARNED_ALONE = (
    Row("recall_pct.learned_alone", _("Recall, learned model alone"), Bound("≥", 90, "%")),
    Row(
        "false_positive_rate_pct.learned_alone",
        _("False-positive rate, learned model alone"),
        Bound("≤", 5, "%"),
    ),
)


def _regression(task: str, unit: str) -> dict[str, str]:
    return {f"{task}_mae_{unit}": "MAE", f"{task}_rmse_{unit}": "RMSE", f"{task}_mape_pct": "MAPE"}


# The first figure of each says whether a source has the truth for it.
_METRICS: dict[str, tuple[Phrase, dict[str, str]]] = {
    "soc": (_("SOC: MAE, RMSE and MAPE are computed"), _regression("soc", "points")),
    "soh": (_("SOH: MAE, RMSE and MAPE are computed"), _regression("soh", "points")),
    "rul": (_("RUL: MAE, RMSE and MAPE are computed"), _regression("rul", "cycles")),
    "detection": (
        _("Faults: recall, precision, F1 and lead time are computed"),
        {
            "recall_pct": _("Recall"),
            "precision_pct": _("Precision"),
            "f1_pct": "F1",
            "lead_time_h": _("Lead time"),
        },
    ),
    "false_positives": (
        _("Faults: the false-positive rate is computed"),
        {"false_positive_rate_pct": "FPR"},
    ),
}
_UNITS: dict[str, str] = {"points": POINTS, "cycles": _("cycles"), "pct": "%", "h": "h"}


def basis(figure: Figure) -> Phrase:
    counts = _("Test devices: {n}; samples: {samples:,}.", n=figure.devices, samples=figure.samples)
    if figure.low is None or figure.high is None:
        return counts
    return _(
        "{counts} The 90 % interval is {low:.1f} to {high:.1f}.",
        counts=counts,
        low=figure.low,
        high=figure.high,
    )


def figure_rows(subject: Subject, clause: str, row: Row) -> Iterator[Check]:
    check = Check(clause, row.figure, row.title)
    if not (figures := subject.figures(row.figure)):
        yield check.skipped(NO_TRUTH if subject.evidence else STALE, row.bound)
    for figure in figures:
        yield replace(check, source=figure.source).within(row.bound, figure.value, basis(figure))


def metric_checks(subject: Subject) -> Iterator[Check]:
    yield trust_check(subject, "7.10.2.3")
    for task, (title, labels) in _METRICS.items():
        check = Check(f"{TJES} 7.10.2.3", f"{task}_metrics", title)
        bound = Bound("=", len(labels))
        if not (sources := [each.source for each in subject.figures(next(iter(labels)))]):
            yield check.skipped(NO_TRUTH if subject.evidence else STALE, bound)
        for source in sources:
            values = [
                _(
                    "{label}: {value:,.2f} {unit}",
                    label=label,
                    value=figure.value,
                    unit=_UNITS[name.rpartition("_")[2]],
                )
                for name, label in labels.items()
                for figure in subject.figures(name)
                if figure.source == source and figure.value is not None
            ]
            yield replace(check, source=source).within(bound, len(values), *values)


def _beside_the_gate(check: Check, gated: verdict.Check | None) -> Check:
    """The gate can make an outcome worse, as for too few samples, but never better."""
    if check.outcome == "not_run":
        return check
    if gated is None:
        return check.noting(_("The gate's policy does not score this figure on this source."))
    if gated.outcome == "waived":
        return replace(check, waiver=gated.reason)
    if gated.outcome == "fail" and check.outcome == "pass":
        reason = _("It is within the limit, but the gate refuses it: {why}", why=gated.reason)
        return check.failed(reason)
    return check


def limit_checks(subject: Subject) -> Iterator[Check]:
    clause = f"{TJES} 7.10.2.4"
    yield trust_check(subject, "7.10.2.4")
    tasks = subject.manifest.tasks if subject.manifest else []
    judged = figure_checks(subject.evidence.figures, subject.policy) if subject.evidence else ()
    gated = {(c.name, c.source): c for c in waive_absent_rul(judged, tasks, subject.policy)}
    for row in (*_LIMITS, *(_LEARNED_ALONE if "faults" in tasks else ())):
        unscored = [c.source for c in gated.values() if c.name == row.figure and not c.figure]
        for check in figure_rows(subject, clause, row):
            if check.outcome != "not_run" or not unscored:
                key = (check.name, check.source)
                yield _beside_the_gate(check, next((c for k, c in gated.items() if k == key), None))
        for source in unscored:
            missing = Check(clause, row.figure, row.title, source).within(row.bound, None)
            yield _beside_the_gate(missing, gated[row.figure, source])
