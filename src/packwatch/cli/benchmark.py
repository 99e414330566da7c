"""The benchmark command."""

from pathlib import Path
from typing import Annotated

import typer

from packwatch.cli.console import console, say


def benchmark(
    model: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="A bundle's folder.")] = None,
    cells: Annotated[int, typer.Option(min=1, max=1000, help="Cells in the pack.")] = 260,
    days: Annotated[int, typer.Option(min=1, max=60, help="Days of log.")] = 8,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JSON.")] = None,
) -> None:
    """Measure the CPU time and memory of `assess` on a simulated log."""
    from rich.table import Table

    from packwatch.core.files import write_json
    from packwatch.workspace.benchmark.run import PERIOD_S, run_benchmark

    figures, notices = run_benchmark(model, cells, days)
    say(f"{cells} cells, {days} days at {PERIOD_S} s, {'with a' if model else 'with no'} bundle")
    table = Table("Figure", "Measured", "Target", "Outcome", box=None)
    for each in figures:
        value = "not available" if each.value is None else f"{each.value:.4g} {each.unit}"
        bounds = (("at least", each.at_least), ("at most", each.at_most))
        target = " ".join(f"{words} {bound:g}" for words, bound in bounds if bound)
        table.add_row(each.name, value, target, {True: "met", False: "missed", None: ""}[each.met])
    console().print(table)
    for notice in notices:
        say(notice, "yellow")
    if out:
        setup = {"format_version": 1, "cells": cells, "days": days, "notices": notices}
        write_json(out, {**setup, "figures": [figure.model_dump() for figure in figures]})
    if any(figure.met is False for figure in figures):
        raise typer.Exit(1)
