"""The quality of a pack's data, as rows of a label and a value."""

from collections.abc import Iterator
from datetime import datetime, tzinfo

import pandas as pd

from packwatch.report.assessment.incidents import Json
from packwatch.report.assessment.wording import clock, duration
from packwatch.report.words import Words

_MOST_COLUMNS = 4
_WELL_COVERED_PCT = 90


def watched_s(quality: Json) -> float:
    """The log's length, less its gaps."""
    span = datetime.fromisoformat(quality["end"]) - datetime.fromisoformat(quality["start"])
    return span.total_seconds() * float(quality["coverage_pct"] or 0) / 100


def watched(_: Words, quality: Json) -> str:
    span = duration(_, watched_s(quality))
    if not 0 < (quality["coverage_pct"] or 0) < _WELL_COVERED_PCT:
        return _("{span} of data", span=span)
    whole = duration(_, watched_s(quality) * 100 / quality["coverage_pct"])
    return _("{span} of data within {whole}", span=span, whole=whole)


def local_clock(iso_time: str, zone: tzinfo | None) -> str:
    moment = pd.Timestamp(iso_time)
    return clock((moment.tz_convert(zone) if zone else moment).isoformat())


def _by_column(_: Words, counts: dict[str, int]) -> str:
    worst = sorted(counts, key=lambda name: -counts[name])[:_MOST_COLUMNS]
    listed = _.listed([f"{name} ({counts[name]:,})" for name in worst])
    if len(counts) > len(worst):
        return _("{listed} and {n} more", listed=listed, n=len(counts) - len(worst))
    return listed


def _of_telemetry(_: Words, quality: Json, zone: tzinfo | None) -> Iterator[tuple[str, str]]:
    start, end = (local_clock(quality[key], zone) for key in ("start", "end"))
    yield _("Log"), _("{low} to {high}", low=start, high=end)
    if quality["period_s"] is not None:
        yield _("Sample period"), duration(_, quality["period_s"])
        yield _("Time covered"), f"{quality['coverage_pct']:.4g} %"
    longest = duration(_, quality["longest_gap_s"])
    gaps = _("{n}, the longest {span}", n=f"{quality['gaps']:,}", span=longest)
    yield _("Gaps"), gaps if quality["gaps"] else "0"
    if (mean_v := quality["sum_mismatch_mean_v"]) is not None:
        most_v = quality["sum_mismatch_max_v"]
        text = _(
            "{mean} V on average, {most} V at most", mean=f"{mean_v:z.2f}", most=f"{most_v:.2f}"
        )
        yield _("Pack voltage less the cells' sum"), text


def quality_rows(_: Words, quality: Json, zone: tzinfo | None) -> Iterator[tuple[str, str]]:
    if "first_cycle" in quality:
        first, last = quality["first_cycle"], quality["last_cycle"]
        yield _("Cycles"), _("{low} to {high}", low=f"{first:,}", high=f"{last:,}")
        yield _("Missing cycles"), f"{quality['missing_cycles']:,}"
    else:
        yield from _of_telemetry(_, quality, zone)
    yield _("Rows used"), f"{quality['rows']:,}"
    for key, label in (
        ("rejected_rows", _("Rows set aside")),
        ("repeated_rows", _("Repeated rows")),
    ):
        if quality[key]:
            yield label, f"{quality[key]:,}"
    for key, label in (
        ("missing_values", _("Missing readings")),
        ("invalid_values", _("Invalid readings")),
        ("stuck_values", _("Stuck readings")),
    ):
        if quality.get(key):
            yield label, _by_column(_, quality[key])
