"""Commands about cell models and the estimator."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from packwatch.cli.console import console, say
from packwatch.cli.logs import PackFile, SkipBadRows


class Procedure(StrEnum):
    DRIFT = "drift"
    RECOVERY = "recovery"
    POWER = "power"
    ENERGY = "energy"


def calibrate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The cell's test logs.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The cell model to write, JSON.")],
    pack: PackFile = None,
    capacity_ah: Annotated[
        float | None, typer.Option(help="The tested cell's nameplate capacity.")
    ] = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Fit a cell model to a slow, full discharge and charge of your own cell."""
    from packwatch.assessment.calibration import write_cell_model

    fit, assumptions = write_cell_model(files, out, pack, capacity_ah, skip_bad_rows)
    for assumption in assumptions:
        say(assumption)
    temperatures = ", ".join(f"{each:g}" for each in fit.temperatures_c)
    say(f"Capacity: {fit.capacity_ah:.4g} Ah, from sweeps at {temperatures} °C")
    resistance = fit.curves.resistance_ohm_ah
    shown = f"{resistance:g} ohm Ah" if resistance else "not shown, as the current never stepped"
    say(f"Resistance: {shown}")
    say(f'The model is in {out}. Name it as "cell_model" in the pack description.')


def procedures(
    names: Annotated[
        list[Procedure] | None, typer.Argument(help="Which to run; all by default.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Draws the simulated pack.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JSON.")] = None,
) -> None:
    """Run the SOC, SOP and SOE tests of GB/T 38661 and GB/T 34131 on a simulated pack."""
    from rich.table import Table

    from packwatch.core.files import write_json
    from packwatch.core.progress import with_progress
    from packwatch.evaluation.procedures.suite import PROCEDURES

    chosen = list(dict.fromkeys(names or Procedure))
    running = with_progress(chosen, "Testing", len(chosen))
    results = [result for name in running for result in PROCEDURES[name](seed)]
    table = Table("Clause", "Test", "Simulated", "Limit", "Outcome", box=None)
    for each in results:
        limit = "none" if each.limit is None else f"{each.limit:g}"
        outcome = {True: "pass", False: "fail", None: ""}[each.passed]
        table.add_row(each.clause, each.test, f"{each.measured:.1f} {each.unit}", limit, outcome)
    console().print(table)
    if out:
        records = [result.model_dump() for result in results]
        write_json(
            out, {"format_version": 1, "source": "simulated", "seed": seed, "results": records}
        )
    if any(result.passed is False for result in results):
        raise typer.Exit(1)
