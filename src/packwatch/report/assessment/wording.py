"""Times, spans and estimates, as the page and the terminal word them."""

from packwatch.report.assessment.incidents import Incident, Json
from packwatch.report.terms import incident_title, term
from packwatch.report.words import Words

_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86400


def clock(iso_time: str) -> str:
    """To the minute, on the clock that it was written by."""
    return iso_time[:16].replace("T", " ")


def duration(_: Words, seconds: float) -> str:
    if seconds >= 2 * _DAY_S:
        return _("{n} days", n=f"{seconds / _DAY_S:,.0f}")
    if seconds >= 2 * _HOUR_S:
        return _("{n} h", n=f"{seconds / _HOUR_S:.0f}")
    if seconds >= 2 * _MINUTE_S:
        return _("{n} min", n=f"{seconds / _MINUTE_S:.0f}")
    return _("{n} s", n=f"{seconds:.3g}")


def interval(_: Words, values: Json, name: str, decimals: int = 0) -> str:
    """Of a column such as `soc_pct`. Empty if it has none."""
    low, high = (values.get(name.replace("_", f"_{end}_")) for end in ("low", "high"))
    if low is None or high is None:
        return ""
    return _("{low} to {high}", low=_.number(low, decimals), high=_.number(high, decimals))


def title(_: Words, incident: Incident) -> str:
    event = incident.event
    return incident_title(_, event["kind"], event["cell"], event.get("probe"))


def unwatched(_: Words, inactive_rules: list[Json]) -> list[str]:
    return list(dict.fromkeys(term(_, rule["kind"]) for rule in inactive_rules))
