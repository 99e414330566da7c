"""The gate's verdict as a table, for the terminal and for CI."""

from packwatch.evaluation.verdict import Check, Verdict

HEADINGS = ("Check", "Source", "Value", "90 % interval", "Baseline", "Devices", "Limit", "Outcome")


def short_number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def measured_text(check: Check) -> str:
    """A value that only just misses its limit must not be rounded into meeting it."""
    text, value = short_number(check.measured), check.measured
    if value is None or check.limit is None:
        return text
    sign, _, bound = check.limit.partition(" ")

    def meets(number: float) -> bool:
        return number <= float(bound) if sign == "≤" else number >= float(bound)

    texts = (text, *(f"{value:.{digits}g}" for digits in range(4, 18)))
    return next(each for each in texts if meets(float(each)) == meets(value))


def check_cells(check: Check) -> tuple[str, ...]:
    figure = check.figure
    return (
        check.name,
        check.source or "",
        measured_text(check),
        f"{short_number(figure.low)} to {short_number(figure.high)}"
        if figure and figure.low is not None and figure.high is not None
        else "",
        ", ".join(filter(None, map(short_number, figure.baselines.values()))) if figure else "",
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
