"""What needs attention in each pack, and the packs in order of urgency."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from packwatch.monitor.advice import DEGREES, Degree
from packwatch.report.assessment.incidents import Incident, Json, incidents_of
from packwatch.report.assessment.wording import clock, title
from packwatch.report.terms import term
from packwatch.report.words import Words
from packwatch.telemetry.logs import DOUBT

STATUSES = (*DEGREES, "check", "normal")
# Gaps are counted under data quality, and a conflict only comments on an incident.
_MINOR_NOTICES = ("data_gap", "conflict")


@dataclass(frozen=True)
class Task:
    degree: Degree
    title: str
    finding: str
    action: str
    incident: Incident | None


@dataclass(frozen=True)
class PackView:
    anchor: str
    summary: Json  # as in summary.json
    incidents: list[Incident]
    notices: dict[str, str]  # the advice for each finding of the monitor about itself
    tasks: list[Task]  # most urgent first
    # Nothing is open for these, but they should not go unread.
    cautions: list[str]  # of the pack
    doubts: list[str]  # of its data
    limits: list[str]  # of the models

    @property
    def name(self) -> str:
        return str(self.summary["device_id"])

    @property
    def status(self) -> str:
        if self.tasks:
            return self.tasks[0].degree
        return "check" if self.cautions or self.doubts else "normal"

    @property
    def is_cycle_table(self) -> bool:
        return "first_cycle" in self.summary["data_quality"]

    def anchor_of(self, incident: Incident) -> str:
        return f"{self.anchor}-{self.incidents.index(incident) + 1}"


def _tasks(_: Words, summary: Json, incidents: list[Incident]) -> Iterator[Task]:
    """The summary's advice, less that for the lower levels of an alarm."""
    leads = {each.event["evidence"]: each for each in incidents if each.is_open}
    titles: set[tuple[str, str]] = set()
    of_incidents = {one.latest["evidence"] for each in incidents for one in each.episodes}
    for advice in summary["advice"]:
        finding = advice["finding"]
        if incident := leads.pop(finding, None):
            # Two rules may tell of one failure, and ask the same.
            if (told := (title(_, incident), advice["action"])) not in titles:
                yield Task(advice["degree"], told[0], finding, advice["action"], incident)
            titles.add(told)
        elif finding not in of_incidents:
            grade = term(_, summary["grades"]["life_grade"])
            yield Task(advice["degree"], grade, finding, advice["action"], None)


def _cautions(_: Words, summary: Json, incidents: list[Incident]) -> Iterator[str]:
    for incident in incidents:
        if stops := [each for each in incident.stops if each.cleared]:
            yield _(
                "{what} called for a stop {times}, last at {time}. Find out why.",
                what=term(_, incident.event["kind"]),
                times=_.count(len(stops), "once", "{n} times"),
                time=clock(stops[-1].latest["time"]),
            )
    balance = summary.get("ocv_balance", {}).values()
    if not summary["advice"] and any(each["within_limit"] is False for each in balance):
        yield _("The spread of open-circuit voltages is beyond its limit. Check the balancing.")


def _view(_: Words, number: int, summary: Json, events: list[Json]) -> PackView:
    incidents = incidents_of(events)
    notices = [each for each in events if each["source"] == "system"]
    limits = (each for each in notices if each["kind"] not in _MINOR_NOTICES)
    return PackView(
        anchor=f"pack-{number}",
        summary=summary,
        incidents=incidents,
        notices={it["evidence"]: it["advice"] for it in notices if it["kind"] != "data_gap"},
        tasks=list(_tasks(_, summary, incidents)),
        cautions=list(_cautions(_, summary, incidents)),
        doubts=[note for note in summary["assumptions"] if note.startswith((_(DOUBT), DOUBT))],
        limits=list(dict.fromkeys(f"{each['evidence']} {each['advice']}" for each in limits)),
    )


def _urgency(pack: PackView) -> tuple[int, bool, int, float]:
    soh_pct = pack.summary["latest"]["soh_pct"]
    running = pack.summary["grades"].get("action") != "stop"
    return STATUSES.index(pack.status), running, -len(pack.tasks), soh_pct or float("inf")


def by_urgency(_: Words, summary: Json, events: list[Json]) -> list[PackView]:
    events_of = defaultdict(list)
    for event in events:
        events_of[event["device_id"]].append(event)
    devices = enumerate(summary["devices"], start=1)
    packs = (_view(_, number, each, events_of[each["device_id"]]) for number, each in devices)
    return sorted(packs, key=_urgency)


def remarks(packs: list[PackView]) -> dict[str, list[PackView]]:
    """Each with the packs that it holds for, as one doubt often holds for a whole fleet."""
    holders = defaultdict(list)
    for kind in ("doubts", "cautions", "limits"):
        for pack in packs:
            for text in getattr(pack, kind):
                holders[text].append(pack)
    return holders


def headline(_: Words, packs: list[PackView], failed: list[Json]) -> tuple[str, str]:
    """And its tone."""
    needy = [pack for pack in packs if pack.tasks]
    if needy and len(packs) > 1:
        text = _.count(len(needy), "{n} pack needs attention", "{n} packs need attention")
        return text, needy[0].status
    if needy:
        return _("This pack needs attention"), needy[0].status
    if failed:
        return _("Some of the input could not be assessed"), "warn"
    if remarks(packs):
        return _("No incident is open, but there is something to check"), "info"
    return _("Nothing needs attention"), "good"
