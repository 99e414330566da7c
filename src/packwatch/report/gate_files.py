"""The gate's verdict for a CI system: JUnit XML, and Markdown for a pull request."""

import re
from pathlib import Path
from xml.etree import ElementTree

from packwatch.core.files import write_text
from packwatch.evaluation.verdict import Check, Verdict
from packwatch.report.verdict import HEADINGS, check_cells, headline, remarks

JUNIT_NAME = "gate.xml"
MARKDOWN_NAME = "gate.md"

_JUNIT_ELEMENTS = {"fail": "failure", "waived": "skipped"}


def _printable(text: str) -> str:
    """XML has no way to hold a control character, and a line break would end a table's row."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def junit_xml(name: str, verdict: Verdict) -> str:
    """One case for each check. A waived one is skipped, so that it never counts as passed."""
    outcomes = [check.outcome for check in verdict.checks]
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        suites,
        "testsuite",
        name=f"packwatch gate {name}",
        tests=str(len(outcomes)),
        failures=str(outcomes.count("fail")),
        skipped=str(outcomes.count("waived")),
        errors="0",
    )
    for check in verdict.checks:
        group = f"{name}.{check.source or 'gate'}"
        case = ElementTree.SubElement(
            suite, "testcase", classname=group, name=_printable(check.name)
        )
        if element := _JUNIT_ELEMENTS.get(check.outcome):
            ElementTree.SubElement(case, element, message=_printable(check.reason or ""))
        cells = zip(HEADINGS, check_cells(check), strict=True)
        details = "; ".join(f"{heading}: {cell}" for heading, cell in cells if cell)
        ElementTree.SubElement(case, "system-out").text = _printable(details)
    ElementTree.indent(suites)
    return ElementTree.tostring(suites, "unicode", xml_declaration=True) + "\n"


def _literal(text: str) -> str:
    """Text that Markdown shows as it is, and that mentions and links nobody."""
    escaped = re.sub(r"[\\`*\[\]<>|~&$!]|(?<!\w)_|_(?!\w)", r"\\\g<0>", _printable(text))
    # GitHub finds mentions and addresses after it has undone escapes; a word joiner stops that.
    return re.sub(r"[@#]|:(?=//)|www(?=\.)", "\\g<0>\u2060", escaped)


def _table(checks: list[Check]) -> list[str]:
    rows = [HEADINGS, ["---"] * len(HEADINGS), *(map(_literal, check_cells(c)) for c in checks)]
    return [*(f"| {' | '.join(row)} |" for row in rows), ""]


def markdown(name: str, verdict: Verdict) -> str:
    """What failed or was waived comes first; the whole table is folded."""
    lines = [f"## {_literal(name)}: {_literal(headline(verdict))}", ""]
    if verdict.bundle_number:
        subject = f"Bundle {verdict.bundle_number}, dataset {verdict.dataset_version}"
        if before := verdict.production:
            subject += f"; in production: version {before.version}, {before.bundle_number}"
        lines += [_literal(subject) + ".", ""]
    if notable := [check for check in verdict.checks if check.outcome in _JUNIT_ELEMENTS]:
        lines += _table(notable)
    lines += [*(f"- {_literal(remark)}" for remark in remarks(verdict)), ""]
    lines += ["<details><summary>All checks</summary>", "", *_table(verdict.checks), "</details>"]
    return "\n".join(lines) + "\n"


def write_gate_files(folder: Path, name: str, verdict: Verdict) -> None:
    write_text(folder / JUNIT_NAME, junit_xml(name, verdict))
    write_text(folder / MARKDOWN_NAME, markdown(name, verdict))
