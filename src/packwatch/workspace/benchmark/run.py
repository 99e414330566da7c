"""Writes the logs, has them assessed, and sets each figure against its target."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from packwatch.core.errors import InputError
from packwatch.core.progress import with_progress
from packwatch.core.settings import Record
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan
from packwatch.prediction.bundle import Bundle
from packwatch.workspace.benchmark import worker
from packwatch.workspace.benchmark.rival import progpy_cell_samples_per_s

PERIOD_S = 10
_NAMEPLATE_AH = 280
_LONGER = 10
_SHORT_ROWS = 400  # past a whole hour, so that the models run
_REPEATS = 3


class Figure(Record):
    name: str
    value: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.value is None or self.at_least is self.at_most is None:
            return None
        return (self.at_least or 0) <= self.value <= (self.at_most or self.value)


def _write_log(path: Path, table: pd.DataFrame, days: int, copies: int) -> None:
    """With pyarrow's defaults. Copies follow one another in time."""
    with pq.ParquetWriter(path, pa.Schema.from_pandas(table)) as writer:
        for copy in range(copies):
            later = table.assign(time=table["time"] + pd.Timedelta(days=copy * days))
            writer.write_table(pa.Table.from_pandas(later))


def _python(*arguments: object) -> str:
    done = subprocess.run(
        [sys.executable, "-m", *map(str, arguments)], capture_output=True, text=True, check=False
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or "it was stopped"
        raise InputError("the benchmark", cause, "Check the free memory and temporary space")
    return done.stdout


def _start_up_s(log: Path, bundle: Path | None) -> float:
    """The whole command on an hour of log, imports included."""

    def once() -> float:
        before = os.times()
        model = ("--model", bundle) if bundle else ()
        out = log.with_suffix("")
        _python("packwatch", "assess", log, "--out", out, "--capacity-ah", _NAMEPLATE_AH, *model)
        after = os.times()
        used_s = after.children_user + after.children_system
        # Windows does not count the time of children.
        return used_s - before.children_user - before.children_system or after[4] - before[4]

    return min(once() for _ in range(_REPEATS))


def run_benchmark(bundle: Path | None, cells: int, days: int) -> tuple[list[Figure], list[str]]:
    """The figures, and any notice that `assess` gave, such as that the bundle was not used."""
    if bundle:
        Bundle.load(bundle)
    plan = PackPlan(
        seed=0, cell_count=cells, capacity_ah=_NAMEPLATE_AH, days=days, period_s=PERIOD_S
    )
    table = simulate_pack(plan).table.copy()
    measured: list[dict[str, Any]] = []
    with TemporaryDirectory(prefix="packwatch-") as scratch:
        short, log = Path(scratch, "short.parquet"), Path(scratch, "log.parquet")
        _write_log(short, table[:_SHORT_ROWS], days, copies=1)
        for copies, repeats in with_progress([(1, _REPEATS), (_LONGER, 1)], "Measuring", 2):
            _write_log(log, table, days, copies)
            output = _python(worker.__name__, short, log, _NAMEPLATE_AH, repeats, bundle or "")
            measured.append(json.loads(output))
        start_up_s = _start_up_s(short, bundle)
    usual, longer = measured
    millions, speed = len(table) * cells / 1e6, "million cell-samples/s"
    progpy = progpy_cell_samples_per_s()
    assess_s = usual["assess_s"]
    return [
        Figure(name="Length of the log", value=millions, unit="million cell-samples"),
        Figure(name="assess", value=millions / assess_s, unit=speed, at_least=15),
        Figure(name="ProgPy's unscented filter", value=progpy and progpy / 1e6, unit=speed),
        Figure(name="pyarrow reading the file", value=millions / usual["read_s"], unit=speed),
        Figure(
            name="assess over pyarrow", value=assess_s / usual["read_s"], unit="times", at_most=15
        ),
        Figure(name="Warm start-up", value=start_up_s, unit="s", at_most=2),
        Figure(name="Peak memory", value=usual["memory_mb"], unit="MB"),
        # Linear, with a fifth to spare for the noise of a single run.
        Figure(
            name="Time at ten times the length",
            value=longer["assess_s"] / assess_s,
            unit="times",
            at_most=12,
        ),
        Figure(
            name="Peak memory at ten times the length",
            value=longer["memory_mb"],
            unit="MB",
            at_most=1000,
        ),
    ], usual["notices"]
