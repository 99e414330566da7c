"""`packwatch.assess`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from packwatch.assessment.description import PathText
from packwatch.assessment.run import STATES_NAME, write_assessment


@dataclass(frozen=True)
class Assessment:
    """The contents of states.parquet, events.jsonl and summary.json."""

    states: pd.DataFrame
    events: list[dict[str, Any]]
    summary: dict[str, Any]


def assess(
    frame_or_path: pd.DataFrame | PathText | Sequence[pd.DataFrame | PathText],
    *,
    capacity_ah: float | None = None,
    pack: PathText | Mapping[str, Any] | None = None,
    model: PathText | None = None,
    out: PathText | None = None,
    report: bool = True,
    skip_bad_rows: bool = False,
) -> Assessment:
    """Assess telemetry or cycle tables, as `packwatch assess` does.

    `pack` is a pack description's file or its keys, and `model` a bundle's folder. Files are
    written only if `out` names a folder. Bad input raises `InputError`.
    """
    if isinstance(frame_or_path, pd.DataFrame | str | PathLike):
        frame_or_path = [frame_or_path]
    with TemporaryDirectory(prefix="packwatch-") as scratch:
        folder = Path(scratch if out is None else out)
        summary, events = write_assessment(
            [each if isinstance(each, pd.DataFrame) else Path(each) for each in frame_or_path],
            folder,
            pack=pack,
            capacity_ah=capacity_ah,
            model=None if model is None else Path(model),
            report=report and out is not None,
            skip_bad_rows=skip_bad_rows,
        )
        return Assessment(pd.read_parquet(folder / STATES_NAME), events, summary)
