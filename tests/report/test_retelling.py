import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import packwatch
from packwatch.core.events import ACTIONS, FaultKind
from packwatch.monitor.advice import DEGREES
from packwatch.monitor.grades import LIFE_GRADES, SOC_ZONES
from packwatch.prediction.faults import wording
from packwatch.protection.profile import load_profile
from packwatch.protection.rules import rules_for
from packwatch.protection.signals import Signal
from packwatch.protection.wording import trip_event
from packwatch.report.retelling import CATALOGUES, retell
from packwatch.report.terms import term
from packwatch.report.words import Words, catalogue
from support.steady import PACK, steady_samples

SOURCE = Path(packwatch.__file__).parent
RULES = rules_for(PACK, load_profile("lfp"))
# All prose in these reaches reports.
WORDING = (
    "protection/wording.py", "protection/rules.py", "protection/thresholds.py",
    "prediction/faults/wording.py", "prediction/faults/announcer.py", "monitor/advice.py",
    "monitor/arbitration.py", "monitor/scope.py", "monitor/cycle_table.py", "monitor/predictor.py",
    "assessment/devices.py", "telemetry/assembling.py", "telemetry/cycle_tables.py",
    "telemetry/layout.py", "telemetry/plausibility.py", "telemetry/sign.py", "telemetry/sources.py",
    "telemetry/twins.py", "telemetry/units.py", "telemetry/tables/delimited.py",
    "telemetry/tables/header.py", "telemetry/tables/lines.py", "telemetry/tables/times.py",
)  # fmt: skip


def assert_chinese(english):
    chinese = retell(english, "zh")
    assert not re.search(r"[a-z]{3,}", chinese.replace("/min", "")), chinese
    assert sorted(re.findall(r"\d+", chinese)) == sorted(re.findall(r"\d+", english))


def test_every_rule_is_told_with_its_numbers():
    sample = steady_samples(cell_v_1=[3.3])
    for rule in RULES:
        event = trip_event(rule, PACK, sample, 12.5, latched=True)
        assert_chinese(f"{event.evidence} {event.advice}")
    for signal in Signal:
        assert_chinese(f"The {signal.words} is back at {signal.amount(-1.5)}.")


@pytest.mark.parametrize("kind", FaultKind)
@given(random=st.randoms(use_true_random=True))
def test_every_fault_is_told_with_its_numbers(kind, random):
    row = defaultdict(lambda: random.choice([0, 0, 0.4, -3.5, 7, 120]))
    cell = wording.cell_evidence(kind, row, 280)
    probe = wording.probe_evidence(kind, row, alone=random.random() < 0.5)
    outlook = wording.outlook(random.choice([None, 1, 9]))
    assert_chinese(f"Cell 7 {cell}; abnormal since 2026-01-02.{outlook}")
    assert_chinese(f"Probe 2 {probe}; abnormal since 2026-01-02.")
    assert_chinese(wording.advice(kind, random.randrange(3), of_probe=random.random() < 0.5))


def test_every_kind_and_grade_has_a_chinese_name():
    keys = {*FaultKind, *ACTIONS, *DEGREES, *LIFE_GRADES.names, *SOC_ZONES.names}
    keys |= {rule.kind for rule in RULES}
    assert [key for key in keys if term(Words("zh", "terms"), key).isascii()] == []


@pytest.mark.parametrize("module", WORDING)
def test_no_wording_has_changed_without_its_catalogue(module):
    known = " ".join(key for name in CATALOGUES for key in catalogue(name, "zh")).lower()
    nodes = list(ast.walk(ast.parse((SOURCE / module).read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    phrases = re.findall(r"[a-z']+(?: [a-z']+){3,}", "\n".join(map(str, texts)).lower())
    assert [phrase for phrase in phrases if phrase not in known] == []


@pytest.mark.parametrize(
    ("english", "chinese"),
    [
        ('Columns not used: "Stop charge. {n}".', '未使用的列："Stop charge. {n}"。'),
        (
            'Columns read: time from "a and b"; cell_v from "U1" to "U9".',
            '读取的列：time 取自 "a and b"；cell_v 取自 "U1" 至 "U9"。',
        ),
        ("Stop charge. My own words. Stop discharge.", "停止充电。My own words. 停止放电。"),
    ],
)
def test_the_users_own_words_are_kept(english, chinese):
    assert retell(english, "zh") == chinese


@given(st.text(st.sampled_from('. "{}\0\nxq')))
def test_unknown_text_is_kept(text):
    assert retell(text, "zh") == text
