"""conformance.json, and the report in each language."""

import platform
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from dask.system import cpu_count

from packwatch.conformance.checks import Check, Outcome
from packwatch.conformance.phrase import Phrase, _, as_html, as_text
from packwatch.conformance.run import Assessment
from packwatch.conformance.subject import scope_text
from packwatch.core.files import staged_files, write_json, write_text
from packwatch.core.language import LANGUAGES, Language
from packwatch.core.version import code_version
from packwatch.prediction.manifest import bundle_sha256
from packwatch.report.pages import render
from packwatch.report.retelling import retell
from packwatch.report.words import Words

RESULT_NAME = "conformance.json"
PAGE_NAMES: dict[Language, str] = {"en": "conformance.html", "zh": "conformance.zh.html"}
STATEMENT = _(
    "This is a self-assessment, not a certificate. Packwatch tested itself, in software; no"
    " accredited laboratory took part, and no BMS or battery was tested."
)
OUTCOMES: dict[Outcome, Phrase] = {"pass": _("pass"), "fail": _("fail"), "not_run": _("not run")}
SOURCES = {
    "field": _("measured in the field"),
    "laboratory": _("measured in a laboratory"),
    "injected": _("injected"),
    "simulated": _("simulated"),
    "form": _("from the form"),
    "telemetry": _("from the log"),
}


def words_of(lang: Language) -> Words:
    return Words(lang, "conformance")


def headline(assessment: Assessment) -> Phrase:
    counts = {str(outcome): assessment.count(outcome) for outcome in OUTCOMES}
    return _("Checks failed: {fail}; passed: {pass}; not run: {not_run}", **counts)


def _number(check: Check, value: float) -> str:
    """With as many decimals as it takes not to look like the limit that it differs from."""
    if value == int(value):
        return f"{value:,.0f}"
    bound = float((check.limit or "nan").split()[-1])
    least = 2 if abs(value) < 1 else 1
    decimals = next((n for n in range(least, 6) if round(value, n) != bound), 6)
    return f"{value:,.{decimals}f}"


def measured_text(check: Check, words: Words) -> str:
    if check.measured is None:
        return "–"
    if isinstance(check.measured, str):
        return as_text(check.measured, words)
    return f"{_number(check, check.measured)} {as_text(check.unit, words)}".strip()


def limit_text(check: Check, words: Words) -> str:
    if check.limit is None:
        return "–"
    return f"{as_text(check.limit, words)} {as_text(check.unit, words)}".strip()


def check_line(check: Check, words: Words) -> str:
    """For the terminal."""
    about = [check.device_id, check.title, check.source and SOURCES[check.source]]
    line = f"{words(OUTCOMES[check.outcome])}: "
    line += words.listed([as_text(each, words) for each in about if each])
    if check.measured is not None:
        line += f": {measured_text(check, words)} ({limit_text(check, words)})"
    waived = check.waiver and _("The gate waives this, but a waiver is no pass here.")
    remarks = [check.reason, waived, *(check.log[:1] if check.outcome == "fail" else ())]
    return "\n    ".join([line, *(as_text(each, words) for each in remarks if each)])


def _record(assessment: Assessment) -> dict[str, Any]:
    subject = assessment.subject
    manifest = subject.manifest
    return {
        "format_version": 1,
        "statement": STATEMENT,
        "pipeline": subject.name,
        "passed": not assessment.count("fail"),
        "complete": assessment.complete,
        "started": assessment.started.isoformat(timespec="seconds"),
        "seconds": round(assessment.seconds, 1),
        "inspections_as_of": assessment.inspections_as_of.isoformat(),
        "bundle_number": manifest and manifest.number,
        "bundle_sha256": manifest and bundle_sha256(subject.bundle),
        "dataset_version": manifest and manifest.dataset_version,
        "code_version": code_version(),
        "machine": {"system": f"{platform.system()} {platform.machine()}", "cores": cpu_count()},
        "checks": [
            {field.name: getattr(check, field.name) for field in fields(check)}
            for check in assessment.checks
        ],
    }


def _page(assessment: Assessment, record: dict[str, Any], lang: Language) -> str:
    words, manifest = words_of(lang), assessment.subject.manifest
    numbers = {id(check): number for number, check in enumerate(assessment.checks, start=1)}
    return render(
        "conformance.html",
        words,
        assessment=assessment,
        record=record,
        headline=headline(assessment),
        left_out=not record["complete"],
        scope=manifest and scope_text(manifest.scope),
        numbered=lambda check: numbers[id(check)],
        pages=PAGE_NAMES,
        outcomes=OUTCOMES,
        sources=SOURCES,
        retell=partial(retell, lang=lang),
        say=partial(as_html, words=words),
        measured=partial(measured_text, words=words),
        limit=partial(limit_text, words=words),
    )


def write_results(assessment: Assessment, folder: Path) -> None:
    record = _record(assessment)
    with staged_files(folder) as scratch:
        write_json(scratch / RESULT_NAME, record)
        for lang in LANGUAGES:
            write_text(scratch / PAGE_NAMES[lang], _page(assessment, record, lang))
