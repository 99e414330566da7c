"""The evaluation's report.html, with a twin in Chinese. Each opens offline."""

from functools import partial
from pathlib import Path

from packwatch.core.files import write_text
from packwatch.core.language import Language
from packwatch.datasets.card import split_counts
from packwatch.evaluation.verdict import Verdict
from packwatch.report.evaluation import plots, tables
from packwatch.report.evaluation.results import Results
from packwatch.report.evaluation.titles import titles
from packwatch.report.pages import render
from packwatch.report.retelling import retell
from packwatch.report.terms import term
from packwatch.report.verdict import measured_text, short_number
from packwatch.report.words import Words

REPORT_NAMES: dict[Language, str] = {"en": "report.html", "zh": "report.zh.html"}


def evaluation_page(name: str, verdict: Verdict, results: Results | None, lang: Language) -> str:
    _ = Words(lang, "terms", "evaluation")
    names = titles(_)
    return render(
        "evaluation.html",
        _,
        name=name,
        verdict=verdict,
        results=results,
        pages=REPORT_NAMES,
        title=lambda key: names.get(key, key),
        term=partial(term, _),
        retell=partial(retell, lang=lang),
        number=short_number,
        measured=measured_text,
        truth_plots=partial(plots.truth_plots, _),
        lead_time_plot=partial(plots.lead_time_plot, _),
        warning_figures=tables.WARNING_FIGURES,
        warning_rows=partial(tables.warning_rows, _),
        coverage_rows=tables.coverage_rows,
        device_table=tables.device_table,
        split_counts=split_counts,
    )


def write_reports(folder: Path, name: str, verdict: Verdict, results: Results | None) -> None:
    for lang, file_name in REPORT_NAMES.items():
        write_text(folder / file_name, evaluation_page(name, verdict, results, lang))
