"""`packwatch conformance`, on the sections that start no service."""

import json

import pytest
from typer.testing import CliRunner

from packwatch.cli.main import app
from packwatch.conformance.inspection.form import COLUMNS
from packwatch.conformance.results import PAGE_NAMES
from packwatch.core.errors import InputError
from support.command import packwatch


def conformance(*arguments, cwd, status):
    said = packwatch("conformance", *arguments, cwd=cwd, status=status)
    return " ".join(f"{said.stdout} {said.stderr}".split())


def result_in(workspace):
    return json.loads((workspace / "evaluation/demo/conformance.json").read_bytes())


def names(result, outcome):
    return {check["name"] for check in result["checks"] if check["outcome"] == outcome}


def test_a_partial_run_passes_and_says_what_it_left_out(workspace):
    said = conformance("demo", "--only", "7.10.2.3", cwd=workspace, status=0)
    assert "7.10.2.3 Metrics: pass" in said
    assert "7.10.2.7 Safety and fault tolerance: not run" in said
    assert said.count("Safety and fault tolerance") == 1
    assert "not a certificate" in said
    result = result_in(workspace)
    assert (result["format_version"], result["passed"], result["complete"]) == (1, True, False)
    gate = json.loads((workspace / "evaluation/demo/gate.json").read_bytes())
    assert result["bundle_sha256"] == gate["bundle_sha256"]
    for check in result["checks"]:
        if check["clause"] == "T/JES 013 7.10.2.3":
            assert check["outcome"] == "pass"
            assert None not in (check["measured"], check["limit"])
        else:
            assert (check["outcome"], bool(check["reason"])) == ("not_run", True)
    for page in PAGE_NAMES.values():
        assert gate["bundle_number"] in (workspace / "evaluation/demo" / page).read_text("utf-8")


def test_a_new_form_is_filled_in_and_judged_in_chinese(workspace):
    conformance("--new-form", "巡检.csv", "--lang", "zh", cwd=workspace, status=0)
    with (workspace / "巡检.csv").open("a", encoding="utf-8") as form:
        form.write("2026-03-05,一号,定期,李伟,,是,是,5.5,12,是,0.4,是,是,18,\n")
    assert "may hold records" in conformance("--new-form", "巡检.csv", cwd=workspace, status=2)
    options = "--only", "6.7.1", "--inspections", "巡检.csv", "--as-of", "2026-03-06"
    said = conformance("demo", *options, "--lang", "zh", cwd=workspace, status=1)
    assert "5.5 mΩ (≤ 5 mΩ)" in said
    assert "不是认证证书" in said
    result = result_in(workspace)
    assert (result["passed"], result["inspections_as_of"]) == (False, "2026-03-06")
    assert names(result, "fail") == {"wiring_mohm"}
    assert names(result, "pass") >= {name for name in COLUMNS if name.endswith(("_ok", "_c"))}


def test_a_changed_bundle_fails_and_is_not_run(workspace):
    with (workspace / "models/demo/faults/faults.json").open("a") as file:
        file.write(" ")
    said = conformance("demo", "--only", "7.10.2.4", cwd=workspace, status=1)
    assert "packwatch run demo" in said
    result = result_in(workspace)
    assert (names(result, "fail"), names(result, "pass")) == ({"evidence_current", "trials"}, set())


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ([], "no pipeline is named"),
        (["fleet"], "packwatch run fleet"),
        (["demo", "--only", "7.10.2"], "Choose from 7.10.2.1"),
        (["demo", "--inspections", "absent.csv"], "absent.csv"),
        (["demo", "--telemetry", "a.csv"], "--capacity-ah"),
        (["--new-form", "form.xlsx"], "ends in .csv"),
    ],
)
def test_bad_usage_writes_nothing(workspace, monkeypatch, arguments, told):
    monkeypatch.chdir(workspace)
    refusal = CliRunner().invoke(app, ["conformance", *arguments]).exception
    assert isinstance(refusal, InputError)
    assert told in str(refusal)
    assert not list(workspace.glob("evaluation/*/conformance.*"))
