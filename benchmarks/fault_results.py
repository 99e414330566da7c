"""The tables of docs/faults.md, from a workspace in which `packwatch run fleet` has run.

python benchmarks/fault_results.py WORKSPACE
"""

import sys
from pathlib import Path

import pandas as pd

from packwatch.core.settings import load_record
from packwatch.evaluation.evidence import EVIDENCE_NAME, Evidence

MAIN = [
    "recall_pct",
    "false_positive_rate_pct",
    "lead_time_h",
    "abrupt_delay_h",
    "right_kind_pct",
    "other_cell_warnings_per_fault",
]


def print_figures(results: Path) -> None:
    evidence = load_record(Evidence, results / EVIDENCE_NAME, "Run `packwatch run fleet`")
    rows = []
    for figure in evidence.figures:
        name, _, part = figure.name.partition(".")
        if name in MAIN:
            values = {part or "all": figure.value, **({} if part else figure.baselines)}
            rows += [(figure.source, row, name, value) for row, value in values.items()]
        if name == "recall_pct":
            rows.append((figure.source, part or "all", "faults", figure.samples))
        if name.startswith("smallest_caught"):
            print(f"{figure.name}: {figure.value}")
    table = pd.DataFrame(rows, columns=["source", "part", "figure", "value"])
    table = table.pivot_table(index=["source", "part"], columns="figure", values="value")
    print(table.reindex(columns=["faults", *MAIN]).round(2).to_string())


def print_injected_groups(results: Path) -> None:
    devices = pd.read_parquet(results / "devices.parquet").query("source == 'injected'")
    copies = devices.pivot_table(index="device_id", columns="figure", values="value")
    groups = copies.groupby(copies.index.str.split("-").str[1])
    for suffix in ("", ".statistical_alone"):
        names = [f"{name}{suffix}" for name in ("recall_pct", "lead_time_h", "right_kind_pct")]
        print(groups[names].agg(["count", "mean", "min"]).round(1).to_string())


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "evaluation" / "fleet"
    print_figures(folder)
    print_injected_groups(folder)
    print((folder / "training-faults.json").read_text(encoding="utf-8"))
