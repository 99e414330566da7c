"""Commands that read users' logs."""

from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from packwatch.assessment.process import dedicate_process
from packwatch.cli.console import say
from packwatch.core.errors import InputError
from packwatch.core.language import Language, language

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry or cycle tables.")]
PackFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The pack description, YAML.")]
# A URL would not survive as a Path.
Logs = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Telemetry or cycle tables: files, folders or URLs."),
]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder for the results.")]
PackUrl = Annotated[str | None, typer.Option(metavar="FILE", help="The pack description, YAML.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")
]
Lang = Annotated[str, typer.Option(metavar="en|zh", help="The language of reports and advice.")]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Set unreadable rows aside and go on.")
]


def fail_on(failed: list[dict[str, Any]], lang: Language = "en") -> None:
    """Bad input gives exit status 2, also when the other devices have their results."""
    from packwatch.telemetry.intake import Failure, lacking

    if failed:
        _refuse(lacking([Failure(**each) for each in failed]), lang)


def _refuse(message: str, lang: Language) -> NoReturn:
    from packwatch.report.retelling import retell

    first, *rest = message.split("\n")
    say("\n".join([retell(f"Error: {first}", lang), *rest]), "red", stderr=True)
    raise typer.Exit(2)


def assess(
    files: Logs,
    out: Out,
    pack: PackUrl = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The nameplate capacity.")] = None,
    model: Annotated[str | None, typer.Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    skip_bad_rows: SkipBadRows = False,
    lang: Lang = "en",
    state: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Keep state there, and next time read only what is new."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate SOC, SOH and remaining life from logs, and warn of faults."""
    dedicate_process()
    from packwatch.assessment.run import write_assessment
    from packwatch.core.locations import Location
    from packwatch.report.assessment.terminal import terminal_lines

    chosen = language(lang, "--lang")
    try:
        summary, events = write_assessment(
            files,
            out,
            pack=pack,
            capacity_ah=capacity_ah,
            model=model,
            report=not no_report,
            skip_bad_rows=skip_bad_rows,
            state=state,
            scheduler=scheduler,
            lang=chosen,
            progress=True,
        )
    except InputError as error:
        _refuse(str(error), chosen)
    for text, style in terminal_lines(summary, events, str(Location.of(out)), chosen):
        say(text, style)
    fail_on(summary["failed"], chosen)
