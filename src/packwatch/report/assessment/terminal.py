"""The short version of the report."""

from collections.abc import Iterator

from packwatch.core.language import Language
from packwatch.report.assessment.attention import PackView, by_urgency, headline, remarks
from packwatch.report.assessment.incidents import Json
from packwatch.report.assessment.wording import interval
from packwatch.report.terms import term
from packwatch.report.words import Words

Line = tuple[str, str | None]  # and its style
_MOST_PACKS, _MOST_TASKS, _MOST_REMARKS, _MOST_NAMES = 10, 5, 10, 3
_STYLES = {"severe": "red", "moderate": "yellow", "warn": "yellow", "good": "green"}


def _figures(_: Words, pack: PackView) -> str:
    values = pack.summary["latest"] | pack.summary["remaining_life"]

    def shown(name: str, unit: str) -> str:
        if values[name] is None:
            return _("not yet known")
        text, within = f"{_.number(values[name], 0)} {unit}", interval(_, values, name)
        return f"{text} ({within})" if within else text

    parts = [] if pack.is_cycle_table else [f"SOC {shown('soc_pct', '%')}"]
    parts.append(f"SOH {shown('soh_pct', '%')}")
    parts.append(_("remaining life {life}", life=shown("rul_cycles", _("cycles"))))
    if not pack.is_cycle_table:
        parts.append(_("incidents: {n}", n=len(pack.incidents)))
    return _.listed(parts)


def _pack_lines(_: Words, pack: PackView) -> Iterator[Line]:
    yield f"{pack.name}: {_figures(_, pack)}", "bold"
    for task in pack.tasks[:_MOST_TASKS]:
        yield f"  [{term(_, task.degree)}] {task.title}: {task.finding}", _STYLES.get(task.degree)
        yield f"    {task.action}", None
    yield from _rest(_, len(pack.tasks) - _MOST_TASKS, "  ")


def _rest(_: Words, count: int, indent: str = "") -> Iterator[Line]:
    if count > 0:
        yield indent + _("And {n} more.", n=f"{count:,}"), None


def terminal_lines(summary: Json, events: list[Json], out: str, lang: Language) -> Iterator[Line]:
    _ = Words(lang, "assessment", "terms")
    packs = by_urgency(_, summary, events)
    text, tone = headline(_, packs, summary["failed"])
    yield text, f"bold {_STYLES.get(tone, '')}"
    for pack in packs[:_MOST_PACKS]:
        yield from _pack_lines(_, pack)
    yield from _rest(_, len(packs) - _MOST_PACKS)
    noted = remarks(packs)
    for remark, holders in list(noted.items())[:_MOST_REMARKS]:
        names = _.listed([pack.name for pack in holders[:_MOST_NAMES]])
        if len(holders) > _MOST_NAMES:
            names = _("{listed} and {n} more", listed=names, n=len(holders) - _MOST_NAMES)
        yield f"{names}: {remark}", "yellow"
    yield from _rest(_, len(noted) - _MOST_REMARKS)
    yield _("Results are in {folder}", folder=out), None
