"""The tables of an evaluation, for one source of test data each."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from packwatch.core.events import FaultKind
from packwatch.datasets.device import Source
from packwatch.evaluation.evidence import Figure
from packwatch.report.evaluation.results import Results
from packwatch.report.evaluation.titles import titles
from packwatch.report.terms import term
from packwatch.report.words import Words

WARNING_FIGURES = (
    "recall_pct",
    "precision_pct",
    "f1_pct",
    "false_positive_rate_pct",
    "lead_time_h",
    "right_kind_pct",
)
_DEVICE_FIGURES = (
    "soc_p95_off_plateau_points",
    "soc_p95_on_plateau_points",
    "soh_mape_pct",
    "rul_error_pct_of_life",
    "recall_pct",
    "lead_time_h",
    "false_positive_rate_pct",
)
_MOST_DEVICES = 300
_WIDTHS = {"soc": "soc_width_points", "soh": "soh_width_points", "rul": "rul_width_pct_of_life"}


@dataclass(frozen=True)
class WarningRow:
    title: str
    faults: int
    values: list[float | None]  # of WARNING_FIGURES
    group: str = ""  # a heading, on the first row under it
    is_users: bool = False  # its title is a name from the dataset


@dataclass(frozen=True)
class DeviceRow:
    name: str
    duty: str
    cells: list[tuple[float | None, bool]]  # each value, and whether it is beyond the limit


@dataclass(frozen=True)
class DeviceTable:
    figures: list[str]
    rows: list[DeviceRow]
    left_out: int


def _warning_row(
    results: Results, source: Source, suffix: str
) -> tuple[int, list[float | None]] | None:
    found = [results.figures.get((source, name + suffix)) for name in WARNING_FIGURES]
    if not any(found):
        return None
    return found[0].samples if found[0] else 0, [each.value if each else None for each in found]


def warning_rows(_: Words, results: Results, source: Source) -> Iterator[WarningRow]:
    if not (whole := _warning_row(results, source, "")):
        return
    yield WarningRow(_("All detectors together"), *whole)
    names = titles(_)
    overall = [results.figures.get((source, name)) for name in WARNING_FIGURES]
    methods = sorted({method for each in overall if each for method in each.baselines})
    for index, method in enumerate(methods):
        values = [each.baselines.get(method) if each else None for each in overall]
        yield WarningRow(names.get(method, method), whole[0], values, _("Baselines") * (not index))
    parts = sorted({name.partition(".")[2] for own, name in results.figures if own == source})
    groups: dict[str, list[str]] = {
        _("By detector"): [part for part in parts if part.endswith("_alone")],
        # With no fault of a kind, its row would only repeat that nothing was said.
        _("By kind of fault"): [
            kind for kind in FaultKind if (source, f"recall_pct.{kind}") in results.figures
        ],
        _("By duty"): [part for part in parts if part.endswith("_duty")],
    }
    for group, members in groups.items():
        for index, part in enumerate(members):
            if row := _warning_row(results, source, f".{part}"):
                is_duty = part.endswith("_duty") and part not in names
                title = part.removesuffix("_duty") if is_duty else names.get(part) or term(_, part)
                yield WarningRow(title, *row, group * (not index), is_duty)


def coverage_rows(results: Results) -> Iterator[tuple[str, Figure, Figure | None]]:
    """For each quantity and source, how often the interval held the truth, and its width."""
    for quantity, width in _WIDTHS.items():
        for source in results.sources:
            coverage = results.figures.get((source, f"{quantity}_coverage_pct"))
            if coverage and coverage.value is not None:
                yield quantity, coverage, results.figures.get((source, width))


def device_table(results: Results, source: Source) -> DeviceTable | None:
    """Those beyond the most limits come first, though a limit binds only the pooled figure."""
    columns = {name: results.of_devices(source, name) for name in _DEVICE_FIGURES}
    table = pd.DataFrame({name: values for name, values in columns.items() if len(values)})
    if results.devices is None or table.empty:
        return None
    duties = dict(zip(results.devices["device_id"], results.devices["duty"], strict=True))
    limits = [results.limits.get((source, name)) for name in table.columns]
    rows = []
    for name, *values in table.sort_index().itertuples():
        cells = [
            (None, False) if pd.isna(value) else (value, bool(limit and not limit.met_by(value)))
            for value, limit in zip(values, limits, strict=True)
        ]
        rows.append(DeviceRow(name, duties[name], cells))
    rows.sort(key=lambda row: -sum(beyond for _, beyond in row.cells))
    return DeviceTable(list(table.columns), rows[:_MOST_DEVICES], len(rows[_MOST_DEVICES:]))
