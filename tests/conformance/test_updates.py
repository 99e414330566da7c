"""7.10.2.5. The demo has already run the drill, so its records are judged, whole and spoilt."""

import json
import shutil
from dataclasses import replace
from datetime import date

import pytest

from packwatch.conformance.checks import TrialError
from packwatch.conformance.drill.fleet import WHO
from packwatch.conformance.drill.models import MODEL
from packwatch.conformance.drill.run import Drill
from packwatch.conformance.inspection.record import Records
from packwatch.conformance.phrase import _
from packwatch.conformance.run import assess_conformance
from packwatch.conformance.trials import updates
from packwatch.conformance.trials.spoiling import make_cry_wolf
from packwatch.release.registry import Registry
from packwatch.release.retraining.settings import RetrainingSettings
from packwatch.server.fleet_view import fleet_view
from packwatch.workspace.releases import open_hub
from support.conformance import failed, named, with_outcome

RECORDS = {"periodic_update", "model_record", "registered", "update_log"}
AFTER_THE_BAD = {"bad_update_rolled_back", "previous_version_restored", "event_driven_update"}


@pytest.fixture(scope="module")
def drill(subject, tmp_path_factory):
    if not json.loads((subject.results / "gate.json").read_bytes())["passed"]:
        pytest.skip("the demo ran no drill: this machine is too busy for its gate")
    root = tmp_path_factory.mktemp("drill") / "copy"
    left_out = shutil.ignore_patterns("gateways")
    shutil.copytree(subject.root / "build/demo/drill", root, ignore=left_out)
    hub = open_hub(root)
    view = fleet_view(hub, MODEL)
    bad, good = view.releases
    return Drill(good, bad, ["north"], view, hub.registry.history(MODEL))


@pytest.fixture(scope="module")
def registered(subject, tmp_path_factory):
    root = tmp_path_factory.mktemp("workspace")
    shutil.copytree(subject.root / "registry", root / "registry")
    shutil.copy(subject.root / "packwatch.yaml", root)
    return replace(subject, root=root)


def changed(record, **fields):
    return record.model_copy(update=fields)


def without_stage(audit, stage):
    return [entry for entry in audit if all(each.stage != stage for each in entry.changed)]


def section(subject):
    checks = assess_conformance(subject, Records(date.today()), ["7.10.2.5"]).checks
    return [check for check in checks if check.clause == updates.CLAUSE]


def test_the_demos_records_and_drill_pass(registered, drill, monkeypatch):
    monkeypatch.setattr(updates, "run_drill", lambda *given: drill)
    outcomes = {check.name: check.outcome for check in section(registered)}
    assert outcomes == dict.fromkeys({*RECORDS, *AFTER_THE_BAD, "staged_release"}, "pass")


def test_a_drill_that_breaks_down_fails(registered, monkeypatch):
    def stuck(*given):
        raise TrialError(_("The release came to no end."))

    monkeypatch.setattr(updates, "run_drill", stuck)
    assert failed(section(registered)) == {"trials"}


def test_a_release_that_skips_a_stage_or_a_step_fails(drill):
    for stage in ("validated", "gray", "full"):
        hasty = replace(drill, audit=without_stage(drill.audit, stage))
        assert failed(updates.drill_checks(hasty)) == {"staged_release"}
    first, *others = drill.good.steps
    good = changed(drill.good, steps=[changed(first, state="waived"), *others])
    assert failed(updates.drill_checks(replace(drill, good=good))) == {"staged_release"}


def test_a_bad_update_that_stays_or_needs_a_person_fails(drill):
    stays = replace(drill, audit=without_stage(drill.audit, "rolled_back"))
    assert failed(updates.drill_checks(stays)) == {"bad_update_rolled_back", "event_driven_update"}
    by_hand = replace(drill, audit=[changed(entry, who=WHO) for entry in drill.audit])
    assert failed(updates.drill_checks(by_hand)) == {"bad_update_rolled_back"}


def test_a_gateway_that_keeps_the_bad_update_or_never_had_it_fails(drill):
    first, other = drill.view.gateways
    stuck = changed(first, models=[changed(m, version=drill.bad.version) for m in first.models])
    kept = replace(drill, view=changed(drill.view, gateways=[stuck, other]))
    for broken in (kept, replace(drill, ran_bad=[])):
        assert failed(updates.drill_checks(broken)) == {"previous_version_restored"}


def test_a_bundle_that_is_itself_rolled_back_fails(drill):
    undone = replace(drill, bad=None, audit=without_stage(drill.audit, "full"))
    checks = list(updates.drill_checks(undone))
    assert (failed(checks), with_outcome("not_run", checks)) == ({"staged_release"}, AFTER_THE_BAD)


def test_broken_records_fail(registered, bundle_copy):
    def failures(**fields):
        return failed(updates.record_checks(replace(registered, **fields)))

    assert failures(retraining=RetrainingSettings(every="half_year")) == set()
    assert failures(retraining=RetrainingSettings(every="never")) == {"periodic_update"}
    assert failures(manifest=changed(registered.manifest, dataset_version="")) == {"model_record"}
    make_cry_wolf(bundle_copy)
    assert failures(bundle=bundle_copy) == {"registered"}


def test_a_version_that_skipped_gray_fails(registered, drill, monkeypatch):
    monkeypatch.setattr(Registry, "history", lambda *given: without_stage(drill.audit, "gray"))
    check = named(updates.record_checks(registered))["update_log"]
    assert (check.outcome, check.log) == ("fail", ("v1: validated → full",))


def test_a_damaged_registry_fails(registered, tmp_path):
    shutil.copytree(registered.root, tmp_path, dirs_exist_ok=True)
    (tmp_path / "registry/mlflow.db").write_bytes(b"no database" * 100)
    checks = list(updates.record_checks(replace(registered, root=tmp_path)))
    assert (failed(checks), with_outcome("not_run", checks)) == ({"registered"}, {"update_log"})
