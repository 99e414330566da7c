"""The self-assessment against the standards. It needs the training extra."""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packwatch.cli.console import say
from packwatch.cli.logs import PackFile, SkipBadRows
from packwatch.cli.pipelines import open_pipeline
from packwatch.core.errors import InputError
from packwatch.core.language import language

if TYPE_CHECKING:
    from packwatch.conformance.run import Assessment
    from packwatch.report.words import Words

_STYLES = {"pass": "green", "fail": "bold red", "not_run": "yellow"}


def _show(assessment: "Assessment", words: "Words") -> None:
    from packwatch.conformance import results
    from packwatch.conformance.phrase import as_text

    for part in assessment.parts:
        title, outcome = as_text(part.section.title, words), words(results.OUTCOMES[part.outcome])
        say(f"{part.section.clause} {title}: {outcome}".strip(), _STYLES[part.outcome])
        for check in part.checks:
            # A section that was left out has only itself as a check.
            if check.outcome != "pass" and part.section.clause and check.name != "section":
                say(f"  {results.check_line(check, words)}")
    style = "bold red" if assessment.count("fail") else "bold green"
    say(as_text(results.headline(assessment), words), style)
    say(as_text(results.STATEMENT, words))


def conformance(
    name: Annotated[
        str | None, typer.Argument(metavar="PIPELINE", help="A built pipeline, such as demo.")
    ] = None,
    inspections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The filled-in inspection form.")
    ] = None,
    telemetry: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A log or folder, for the probe check. Repeatable."),
    ] = None,
    pack: PackFile = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    skip_bad_rows: SkipBadRows = False,
    as_of: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="Judge the form as of this day, not today."
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION", help="Run only this, such as 7.10.2.7. Repeatable."),
    ] = None,
    new_form: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a blank inspection form, and stop.")
    ] = None,
    lang: Annotated[str, typer.Option(help="Of the terminal and a new form: en or zh.")] = "en",
) -> None:
    """Carry out the standards' tests on a built bundle. Exit status 1 if a check fails."""
    chosen = language(lang, "--lang")
    if new_form:
        from packwatch.conformance.inspection.form import write_blank_form

        write_blank_form(new_form, chosen)
        say(f"The blank form is {new_form}")
        return
    if name is None:
        raise InputError("conformance", "no pipeline is named", "Name one, such as demo")
    pipeline = open_pipeline(name)
    from packwatch.assessment.description import describe_pack
    from packwatch.conformance.inspection.record import Records
    from packwatch.conformance.phrase import as_text
    from packwatch.conformance.results import PAGE_NAMES, RESULT_NAME, words_of, write_results
    from packwatch.conformance.run import assess_conformance
    from packwatch.conformance.subject import Subject

    day, words = as_of.date() if as_of else date.today(), words_of(chosen)
    description, _place = describe_pack(pack, capacity_ah)
    assessment = assess_conformance(
        Subject.of(pipeline),
        Records(day, inspections, telemetry or (), description, skip_bad_rows),
        only or (),
        lambda each: say(f"{each.clause} {as_text(each.title, words)} …", "dim", stderr=True),
    )
    write_results(assessment, pipeline.results)
    _show(assessment, words)
    say(f"{pipeline.results / PAGE_NAMES[chosen]}\n{pipeline.results / RESULT_NAME}")
    raise typer.Exit(1 if assessment.count("fail") else 0)
