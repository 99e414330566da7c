"""report.html: one file that opens offline."""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import tzinfo
from functools import partial
from pathlib import Path

from packwatch.core.language import Language
from packwatch.report.assessment import wording
from packwatch.report.assessment.attention import STATUSES, PackView, by_urgency, headline, remarks
from packwatch.report.assessment.cell_map import cell_maps
from packwatch.report.assessment.evidence import evidence_plots
from packwatch.report.assessment.history import StatesFile, history_charts
from packwatch.report.assessment.incidents import Json, degree_of
from packwatch.report.assessment.quality import local_clock, quality_rows, watched, watched_s
from packwatch.report.assessment.readings import MOST_PLOTTED_INCIDENTS, Trace, Window, window_of
from packwatch.report.pages import render
from packwatch.report.terms import incident_title, term, tone
from packwatch.report.words import Words

# This bounds the size of the file and the time to make it, whatever the fleet.
MOST_PLOTTED_PACKS = 30
_SHORT_LOG_S = 3 * 86400

# For each device, the trace of each of its windows. A device may be left out.
TraceReader = Callable[[dict[str, list[Window]]], Mapping[str, dict[Window, Trace]]]


def _evidence(
    _: Words, packs: list[PackView], read: TraceReader, zone: tzinfo | None
) -> dict[str, list[str]]:
    """The plots of each incident, by its anchor."""
    troubled = [pack for pack in packs if pack.incidents]
    share = MOST_PLOTTED_INCIDENTS // max(len(troubled), 1)
    windows = {
        pack.name: [window_of(it, pack.summary["data_quality"]) for it in pack.incidents[:share]]
        for pack in troubled
    }
    traces = read(windows)
    return {
        pack.anchor_of(incident): evidence_plots(_, incident, window, trace, zone)
        for pack in troubled
        for incident, window in zip(pack.incidents, windows[pack.name], strict=False)
        if (trace := traces.get(pack.name, {}).get(window))
    }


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
        evidence=_evidence(_, plotted, read, states.zone),
        maps={pack.name: cell_maps(_, pack) for pack in plotted},
        quality_rows=partial(quality_rows, _, zone=states.zone),
        clock=wording.clock,
        degree_of=degree_of,
        watched=partial(watched, _),
        tone=tone,
        term=partial(term, _),
        interval=partial(wording.interval, _),
        incident_title=partial(incident_title, _),
        unwatched=partial(wording.unwatched, _),
        title_of=partial(wording.title, _),
    )
