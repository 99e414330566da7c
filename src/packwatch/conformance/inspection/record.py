"""6.7.1: each pack's last findings against their limits, and whether it is overdue."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.inspection.form import Inspection, read_form
from packwatch.conformance.inspection.probes import SPREAD, probe_check
from packwatch.conformance.phrase import Phrase, _
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.logs import TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.tables.format import TableFormat

CLAUSE = f"{TJES} 6.7.1"
_DAYS = _("days")
_DAYS_LOOKED_BACK, _MONTHS_LOOKED_BACK = 30, 12
_MOST_DATES_SHOWN = 10
_FINDINGS: dict[str, tuple[Phrase, Bound | None]] = {
    "terminals_ok": (_("Sampling terminals are tight and free of corrosion"), None),
    "wiring_mohm": (_("Resistance of the sampling wiring"), Bound("≤", 5, "mΩ")),
    "shunt_rise_c": (_("Temperature rise of the current shunt"), Bound("≤", 20, "°C")),
    "probes_attached": (_("Temperature probes are well attached"), None),
    "probe_spread_c": (_("Difference between neighbouring probes at rest"), SPREAD),
    "lamps_ok": (_("The main board's lamps are as they should be"), None),
    "balancer_quiet": (_("The balancer makes no unusual noise"), None),
    "balancer_rise_c": (_("Temperature rise of the balancer"), Bound("≤", 30, "°C")),
    "status_ok": (_("The status code is normal"), None),
}


@dataclass(frozen=True)
class Records:
    """What the user brings from the site."""

    as_of: date
    form: Path | None = None
    telemetry: Sequence[Path] = ()
    pack: PackDescription = PackDescription()  # noqa: RUF009
    skip_bad_rows: bool = False


def _cited(inspection: Inspection) -> Phrase:
    place = {"day": inspection.day.isoformat(), "row": inspection.row}
    if not inspection.inspector:
        return _("Row {row} of the form, {day}.", **place)
    return _("Row {row} of the form, {day}, by {who}.", who=inspection.inspector, **place)


def _finding(device_id: str, name: str, inspections: list[Inspection]) -> Check:
    """The latest entry counts, so a repair ends a failure, and an empty field does not."""
    title, bound = _FINDINGS[name]
    check = Check(CLAUSE, name, title, "form", device_id)
    entry = next((each for each in reversed(inspections) if name in each.findings), None)
    if entry is None:
        return check.skipped(_("The form has no entry for it."), bound)
    value = entry.findings[name]
    check = (
        check.within(bound, value, _cited(entry)) if bound else check.holds(value, _cited(entry))
    )
    if name == "status_ok" and entry.status_code:
        check = check.noting(_("The code was {code}.", code=entry.status_code))
    if check.outcome == "fail":
        return check.noting(entry.notes) if entry.notes else check
    due_kinds = ("daily", "monthly") if name == "status_ok" else ("monthly",)
    if any(each.kind in due_kinds and each.day > entry.day for each in inspections):
        blank = Check(CLAUSE, name, title, "form", device_id, evidence=check.evidence)
        return blank.skipped(
            _("The last inspection left it empty; only an older one has it."), bound
        )
    return check


def _since_last(check: Check, days: list[date], as_of: date, allowed_days: int) -> Check:
    bound = Bound("≤", allowed_days, _DAYS)
    if not days:
        return check.within(bound, None).failed(_("Overdue: the form records none."))
    check = check.within(
        bound, (as_of - days[-1]).days, _("The last was on {day}.", day=str(days[-1]))
    )
    due = days[-1] + timedelta(allowed_days)
    return check.failed(_("Overdue: it was due on {day}.", day=str(due))) if as_of > due else check


def _missed(check: Check, expected: list[str], done: set[str]) -> Check:
    if not expected:
        return check.skipped(_("The form does not reach back that far."), Bound("=", 0))
    missed = [each for each in expected if each not in done]
    check = check.within(Bound("=", 0), len(missed), _("Judged from {day} on.", day=expected[0]))
    listed = ", ".join(missed[:_MOST_DATES_SHOWN]) + ", …" * (len(missed) > _MOST_DATES_SHOWN)
    return check.failed(_("Missed: {dates}", dates=listed)) if missed else check


def _month(day: date, back: int = 0) -> str:
    year, month = divmod(12 * day.year + day.month - 1 - back, 12)
    return f"{year}-{month + 1:02}"


def _schedule(device_id: str, inspections: list[Inspection], as_of: date) -> Iterator[Check]:
    """A visit stands for that day's remote check too. Today and this month are not over yet."""

    def check(name: str, title: Phrase) -> Check:
        return Check(CLAUSE, name, title, "form", device_id)

    days = [each.day for each in inspections]
    visits = [each.day for each in inspections if each.kind == "monthly"]
    yield _since_last(check("daily_overdue", _("Time since the last daily check")), days, as_of, 1)
    title = _("Time since the last monthly inspection")
    yield _since_last(check("monthly_overdue", title), visits, as_of, 31)
    if not days:
        return
    recent = [as_of - timedelta(back) for back in range(_DAYS_LOOKED_BACK, 0, -1)]
    yield _missed(
        check("days_missed", _("Days without a check, of the last 30")),
        [str(day) for day in recent if day >= days[0]],
        set(map(str, days)),
    )
    # A form that begins in the middle of a month cannot show a visit before that.
    first = _month(days[0], back=0 if days[0].day == 1 or days[0] in visits else -1)
    months = [_month(as_of, back) for back in range(_MONTHS_LOOKED_BACK, 0, -1)]
    yield _missed(
        check("months_missed", _("Months without an inspection, of the last 12")),
        [month for month in months if month >= first],
        set(map(_month, visits)),
    )


def _probe_checks(records: Records) -> dict[str, Check]:
    if not records.telemetry:
        return {}
    pack = records.pack
    if pack.capacity_ah is None:
        cause = "the nameplate capacity is needed to tell rest from load"
        raise InputError(
            "--telemetry", cause, "Pass --capacity-ah, or a --pack file with capacity_ah"
        )
    checks = {}
    with open_logs(records.telemetry, pack, skip_bad_rows=records.skip_bad_rows) as logs:
        for log in logs:
            if not isinstance(log, TelemetryLog):
                cause = "it is a cycle table, which has no probes"
                raise InputError(f"device {quoted(log.device_id)}", cause, "Give its telemetry")
            checks[log.device_id] = probe_check(log, pack.capacity_ah, pack.cells_per_module)
    return checks


def inspection_checks(records: Records) -> Iterator[Check]:
    by_device: dict[str, list[Inspection]] = defaultdict(list)
    if records.form:
        settings = TableFormat(date_order=records.pack.date_order, timezone=records.pack.timezone)
        # The site's day may have begun before this machine's.
        for each in read_form(
            records.form, max(date.today(), records.as_of) + timedelta(1), settings
        ):
            if each.day <= records.as_of:
                by_device[each.device_id].append(each)
    probes = _probe_checks(records)
    whole = Check(CLAUSE, "inspection_form", _("Inspections on site and remote checks"), "form")
    if not records.form:
        yield whole.skipped(_("No form was given. Pass one with --inspections."))
    elif not by_device:
        yield whole.failed(_("Overdue: the form records none."))
    if not probes:
        check = Check(CLAUSE, "probe_spread_c", _FINDINGS["probe_spread_c"][0], "telemetry")
        yield check.skipped(_("No log was given. Pass one with --telemetry."), SPREAD)
    for device_id in sorted({*by_device, *probes}):
        inspections = by_device[device_id]
        if records.form:
            yield from _schedule(device_id, inspections, records.as_of)
        for name in _FINDINGS if inspections else ():
            check = _finding(device_id, name, inspections)
            if not (
                name == "probe_spread_c" and device_id in probes and check.outcome == "not_run"
            ):
                yield check
        if device_id in probes:
            yield probes[device_id]
