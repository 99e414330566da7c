"""The gate's verdict as a table, for the terminal and for CI."""

from packwatch.evaluation.verdict import Check, Verdict

HEADINGS = ("Check", "Source", "Value", "90 % interval", "Baseline", "Devices", "Limit", "Outcome")


def short_number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def check_cells(check: Check) -> tuple[str, ...]:
    figure = check.figure
    return (
        check.name,
        check.source or "",
        short_number(check.measured),
        f"{short_number(figure.low)} to {short_number(figure.high)}"
        if figure and figure.low is not None
        else "",
        ", ".join(short_number(value) for value in figure.baselines.values()) if figure else "",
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
