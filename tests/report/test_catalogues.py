import ast
import re
import tomllib
from pathlib import Path
from string import Formatter

import jinja2
import pytest

import packwatch
from packwatch.core.language import language
from packwatch.report.words import Words

SOURCE = Path(packwatch.__file__).parent
CATALOGUES = {
    file.name: tomllib.loads(file.read_text(encoding="utf-8"))
    for file in (SOURCE / "report/catalogues").glob("*.zh.toml")
}


def fields(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def asked_by_code(file):
    for call in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("_", "_.count") and call.args:
            yield getattr(call.args[-1], "value", None)


def asked_by_template(file):
    tree = jinja2.Environment().parse(file.read_text(encoding="utf-8"))
    for call in tree.find_all(jinja2.nodes.Call):
        called = call.node.node if getattr(call.node, "attr", "") == "count" else call.node
        if getattr(called, "name", "") == "_":
            yield getattr(call.args[-1], "value", None)


def test_every_text_that_is_asked_for_has_its_chinese():
    asked = {text for file in SOURCE.rglob("*.py") for text in asked_by_code(file)}
    asked |= {text for file in SOURCE.rglob("*.html") for text in asked_by_template(file)}
    texts = {text for text in asked if isinstance(text, str)}
    assert "Made by Packwatch {version}." in texts
    assert texts - {english for each in CATALOGUES.values() for english in each} == set()


@pytest.mark.parametrize("name", sorted(CATALOGUES))
def test_a_translation_keeps_every_field(name):
    for english, chinese in CATALOGUES[name].items():
        assert fields(english) == fields(chinese), english


def test_fields_are_not_read_as_templates():
    assert Words("zh")("{low} to {high}", low="{high}", high=2) == "{high}～2"


def test_a_language_may_be_spelt_as_a_locale():
    assert [language(name) for name in ("ZH", "zh_CN.UTF-8", "en-GB")] == ["zh", "zh", "en"]
    with pytest.raises(packwatch.InputError, match=re.escape('no reports in "fr"')):
        language("fr")
