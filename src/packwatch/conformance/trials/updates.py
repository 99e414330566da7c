"""7.10.2.5: the records of the models, and a bad update that has to be undone by itself."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.drill.fleet import WHO
from packwatch.conformance.drill.run import Drill, active_version, run_drill
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.subject import Subject, scope_text
from packwatch.core.errors import InputError
from packwatch.prediction.manifest import Manifest, bundle_sha256
from packwatch.release.audit import AuditEntry
from packwatch.release.registration import REGISTRATION_NAME
from packwatch.release.retraining import by_history
from packwatch.workspace.settings import open_registry

CLAUSE = f"{TJES} 7.10.2.5"
# 6.7.2.5 b, stated apart from the registry's own rule so that it can be held against it.
_COMES_AFTER = {"gray": ("validated",), "full": ("gray", "superseded")}
_LONGEST_HALF_YEAR = timedelta(184)  # 6.7.2.5 a


def _stages(audit: Sequence[AuditEntry]) -> dict[int, list[str]]:
    stages: dict[int, list[str]] = defaultdict(list)
    for version in (version for entry in audit for version in entry.changed):
        if stages[version.number][-1:] != [version.stage]:
            stages[version.number].append(version.stage)
    return stages


def _in_order(stages: list[str]) -> bool:
    steps = pairwise(["development", *stages])
    return all(before in _COMES_AFTER.get(stage, (before,)) for before, stage in steps)


def _path(number: int, stages: list[str]) -> str:
    return f"v{number}: {' → '.join(stages)}"


def _numbered(manifest: Manifest) -> Check:
    scope = manifest.scope
    title = _("The bundle states its number, dataset version and scope")
    return Check(CLAUSE, "model_record", title).holds(
        manifest.number and manifest.dataset_version and scope.chemistry and scope.duty,
        _(
            "{number}; dataset {dataset}; {scope}.",
            number=manifest.number,
            dataset=manifest.dataset_version,
            scope=scope_text(scope),
        ),
    )


def _update_log(subject: Subject) -> Iterator[Check]:
    listed = Check(CLAUSE, "registered", _("The registry has this very bundle"))
    ordered = Check(CLAUSE, "update_log", _("Registered versions that skipped a stage"))
    if not (subject.results / REGISTRATION_NAME).exists():
        why = _("The pipeline has registered nothing from this workspace.")
        yield from (listed.skipped(why), ordered.skipped(why))
        return
    try:
        registry = open_registry(subject.root)
        versions, stages = registry.versions(subject.name), _stages(registry.history(subject.name))
    except InputError as error:
        why = _("The registry cannot be read, or its log has been altered.")
        yield from (listed.failed(why).quoting(str(error)), ordered.skipped(why))
        return
    same = [each for each in versions if each.bundle_sha256 == bundle_sha256(subject.bundle)]
    notes = [_("It is version {n}, in stage {stage}.", n=v.number, stage=v.stage) for v in same]
    yield listed.holds(same, *notes)
    if not stages:
        yield ordered.skipped(_("The pipeline has registered nothing from this workspace."))
        return
    skipping = {number: each for number, each in stages.items() if not _in_order(each)}
    released = sum("gray" in each or "full" in each for each in stages.values())
    basis = _("Versions in the log: {n}; released: {released}.", n=len(stages), released=released)
    check = ordered.within(Bound("=", 0), len(skipping), basis)
    yield check.quoting(*(_path(number, each) for number, each in skipping.items()))


def _periodic(subject: Subject) -> Check:
    now = datetime.now(UTC)
    trigger = by_history.calendar(now - _LONGEST_HALF_YEAR, now, subject.retraining)
    title = _("Retraining falls due within half a year")
    setting = _("The pipeline has “retraining.every: {every}”.", every=subject.retraining.every)
    return Check(CLAUSE, "periodic_update", title).holds(trigger.outcome == "due", setting)


def record_checks(subject: Subject) -> Iterator[Check]:
    yield _periodic(subject)
    if subject.manifest:
        yield _numbered(subject.manifest)
        yield from _update_log(subject)


def _injected(name: str, title: Phrase) -> Check:
    return Check(CLAUSE, name, title, "injected")


def drill_checks(drill: Drill) -> Iterator[Check]:
    stages = _stages(drill.audit)[drill.good.version]
    title = _("A release goes from validated through gray to full")
    steps_passed = drill.good.steps and all(step.state == "passed" for step in drill.good.steps)
    yield (
        Check(CLAUSE, "staged_release", title, "simulated")
        .holds(
            "full" in stages and _in_order(stages) and steps_passed,
            _("A shadow and two waves, on two gateways. The drill took the gate as passed."),
        )
        .quoting(_path(drill.good.version, stages))
        .quoting(*(each.why for each in drill.audit if each.version == drill.good.version))
    )

    undone = _injected(
        "bad_update_rolled_back", _("A bad update is rolled back with no one's help")
    )
    restored = _injected("previous_version_restored", _("Gateways back on the previous version"))
    called_for = _injected("event_driven_update", _("The rollback makes retraining due"))
    if drill.bad is None:
        why = _("The bundle itself did not reach full release, so there was none to go back to.")
        yield from (check.skipped(why) for check in (undone, restored, called_for))
        return
    rollbacks = [
        entry
        for entry in drill.audit
        if (entry.action, entry.version) == ("rolled_back", drill.bad.version) and entry.who != WHO
    ]
    scenario = _("A copy that warns of healthy cells was forced past its shadow, into a wave.")
    yield undone.holds(rollbacks, scenario).quoting(*(entry.why for entry in rollbacks))
    gateways = drill.view.gateways
    restored = restored.within(
        Bound("=", len(gateways)),
        sum(active_version(gateway) == drill.good.version for gateway in gateways),
        _("Gateways that had run the bad update: {n}.", n=len(drill.ran_bad)),
    )
    yield restored if drill.ran_bad else restored.failed(_("No gateway ever ran the bad update."))
    trigger = by_history.rollback(drill.good.began, drill.audit)
    yield called_for.holds(trigger.outcome == "due").quoting(trigger.reason)


def bad_update(subject: Subject) -> Iterator[Check]:
    if subject.manifest and "faults" not in subject.manifest.tasks:
        check = _injected(
            "bad_update_rolled_back", _("A bad update is rolled back with no one's help")
        )
        yield check.skipped(_("The bundle has no fault model to spoil."))
        return
    with TemporaryDirectory(prefix="packwatch-") as scratch:
        drill = run_drill(subject.bundle, Path(scratch, "drill"))
    yield from drill_checks(drill)
