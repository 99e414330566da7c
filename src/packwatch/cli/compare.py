"""`packwatch compare`."""

from pathlib import Path
from statistics import mean, stdev
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from packwatch.cli.console import console, say
from packwatch.cli.pipelines import open_pipeline, require_training_extra
from packwatch.core.errors import InputError

if TYPE_CHECKING:
    from packwatch.evaluation.published import PublishedRow

_TESTS_FILE = Path("evaluation/published.yaml")
_HEADINGS = ("Figure", "Packwatch", "Goal", "Naive", "Published")


def _shown(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def _cells(row: "PublishedRow", seeds: list[dict[str, float | None]]) -> list[str]:
    values = [value for each in seeds if (value := each.get(row.figure)) is not None]
    known = len(values) == len(seeds)
    ours = _shown(mean(values)) if known else "none"
    if known and len(values) > 1:
        ours += f" ± {_shown(stdev(values))}"
    goal = ""
    if row.goal:
        low, high = row.goal
        outcome = "met" if known and low <= mean(values) <= high else "MISSED"
        goal = f"{low:g} to {high:g}: {outcome}" if low else f"≤ {high:g}: {outcome}"
    naive = (
        f"{_shown(value)} ({name.partition('@')[2].replace('_', ' ')})"
        for name, value in seeds[0].items()
        if name.startswith(f"{row.figure}@") and value is not None
    )
    return [row.figure, ours, goal, ", ".join(naive), row.published]


def compare(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PIPELINE]...", help=f"By default all that {_TESTS_FILE} names."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many training seeds, from 0.")] = 5,
) -> None:
    """Show the life models' test figures beside published ones and naive baselines."""
    require_training_extra()
    from packwatch.core.settings import load_settings
    from packwatch.evaluation.published import PublishedTests
    from packwatch.workspace.seeds import SeedRuns
    from packwatch.workspace.settings import find_workspace

    root = find_workspace(Path())
    if root is None:
        cure = "Go to one, or make one with `packwatch init`"
        raise InputError(Path.cwd(), "it is not in a workspace", cure)
    tests = load_settings(PublishedTests, root / _TESTS_FILE).tests
    known = list(dict.fromkeys(test.pipeline for test in tests))
    for name in sorted(set(names or []) - set(known)):
        cure = f"Choose from {', '.join(known)}, or add a test there"
        raise InputError(root / _TESTS_FILE, f'it has no test of pipeline "{name}"', cure)
    runs = {name: SeedRuns(open_pipeline(name)) for name in names or known}
    for test in (test for test in tests if test.pipeline in runs):
        figures = [runs[test.pipeline].figures(test, seed) for seed in range(seeds)]
        table = Table(*_HEADINGS, box=box.SIMPLE_HEAD, pad_edge=False)
        table.columns[0].overflow = "fold"
        for row in test.rows:
            table.add_row(*_cells(row, figures))
        say(f"{test.title} ({figures[0]['devices']} test devices)", "bold")
        console().print(table)
    say(f"Mean and standard deviation over {seeds} training seeds.")
