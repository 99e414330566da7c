"""The gate and the registry, on a pipeline small enough to rebuild."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from mlflow.artifacts import download_artifacts

from packwatch.core.errors import InputError
from packwatch.evaluation.evidence import Figure
from packwatch.evaluation.figure_checks import figure_checks, waive_absent_rul
from packwatch.evaluation.policy import load_policy
from packwatch.prediction.bundle import Bundle
from packwatch.release.registry import Registry
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import gate
from support.command import packwatch
from support.editing import edit
from support.small_pipeline import FILES, create, rebuild, write_cells

RUL = "rul_error_pct_of_life"
TRAINING = ("dataset", "features", "rul", "bundle", "evaluate")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("small")
    create(root)
    packwatch("run", "small", cwd=root)
    return root


@pytest.fixture
def root(built, tmp_path):
    return shutil.copytree(built, tmp_path / "moved here", ignore=shutil.ignore_patterns("tmp"))


def failures(root):
    checks = gate(Pipeline.open("small", root)).checks
    return {check.name: check.reason for check in checks if check.outcome == "fail"}


def test_a_copy_of_a_passing_workspace_passes(root):
    (root / "models/small.yaml").write_text(FILES["models/small.yaml"] + "  # a remark")
    assert failures(root) == {}


@pytest.mark.parametrize(
    ("pattern", "change", "reason"),
    [
        ("models/small/rul/*.json", lambda model: model.update(x=1), "not match the manifest"),
        ("models/small/manifest.json", lambda m: m.update(nameplate_ah=1), "not the bundle"),
        ("data/small/card.json", lambda card: card["splits"]["test"].pop(), "edited"),
        ("evaluation/small/figures.json", lambda e: e["figures"][0].update(value=0), "edited"),
        ("pipelines/small.yaml", lambda pipeline: pipeline.update(seed=1), "settings have changed"),
        (
            "models/small.yaml",
            lambda models: models["rul"].update(folds=3),
            "settings have changed",
        ),
    ],
)
def test_evidence_that_no_longer_belongs_fails(root, pattern, change, reason):
    edit(next(root.glob(pattern)), change)
    assert reason in failures(root)["evidence"]


@pytest.mark.parametrize("pattern", ["data/*/devices/*/truth.parquet", "evaluation/*/figures.json"])
def test_a_missing_file_fails_with_status_1(root, pattern):
    next(root.glob(pattern)).unlink()
    assert "Gate: FAIL" in packwatch("gate", "small", cwd=root, status=1).stdout


def test_a_task_that_no_source_scores_fails(root):
    edit(root / "evaluation/small.yaml", lambda policy: policy["scores"].update(laboratory=["soh"]))
    assert "rul model" in failures(root)["task_scored"]


def test_figures_of_devices_outside_the_scope_fail(root):
    edit(root / "models/small.yaml", lambda models: models["scope"].update(capacity_ah=[1, 2]))
    rebuild(root, "bundle", "evaluate")
    assert "in_scope_pct" in failures(root)


@pytest.mark.parametrize(
    "looser",
    [
        {"at_most": 9},
        {"excellent": 6},
        {"excellent": None},
        {"share_of_baseline": None},
        {"fewest_samples": 1},
        {"regression_allowed": 1},
    ],
)
def test_a_policy_cannot_loosen_what_it_extends(root, looser):
    limits = {"rul": {"rul_error_pct_of_life": looser}}
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(limits=limits))
    with pytest.raises(InputError, match="looser"):
        failures(root)


@pytest.mark.parametrize(
    ("values", "outcome"),
    [([5], "excellent"), ([8], "pass"), ([8.01], "fail"), ([None], "fail"), ([], "fail")],
)
def test_a_figure_is_graded_and_fails_if_absent_or_not_a_number(built, values, outcome):
    counts = {"low": None, "high": None, "devices": 2, "samples": 100, "baselines": {"naive": 20}}
    figures = [Figure(name=RUL, source="laboratory", value=value, **counts) for value in values]
    [check] = figure_checks(figures, load_policy(built / "evaluation/small.yaml"))
    assert check.outcome == outcome


@pytest.mark.parametrize("baselines", [{}, {"naive": None}])
def test_a_figure_that_must_beat_a_baseline_fails_without_one(built, baselines):
    counts = {"low": None, "high": None, "devices": 2, "samples": 100, "baselines": baselines}
    figure = Figure(name=RUL, source="laboratory", value=1, **counts)
    [check] = figure_checks([figure], load_policy(built / "evaluation/small.yaml"))
    assert (check.outcome, check.reason) == ("fail", "it has no baseline to beat")


@pytest.mark.parametrize(
    ("stricter", "reason"),
    [
        ({"fewest_test_devices": {"laboratory": 3}}, "too few devices: 2 of 3"),
        ({"limits": {"rul": {RUL: {"fewest_samples": 5000}}}}, "too few samples"),
    ],
)
def test_a_figure_on_too_little_data_fails(root, stricter, reason):
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(stricter))
    assert reason in failures(root)[RUL]


def release(root, number):
    for stage in ("gray", "full"):
        Registry(root / "registry").move("small", number, stage, who="a test", why="a test")


def test_a_candidate_that_is_worse_than_production_on_the_same_devices_fails(root):
    release(root, 1)
    [before] = [c for c in gate(Pipeline.open("small", root)).checks if c.name == RUL]
    write_cells(root, [0, 1, 2, 3, 4, 5, 8])
    strict = {"rul": {RUL: {"regression_allowed": 0}}}
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(limits=strict))
    rebuild(root, *TRAINING)
    assert "has not been evaluated on these" in failures(root)["no_regression"]

    rebuild(root, "gate")
    [now] = [c for c in gate(Pipeline.open("small", root)).checks if c.name == RUL]
    assert now.production.value == pytest.approx(before.measured)
    assert now.outcome != "fail"
    assert f"against {before.measured:.4g} in production" in failures(root)["no_regression"]

    edit(root / "evaluation/small.yaml", lambda p: p["waivers"].update(no_regression="new cells"))
    verdict = gate(Pipeline.open("small", root))
    assert verdict.passed
    assert "new cells" in verdict.waivers["no_regression"]


def test_run_notices_a_release_and_can_stop_short_of_the_registry(root):
    release(root, 1)
    entries = Registry(root / "registry").history("small")
    packwatch("run", "small", "--no-register", cwd=root)
    production, figures = (
        json.loads((root / "evaluation/small" / name).read_text())
        for name in ("production.json", "figures.json")
    )
    assert production == figures
    assert Registry(root / "registry").history("small") == entries


def test_only_a_bundle_without_a_rul_model_can_have_its_miss_waived(root):
    def out_of_reach(policy):
        policy["waivers"]["rul_model"] = "the fade law answers"
        policy["limits"] = {"rul": {RUL: {"at_most": 1e-6}}}

    edit(root / "evaluation/small.yaml", out_of_reach)
    verdict = gate(Pipeline.open("small", root))
    [check] = [c for c in verdict.checks if c.name == RUL]
    assert (check.outcome, verdict.passed) == ("fail", False)
    [waived] = waive_absent_rul([check], ["soh"], load_policy(root / "evaluation/small.yaml"))
    assert (waived.outcome, waived.measured) == ("waived", check.measured)


def test_junit_and_markdown_give_each_check_and_keep_a_reason_as_text(root):
    def change(policy):
        policy["waivers"]["field_data"] = "<b>ask</b> @ops | [here](x)\n\x01"
        policy["fewest_test_devices"] = {"laboratory": 3}

    edit(root / "evaluation/small.yaml", change)
    verdict = gate(Pipeline.open("small", root))
    suites = ElementTree.parse(root / "evaluation/small/gate.xml")
    assert len(suites.findall(".//testcase")) == len(verdict.checks)
    assert [case.get("name") for case in suites.findall(".//testcase[failure]")] == [RUL]
    skipped = suites.find(".//testcase[@name='field_data']/skipped")
    assert skipped.get("message").startswith("<b>ask</b> @ops | [here](x)")
    markdown = (root / "evaluation/small/gate.md").read_text()
    assert "FAIL" in markdown.splitlines()[0]
    assert "\\<b\\>ask\\</b\\> @\u2060ops \\| \\[here\\](x)" in markdown


def test_a_users_file_in_the_bundles_folder_is_not_deleted(root):
    (root / "models/small/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="would delete it"):
        rebuild(root, "bundle")


def test_a_moved_registry_keeps_its_files_and_the_bundles_version(root, tmp_path):
    rebuild(root, "register")
    client = Registry(root / "registry").client
    [version] = client.search_model_versions("name = 'small'")
    runs = client.search_runs(client.get_experiment_by_name("small").experiment_id)
    assert version.tags["stage"] == "validated"
    assert [run.info.artifact_uri.startswith(root.as_uri()) for run in runs] == [True, True]
    assert version.source.startswith(root.as_uri())
    copy = Bundle.load(Path(download_artifacts(version.source, dst_path=str(tmp_path / "copy"))))
    assert copy.manifest == Bundle.load(root / "models/small").manifest


def test_a_lost_registry_is_filled_again(root):
    shutil.rmtree(root / "registry")
    answer = json.loads(packwatch("retrain", "small", "--run", "--json", cwd=root).stdout)
    assert answer["retrained"] == {"version": 1, "stage": "validated", "usable": True}
    registered, retrained = Registry(root / "registry").history("small")
    assert (registered.action, retrained.details["triggers"]) == ("register", ["no_model"])
