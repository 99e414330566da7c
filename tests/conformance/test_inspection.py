"""6.7.1: the form, its schedule, and the probes in a log."""

import csv
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from packwatch.conformance.inspection import probes
from packwatch.conformance.inspection.form import COLUMNS, read_form, write_blank_form
from packwatch.conformance.inspection.record import Records, inspection_checks
from packwatch.core.errors import InputError
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from support.conformance import failed, named, with_outcome

TODAY = date(2026, 3, 31)
ANSWERS = ("status_ok", "terminals_ok", "probes_attached", "lamps_ok", "balancer_quiet")
LIMITS = {"wiring_mohm": 5, "shunt_rise_c": 20, "probe_spread_c": 1, "balancer_rise_c": 30}
SOUND = dict.fromkeys(ANSWERS, "yes") | LIMITS
SCHEDULE = {"daily_overdue", "monthly_overdue", "days_missed", "months_missed"}


def diary():
    """By day: a check each day since New Year, and a visit on each fifth."""
    days = (TODAY - timedelta(back) for back in range(90))
    visit, remote = {"kind": "monthly", **SOUND}, {"kind": "daily", "status_ok": "yes"}
    return {str(day): dict(visit if day.day == 5 else remote) for day in days}


@pytest.fixture
def judged(tmp_path):
    def judge(rows, as_of=TODAY, **records):
        with (form := tmp_path / "form.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows({"date": day, "device_id": "a", **row} for day, row in rows.items())
        return list(inspection_checks(Records(as_of, form, **records)))

    return judge


def test_a_full_record_at_the_limits_passes(judged):
    checks = judged(diary())
    assert with_outcome("pass", checks) == {*SOUND, *SCHEDULE}
    assert [check.source for check in checks if check.outcome != "pass"] == ["telemetry"]


@pytest.mark.parametrize("name", SOUND)
def test_a_bad_finding_fails_until_a_later_row_shows_the_repair(judged, name):
    rows = {day: row for day, row in diary().items() if day <= "2026-03-05"}
    rows["2026-03-05"] |= {name: LIMITS[name] + 0.1 if name in LIMITS else "no", "notes": "loose"}
    rows["2026-03-06"] = {"kind": "monthly"}
    checks = judged(rows, date(2026, 3, 6))
    assert failed(checks) == {name}
    assert with_outcome("not_run", checks) >= {*SOUND} - {name}
    assert "loose" in named(checks)[name].evidence
    rows["2026-03-06"] |= SOUND
    assert not failed(judged(rows, date(2026, 3, 6)))
    assert failed(judged(rows, date(2026, 3, 5))) == {name}


@pytest.mark.parametrize(
    ("left_out", "expected", "told"),
    [
        (["2026-03-31"], set(), ""),
        (["2026-03-30", "2026-03-31"], {"daily_overdue", "days_missed"}, "due on 2026-03-30"),
        (["2026-03-12"], {"days_missed"}, "Missed: 2026-03-12"),
        (["2026-02-05"], {"months_missed"}, "Missed: 2026-02"),
        (["2026-03-05"], {"monthly_overdue", "days_missed"}, "due on 2026-03-08"),
    ],
)
def test_what_is_overdue_or_was_missed_fails(judged, left_out, expected, told):
    checks = judged({day: row for day, row in diary().items() if day not in left_out})
    assert failed(checks) == expected
    assert told in " ".join(check.reason or "" for check in checks)


def test_an_empty_form_fails_and_an_absent_one_is_not_run(judged):
    assert failed(judged({})) == {"inspection_form"}
    checks = list(inspection_checks(Records(TODAY)))
    assert [(check.outcome, bool(check.reason)) for check in checks] == [("not_run", True)] * 2


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("kind", "weekly", "not understood"),
        ("kind", "", "it is empty"),
        ("device_id", " ", "it is empty"),
        ("date", "2126-03-01", "has not come yet"),
        ("lamps_ok", "maybe", "not understood"),
        ("lamps_ok", "?", "not understood"),
        ("lamps_ok", "-1", "not understood"),
        ("lamps_ok", ".1", "not understood"),
        ("lamps_ok", "ok?", "not understood"),
        ("lamps_ok", "✗ ok", "not understood"),
        ("wiring_mohm", "high", "not a number"),
        ("wiring_mohm", "-7", "below zero"),
    ],
)
def test_a_slip_in_the_form_is_named(judged, column, text, cause):
    with pytest.raises(InputError, match=f'row 2, "{column}": .*{cause}'):
        judged({"2026-03-01": {"kind": "daily", column: text}})


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        *((text, True) for text in ("Yes", "O.K.", "1.0", "√", "✔\ufe0f", "✅", "是。", "ＯＫ")),
        *((text, False) for text in ("NO", "0", "×", "❌", "异常", "not ok", "No!")),
        *((text, None) for text in ("", "N/A", "—", "/")),
    ],
)
def test_answers_as_people_write_them(tmp_path, text, meaning):
    form = tmp_path / "form.csv"
    form.write_text(f"date,device_id,kind,lamps_ok\n2026-03-05,a,monthly,{text}\n", "utf-8")
    assert read_form(form, TODAY)[0].findings.get("lamps_ok") is meaning


def test_the_chinese_form_is_read_from_a_code_page_and_from_a_spreadsheet(tmp_path):
    write_blank_form(form := tmp_path / "form.csv", "zh")
    header = form.read_text("utf-8-sig").strip()
    row = "2026/3/5,007,定期,李伟,00,是,否,3.5,12,是,0.4,是,是,18,端子松动"
    form.write_bytes(f"{header}\r\n{row}\r\n".encode("gb18030"))
    (read,) = read_form(form, TODAY)
    assert (read.day, read.device_id, read.kind) == (date(2026, 3, 5), "007", "monthly")
    assert (read.inspector, read.status_code, read.notes) == ("李伟", "00", "端子松动")
    assert read.findings == {
        **dict.fromkeys(ANSWERS, True) | {"terminals_ok": False},
        **dict(zip(LIMITS, (3.5, 12, 0.4, 18), strict=True)),
    }
    book = openpyxl.Workbook()
    book.active.append(header.split(","))
    book.active.append([read.day, *row.split(",")[1:5], True, False, 3.5, *row.split(",")[8:]])
    book.save(tmp_path / "form.xlsx")
    assert read_form(tmp_path / "form.xlsx", TODAY) == [read]


def log_of(offsets_c, rest_h=4):
    """Of 16 cells: a load that warms probe 1, a rest, and the load again."""
    current_a = np.repeat([-30.0, 0.5, -30.0], [12, 6 * rest_h, 12])
    wobble = 0.01 * (np.arange(len(current_a)) % 7)
    log = pd.DataFrame({"time": pd.date_range("2026-03-30", periods=len(wobble), freq="10min")})
    log = log.assign(current_a=current_a, **{f"cell_v_{n}": 3.25 + wobble for n in range(1, 17)})
    for number, offset_c in enumerate(offsets_c, start=1):
        log[f"temp_c_{number}"] = (24.3 + offset_c + 10 * wobble).round(1)
    log.loc[log.current_a < 0, "temp_c_1"] += 3
    return log


def probes_of(log, folder, **pack):
    log.to_csv(folder / "b.csv", index=False)
    pack = PackDescription(capacity_ah=100, current_sign="charge_positive", **pack)
    return {"telemetry": [folder / "b.csv"], "pack": pack}


def probe_check(log, folder, **pack):
    records = Records(TODAY, **probes_of(log, folder, **pack))
    return named(inspection_checks(records))["probe_spread_c"]


@pytest.mark.parametrize(
    ("offsets_c", "cells_per_module", "outcome", "measured"),
    [
        ((0, 1, 2, 3), 16, "pass", 1),
        ((0, 0, 1.2, 1.2), 16, "fail", 1.2),
        ((0, 0, 1.2, 1.2), 8, "pass", 0),
        ((0, 5), 8, "not_run", None),
    ],
)
def test_neighbours_of_one_module_are_compared_at_rest(
    tmp_path, offsets_c, cells_per_module, outcome, measured
):
    check = probe_check(log_of(offsets_c), tmp_path, cells_per_module=cells_per_module)
    assert (check.device_id, check.outcome, check.measured) == ("b", outcome, measured)


def test_a_short_rest_is_not_judged_and_a_silent_probe_fails(tmp_path):
    assert "no rest" in probe_check(log_of((0, 5), rest_h=2), tmp_path).reason
    log = log_of((0, 0, 0))
    log.loc[10:, "temp_c_3"] = np.nan
    check = probe_check(log, tmp_path)
    assert (check.outcome, check.reason[-2:]) == ("fail", "3.")


def test_only_the_last_rest_counts_however_the_log_is_cut(tmp_path):
    later = log_of((0, 1.5))
    log = pd.concat([log_of((0, 0), rest_h=12), later.assign(time=later.time + timedelta(1))])
    given = probes_of(log, tmp_path)
    with open_logs(given["telemetry"], given["pack"]) as logs:
        (opened,) = logs
        whole, (samples,) = probes.probe_check(opened, 100, 16), opened.chunks()
    assert (whole.measured, "2026-03-31" in whole.evidence[0]) == (1.5, True)
    pairs = [samples[at : at + 2] for at in range(0, len(samples), 2)]
    assert probes.probe_check(replace(opened, chunks=lambda: pairs), 100, 16) == whole


def test_a_pack_with_a_log_and_no_row_is_overdue(judged, tmp_path):
    checks = judged(diary(), **probes_of(log_of((0, 0)), tmp_path))
    failures = {(check.device_id, check.name) for check in checks if check.outcome == "fail"}
    assert failures == {("b", "daily_overdue"), ("b", "monthly_overdue")}
