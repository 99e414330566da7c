"""The gate's verdict as a table, for the terminal and for a page."""

from packwatch.evaluation.verdict import Check, Verdict
from packwatch.report.pages import render

HEADINGS = ("Check", "Source", "Value", "90 % interval", "Baseline", "Devices", "Limit", "Outcome")


def _short(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def check_cells(check: Check) -> tuple[str, ...]:
    figure = check.figure
    return (
        check.name,
        check.source or "",
        _short(check.measured),
        f"{_short(figure.low)} to {_short(figure.high)}"
        if figure and figure.low is not None
        else "",
        ", ".join(_short(value) for value in figure.baselines.values()) if figure else "",
        str(figure.devices) if figure else "",
        check.limit or "",
        check.outcome,
    )


def headline(verdict: Verdict) -> str:
    if not verdict.passed:
        return "Gate: FAIL"
    return (
        f"Gate: PASS, with {', '.join(verdict.waivers)} waived" if verdict.waivers else "Gate: PASS"
    )


def remarks(verdict: Verdict) -> list[str]:
    return [
        ", ".join(filter(None, (check.name, check.source, check.outcome))) + f": {check.reason}"
        for check in verdict.checks
        if check.reason
    ]


def verdict_page(name: str, verdict: Verdict) -> str:
    return render(
        "verdict.html",
        name=name,
        verdict=verdict,
        headline=headline(verdict),
        remarks=remarks(verdict),
        headings=HEADINGS,
        rows=[check_cells(check) for check in verdict.checks],
    )
