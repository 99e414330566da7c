"""The trials on the real edge service: as it is, and with its rules broken."""

import os
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import psutil
import pytest

from packwatch.conformance.inspection.record import Records
from packwatch.conformance.results import PAGE_NAMES, write_results
from packwatch.conformance.run import assess_conformance
from packwatch.conformance.trials import gateway, stress
from packwatch.conformance.trials.functions import function_checks
from packwatch.conformance.trials.spoiling import spoil_fault_model
from packwatch.monitor.predictor import Predictor
from support.browser import DESKTOP, HTML_NAME, PHONE, english_in, opened
from support.cluster import wait_until
from support.conformance import failed, named, with_outcome

TRIALS = ["7.10.2.1", "7.10.2.4", "7.10.2.6", "7.10.2.7"]
TODAY = Records(date(2026, 3, 31))
# A busy machine may rightly fail these.
TIMED = {
    *("stress_availability_pct", "stress_p95_ms", "hung_model_fallback_ms"),
    *("crashed_model_fallback_ms", "inference_error_ms"),
}
AT_THE_EDGE = TIMED | {
    *("closed_loop", "advice_healthy", "advice_mild", "advice_moderate", "advice_severe"),
    *("threshold_prevails", "conflict_reported", "strategies_in_parallel"),
    *("offline_prediction", "offline_protection", "offline_storage", "outage_logged"),
    *("backlog_delivered", "silent_bms", "damaged_input", "warnings_graded", "estimates_graded"),
    *("model_never_stops", "hung_model_protection", "crashed_model_protection", "model_restarts"),
}


@pytest.fixture(scope="module")
def sound(subject, tmp_path_factory):
    form = tmp_path_factory.mktemp("form") / "form.csv"
    name = HTML_NAME.replace('"', '""')
    header = "date,device_id,kind,inspector,wiring_mohm,notes"
    form.write_text(f'{header}\n2026-01-05,"{name}",monthly,"{name}",7,"{name}"\n', "utf-8")
    before = set(psutil.Process().children(recursive=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stress, "HOURS", 12)
        only = [*TRIALS, "7.10.2.2", "7.10.2.3", "6.7.1"]
        assessment = assess_conformance(subject, replace(TODAY, form=form), only)
    assert set(psutil.Process().children(recursive=True)) <= before
    return assessment


def test_the_service_passes_its_trials(sound):
    checks = [check for check in sound.checks if "7.10.2" in check.clause]
    known_misses = {"field_data", "laboratory_data", "rul_error_pct_of_life"}
    assert failed(checks) - TIMED == known_misses
    assert with_outcome("pass", checks) >= AT_THE_EDGE - TIMED
    by_name = named(checks)
    assert all(by_name[name].measured is not None for name in TIMED - {"stress_p95_ms"})
    assert by_name["hung_model_fallback_ms"].measured >= 350


def test_a_service_that_breaks_every_rule_fails_every_trial(subject, monkeypatch):
    paths = [str(Path(__file__).with_name("broken_runtime")), os.environ.get("PYTHONPATH")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, paths)))
    monkeypatch.setattr(stress, "HOURS", 1)
    monkeypatch.setattr(gateway, "PATIENCE_S", 0.35)
    checks = named(assess_conformance(subject, TODAY, TRIALS).checks)
    assert failed(checks.values()) - {"rul_error_pct_of_life"} == AT_THE_EDGE
    assert checks["threshold_prevails"].measured == "monitor"
    assert checks["model_never_stops"].measured == "stop"
    assert checks["advice_severe"].measured == "mild"
    assert checks["offline_storage"].measured == 0


def test_a_model_that_gives_nan_is_not_running_beside_the_others(bundle_copy):
    spoil_fault_model(bundle_copy)
    # The statistical detector, which goes on alone, does not see so slight a heat.
    lost = {"models_in_parallel", "warns_of_temperature_anomaly"}
    assert failed(function_checks(bundle_copy)) == lost


def test_a_predictor_that_says_nothing_has_none_of_the_functions(subject, monkeypatch):
    update = Predictor.update

    def mute(predictor, samples):
        prediction = update(predictor, samples)
        for values in (*prediction.columns.values(), prediction.temp_forecast_c):
            values[:] = np.nan
        return replace(prediction, events=[])

    monkeypatch.setattr(Predictor, "update", mute)
    assert {check.outcome for check in function_checks(subject.bundle)} == {"fail"}


def test_a_service_that_cannot_start_is_a_failure_and_no_crash(subject, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os\nos.write(2, b'no disk')\nos._exit(3)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    check = named(assess_conformance(subject, TODAY, ["7.10.2.6"]).checks)["trials"]
    assert check.outcome == "fail"
    assert "status 3: no disk" in check.reason


def test_a_gateway_leaves_no_socket_behind(tmp_path):
    def sockets():
        return [path for path in tmp_path.rglob("*") if path.is_socket()]

    packs = [gateway.pack_entry("a", 100)]
    with gateway.running_gateway(tmp_path, packs, wait=False, model={"enabled": False}):
        wait_until(sockets)
    assert not sockets()


@pytest.mark.parametrize("lang", PAGE_NAMES)
def test_the_report_in_a_browser(sound, browser, tmp_path, lang):
    write_results(sound, tmp_path)
    for width in (DESKTOP, PHONE):
        with opened(browser, tmp_path / PAGE_NAMES[lang], width) as page:
            banner = page.locator(".banner").inner_text()
            assert {"en": "not a certificate", "zh": "不是认证证书"}[lang] in banner
            assert page.locator(".checks tbody tr").count() == len(sound.checks)
            assert page.locator("h3 .name").text_content() == HTML_NAME
            failures = page.locator("#failures tbody tr")
            assert failures.count() == sound.count("fail")
            failures.filter(has_text="RUL").get_by_role("link").click()
            row = page.locator("tr:target")
            assert "≤ 8 %" in row.inner_text()
            assert row.locator(".badge.fail, .waived").count() == 2
            assert lang == "en" or english_in(page) == []
