"""report.html: one file that opens offline."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from packwatch.core.language import Language
from packwatch.report.assessment import wording
from packwatch.report.assessment.attention import STATUSES, PackView, by_urgency, headline, remarks
from packwatch.report.assessment.cell_map import cell_maps
from packwatch.report.assessment.evidence import evidence_plots
from packwatch.report.assessment.history import StatesFile, history_charts
from packwatch.report.assessment.incidents import Json, degree_of
from packwatch.report.assessment.quality import local_clock, quality_rows, watched_s
from packwatch.report.assessment.readings import Trace, Window, window_of
from packwatch.report.pages import render
from packwatch.report.terms import incident_title, term, tone
from packwatch.report.words import Words

# These bound the size of the file and the time to make it, whatever the fleet.
MOST_PLOTTED_PACKS = 30
_MOST_PLOTTED_INCIDENTS = 180
_SHORT_LOG_S = 3 * 86400

# For each device, the trace of each of its windows. A device may be left out.
TraceReader = Callable[[dict[str, list[Window]]], Mapping[str, list[Trace]]]


def _windows(packs: list[PackView]) -> dict[str, list[Window]]:
    troubled = [pack for pack in packs if pack.incidents]
    windows = {}
    for pack in troubled:
        quality = pack.summary["data_quality"]
        end_ns = pd.Timestamp(quality["end"]).value
        shown = pack.incidents[: _MOST_PLOTTED_INCIDENTS // len(troubled)]
        windows[pack.name] = [window_of(each, quality["period_s"] or 1, end_ns) for each in shown]
    return windows


def assessment_page(
    summary: Json, events: list[Json], states_file: Path, read: TraceReader, lang: Language
) -> str:
    """The sentences of the summary and the events are in `lang` already."""
    _ = Words(lang, "assessment", "terms")
    packs = by_urgency(_, summary, events)
    plotted = packs[:MOST_PLOTTED_PACKS]
    with states_file.open("rb") as file:
        states = StatesFile(file)
        charts = {pack.name: history_charts(_, pack, states) for pack in plotted}
    windows = _windows(plotted)
    traces = read(windows)
    evidence = {
        pack.anchor_of(incident): evidence_plots(_, incident, window, trace, states.zone)
        for pack in plotted
        if pack.name in traces
        for incident, window, trace in zip(
            pack.incidents, windows[pack.name], traces[pack.name], strict=False
        )
    }
    qualities = [pack.summary["data_quality"] for pack in packs]
    ends = [quality.get("end") for quality in qualities]
    tasks = ((pack, task) for pack in packs for task in pack.tasks)
    counts = Counter(pack.status for pack in packs)
    return render(
        "assessment.html",
        _,
        summary=summary,
        packs=packs,
        counts={status: counts[status] for status in STATUSES if counts[status]},
        headline=headline(_, packs, summary["failed"]),
        tasks=sorted(tasks, key=lambda each: STATUSES.index(each[1].degree)),
        remarks=remarks(packs),
        short_log=all(ends) and max(map(watched_s, qualities)) < _SHORT_LOG_S,
        until=local_clock(max(ends), states.zone) if all(ends) else None,
        zone=states.zone,
        charts=charts,
        evidence=evidence,
        maps={pack.name: cell_maps(_, pack) for pack in plotted},
        quality_rows=partial(quality_rows, _, zone=states.zone),
        clock=wording.clock,
        degree_of=degree_of,
        watched_s=watched_s,
        tone=tone,
        term=partial(term, _),
        duration=partial(wording.duration, _),
        interval=partial(wording.interval, _),
        incident_title=partial(incident_title, _),
        unwatched=partial(wording.unwatched, _),
        title_of=partial(wording.title, _),
    )
