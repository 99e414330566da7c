"""The evaluation report, as a browser shows it."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from packwatch.evaluation.evidence import read_evidence, write_evidence
from packwatch.evaluation.verdict import Check, Production
from packwatch.report.evaluation.page import REPORT_NAMES
from packwatch.report.verdict import measured_text, short_number
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.settings import open_registry
from packwatch.workspace.stages import gate
from support import small_pipeline
from support.browser import DESKTOP, HTML_NAME, PHONE, english_in, opened
from support.editing import edit
from support.registered import release

TRAINING = ("dataset", "features", "rul", "bundle", "evaluate", "gate")


def cells_of(row):
    return [text.strip() for text in row.locator("td").all_inner_texts()]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Its test cell, its duty and a waiver have names that are HTML."""
    root = tmp_path_factory.mktemp("small")
    small_pipeline.create(root)
    cells = pd.read_csv(root / "cells.csv").replace({"device_id": {"c3": HTML_NAME}})
    cells.to_csv(root / "cells.csv", index=False)

    def rename(pipeline):
        pipeline["split"]["test"] = [HTML_NAME, "c8"]
        pipeline["sources"][0]["logs"][0]["duty"] = HTML_NAME

    edit(root / "pipelines/small.yaml", rename)
    edit(root / "evaluation/small.yaml", lambda p: p["waivers"].update(field_data=HTML_NAME))
    small_pipeline.rebuild(root, *TRAINING, "register")
    return root


@pytest.fixture
def root(built, tmp_path):
    return shutil.copytree(built, tmp_path / "copy")


def regated(root, lang="zh"):
    gate(Pipeline.open("small", root))
    return root / "evaluation/small" / REPORT_NAMES[lang]


@pytest.mark.parametrize("lang", REPORT_NAMES)
def test_the_demos_report_shows_the_stored_figures(browser, demo_workspace, lang):
    results = demo_workspace / "evaluation/demo"
    verdict = json.loads((results / "gate.json").read_bytes())
    figures = json.loads((results / "metrics.json").read_bytes())["simulated"]
    devices = pd.read_parquet(results / "devices.parquet").query("source == 'simulated'")
    for width in (DESKTOP, PHONE):
        with opened(browser, results / REPORT_NAMES[lang], width) as page:
            assert page.locator(".checks tbody tr").count() == len(verdict["checks"])
            assert page.locator(".banner .waived").count() == len(verdict["waivers"])
            section = page.locator("#simulated")
            together = cells_of(section.locator(".warnings tbody tr").first)
            assert together[1:3] == [
                short_number(figures[name]) for name in ("recall_pct", "precision_pct")
            ]
            assert section.locator("path.dots").count() == 4
            assert section.locator("path.bars").count() > 0
            assert section.locator(".devices tbody tr").count() == devices["device_id"].nunique()
            assert verdict["bundle_sha256"] in page.inner_text("#card + .card")
            assert bool(english_in(page)) == (lang == "en")


def test_names_stay_text_and_the_registry_has_both_pages(browser, built, tmp_path):
    for name in REPORT_NAMES.values():
        open_registry(built).download_evaluation("small", 1, name, tmp_path / name)
        with opened(browser, tmp_path / name, PHONE) as page:
            assert page.locator(".devices .name").all_text_contents()[:2] == [HTML_NAME] * 2
            assert HTML_NAME in page.locator("q").all_text_contents()


def test_a_failure_is_shown_beside_the_production_model(browser, root):
    release(open_registry(root), "small", 1)
    before = json.loads((root / "evaluation/small/metrics.json").read_bytes())["laboratory"]
    edit(root / "models/small.yaml", lambda models: models["rul"].update(folds=3))
    strict = {"rul": {"rul_error_pct_of_life": {"at_most": 0.001}}}
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(limits=strict))
    small_pipeline.rebuild(root, *TRAINING[2:])
    with opened(browser, regated(root)) as page:
        assert "RUL" in page.inner_text(".banner.bad li")
        assert page.inner_text(".production") == short_number(before["rul_error_pct_of_life"])
        assert page.locator(".devices .fail").count() == 2
        assert english_in(page) == []


def test_stale_figures_are_not_shown(browser, root):
    edit(root / "pipelines/small.yaml", lambda pipeline: pipeline.update(seed=1))
    with opened(browser, regated(root), PHONE) as page:
        assert "流水线的设置在评估后已改动" in page.inner_text(".banner.bad")
        assert page.locator("table, svg").count() == 0


def test_lost_tables_cost_only_their_plots(browser, root):
    (root / "evaluation/small/devices.parquet").unlink()
    (root / "evaluation/small/predictions.parquet").write_bytes(b"cut")
    with opened(browser, regated(root, "en")) as page:
        assert "could not be read" in page.inner_text("p.banner")
        assert "RUL error" in page.inner_text("#laboratory .checks")
        assert page.locator("svg").count() == 0


def banner_of(root):
    return regated(root, "en").read_text().partition('<div class="banner')[2].partition("</div>")[0]


@pytest.mark.parametrize(
    ("value", "limit", "shown"),
    [(8.0004, "≤ 8", "8.0004"), (100.4, "≤ 100", "100.4"), (99.96, "≥ 100", "99.96"),
     (7.9999, "≤ 8", "8"), (15.84, "≤ 8", "15.8")],
)  # fmt: skip
def test_a_miss_is_not_rounded_into_its_limit(value, limit, shown):
    assert measured_text(Check(name="x", outcome="fail", measured=value, limit=limit)) == shown


def test_no_comparison_with_production_is_claimed_that_was_not_made(root, monkeypatch):
    release(open_registry(root), "small", 1)
    assert "This is the production model, version 1." in banner_of(root)
    other = Production(version=2, bundle_number="other", bundle_sha256="0" * 64)
    monkeypatch.setattr("packwatch.workspace.stages.in_production", lambda _: other)
    assert "has not been compared" in banner_of(root)


def test_a_failure_within_its_limit_says_why_and_one_without_figures_says_where(root):
    stricter = {"fewest_test_devices": {"laboratory": 3}}
    scores = {"scores": {"laboratory": ["rul"], "field": ["false_positives"]}}
    edit(root / "evaluation/small.yaml", lambda policy: policy.update(stricter | scores))
    assert "too few devices: 2 of 3" in banner_of(root)
    below = regated(root, "en").read_text().partition('id="dataset"')[2]
    assert "healthy days · Measured in the field" in below


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0])
@pytest.mark.parametrize("kept", [0, None])
def test_figures_that_are_no_numbers_fail_the_gate_and_not_the_report(root, value, kept):
    results = root / "evaluation/small"
    evidence = read_evidence(results / "figures.json", "")
    blank = {"value": None, "high": None, "baselines": {"{<b>}": None}}
    figures = [figure.model_copy(update=blank) for figure in evidence.figures[:kept]]
    write_evidence(results / "figures.json", evidence.model_copy(update={"figures": figures}))
    for name in ("devices.parquet", "predictions.parquet"):
        table = pd.read_parquet(results / name)
        table[table.select_dtypes("floating").columns] = value
        table.to_parquet(results / name)
    assert "The gate fails" in banner_of(root)
    assert " to  |" not in (results / "gate.md").read_text()


@pytest.mark.parametrize(
    ("uri", "settings", "status"),
    [("", "", 0), ("set", "# registry: x", 1), ("set", "registry: $MLFLOW_TRACKING_URI", 0)],
)
def test_the_workflow_stops_if_its_server_would_be_ignored(tmp_path, uri, settings, status):
    workflow = yaml.safe_load((Path(__file__).parents[2] / "deploy/github-gate.yml").read_text())
    steps = {step.get("name"): step for step in workflow["jobs"]["gate"]["steps"]}
    (tmp_path / "packwatch.yaml").write_text(settings)
    command = ["env", f"MLFLOW_TRACKING_URI={uri}", "sh", "-ec", steps["Check the registry"]["run"]]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == status
