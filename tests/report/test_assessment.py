"""The report of `assess`, as a browser shows it."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import packwatch as api
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.report.assessment.page import MOST_PLOTTED_PACKS
from support.browser import DESKTOP, HTML_NAME, PHONE, english_in, opened
from support.command import packwatch
from support.steady import steady_frame

BOX = "path => ({top: path.getBBox().y, height: path.getBBox().height})"
PLAN = {"capacity_ah": 100, "cell_count": 16, "days": 14, "period_s": 300}
FAULT = FaultPlan(kind="resistance_rise", variant="ohmic", cell=7, onset_day=5, days_to_failure=8)


@pytest.fixture(scope="module")
def logs():
    healthy = simulate_pack(PackPlan(seed=2, **PLAN)).table.assign(device_id="a healthy one")
    faulty = simulate_pack(PackPlan(seed=3, faults=[FAULT], **PLAN)).table
    return [healthy, faulty.assign(device_id=HTML_NAME)]


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_a_fleets_report_begins_with_what_to_do_and_shows_the_evidence(
    browser, logs, tmp_path, lang
):
    events = api.assess(logs, capacity_ah=100, out=tmp_path, lang=lang).events
    warning = [each for each in events if each["source"] == "model"][-1]
    assert (warning["kind"], warning["cell"]) == ("resistance_rise", 7)
    assert warning["advice"].isascii() == (lang == "en")
    for width in (DESKTOP, PHONE):
        with opened(browser, tmp_path / "report.html", width) as page:
            assert HTML_NAME in page.inner_text(".task")
            assert warning["evidence"] in page.inner_text(".task")
            names = page.locator("section.pack > h2 > .name").all_inner_texts()
            assert names == [HTML_NAME, "a healthy one"]
            pack = page.locator("section.pack").first
            assert pack.locator(".map:visible .cells > span").count() == 16
            assert pack.locator(".map:visible .cells .flag").inner_text().split()[0] == "7"
            assert (
                pack.locator(".incident", has_text=warning["evidence"]).locator("svg").count() > 1
            )
            assert bool(english_in(page)) == (lang == "en")


@pytest.mark.parametrize(("usual_v", "shaded"), [(3.29, 1), (3.5, 0)])
def test_voltages_that_differ_at_full_charge_are_not_shaded(browser, tmp_path, usual_v, shaded):
    cells = {f"cell_v_{n}": usual_v - 0.06 * (n == 2) for n in range(1, 9)}
    frame = pd.DataFrame({"time": pd.date_range("2026", periods=240, freq="min"), **cells})
    api.assess(frame.assign(current_a=0.0), capacity_ah=100, out=tmp_path)
    with opened(browser, tmp_path / "report.html") as page:
        voltages = page.locator(".map", has_text="Open-circuit voltage against")
        assert voltages.locator(".cells > span:not(.s0)").count() == shaded


def test_other_kinds_of_log_have_a_report_too(browser, tmp_path):
    cycle = np.arange(1, 401)
    extremes = steady_frame(cell_v_1=[3.3, 3.7, 3.7])[["time", "current_a", "cell_v_1"]]
    kinds = {
        "cycles": pd.DataFrame({"cycle": cycle, "capacity_ah": 100 - 0.02 * cycle}),
        "extremes": extremes.rename(columns={"cell_v_1": "max_cell_v"}).assign(min_cell_v=3.3),
        "one row": steady_frame(cell_v_1=[3.3]),
    }
    for name, frame in kinds.items():
        api.assess(frame, capacity_ah=100, out=tmp_path / name, lang="zh")
        with opened(browser, tmp_path / name / "report.html", PHONE) as page:
            assert english_in(page) == []
            assert not re.search(r"\b(nan|None)\b", page.inner_text("body"))
            assert ("寿命预测" in page.inner_text("body")) == (name == "cycles")


def test_the_terminal_gives_the_short_version_in_chinese(tmp_path):
    steady_frame(cell_v_7=[3.3, 3.7, 3.7]).to_csv(tmp_path / "rack.csv", index=False)
    options = ["--capacity-ah", "100", "--out", "out", "--lang", "zh-CN"]
    printed = packwatch("assess", "rack.csv", *options, cwd=tmp_path).stdout
    [device] = json.loads((tmp_path / "out/summary.json").read_bytes())["devices"]
    assert printed.startswith("该电池组需要处理")
    assert device["advice"][0]["action"] in printed
    assert not re.search(r"[a-z]+ [a-z]+", printed)


def test_a_sole_log_has_its_evidence_plotted_against_the_limit(browser, tmp_path):
    frame = steady_frame(cell_v_7=[3.3] * 50 + [3.7] * 10 + [3.3] * 50)
    frame.assign(time=frame.time.dt.tz_localize("UTC")).to_csv(tmp_path / "a.csv", index=False)
    pack = {"capacity_ah": 100, "timezone": "Asia/Shanghai"}
    api.assess(tmp_path / "a.csv", pack=pack, out=tmp_path)
    with opened(browser, tmp_path / "report.html") as page:
        assert "called for a stop once, last at 2026-01-01 08:00" in page.inner_text("main")
        plot = page.locator(".incident figure", has_text="Highest cell, V")
        assert "08:01" in plot.text_content()
        line, limit = (plot.locator(it).evaluate(BOX) for it in ("path.line", "path.bad"))
        assert (limit["top"] - line["top"]) / line["height"] == pytest.approx(0.05 / 0.4, abs=0.01)


def test_a_large_fleet_lists_every_pack_and_plots_the_urgent(browser, tmp_path):
    names = [f"pack {number:02}" for number in range(MOST_PLOTTED_PACKS + 3)]
    frames = [steady_frame(cell_v_7=[3.3] * 3).assign(device_id=name) for name in names]
    frames[-1]["cell_v_7"] = 3.7
    frames.append(frames[0].assign(device_id="broken", current_a=np.nan))
    with pytest.warns(UserWarning, match="broken"):
        api.assess(frames, capacity_ah=100, out=tmp_path, lang="zh")
    with opened(browser, tmp_path / "report.html", PHONE) as page:
        assert page.locator(".packs .name").all_text_contents() == [names[-1], *names[:-1]]
        assert "broken" in page.inner_text("h2 + .card")
        assert page.locator(":is(.pack, .folded):has(figure)").count() == MOST_PLOTTED_PACKS
        assert english_in(page) == []
        page.click(".packs + details > summary")
        page.locator(".packs a").last.click()
        assert page.locator(".folded").last.locator(".tiles").is_visible()


def test_bad_input_is_refused_in_the_readers_language(tmp_path):
    steady_frame(cell_v_7=[3.3]).to_csv(tmp_path / "rack.csv", index=False)
    refused = packwatch("assess", "rack.csv", "--out", "o", "--lang", "zh", cwd=tmp_path, status=2)
    assert refused.stderr.startswith('错误：设备 "rack"：未给出额定容量。请使用 --capacity-ah')
