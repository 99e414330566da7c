"""`packwatch.assess`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from packwatch.assessment.outputs import STATES_NAME
from packwatch.assessment.run import write_assessment
from packwatch.core.language import language
from packwatch.core.locations import Location, PathText
from packwatch.telemetry.intake import Failure, lacking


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
    lang: str = "en",
    state: PathText | None = None,
    scheduler: str | None = None,
) -> Assessment:
    """Assess telemetry or cycle tables, as `packwatch assess` does.

    `pack` is a pack description's file or its keys, and `model` a bundle's folder. Files are
    written only if `out` names a folder. Bad input raises `InputError`, unless some devices have
    results: the others are then listed in `summary["failed"]`, with a warning.
    """
    if isinstance(frame_or_path, pd.DataFrame | str | PathLike):
        frame_or_path = [frame_or_path]
    with TemporaryDirectory(prefix="packwatch-") as scratch:
        folder = scratch if out is None else out
        summary, events = write_assessment(
            frame_or_path,
            folder,
            pack=pack,
            capacity_ah=capacity_ah,
            model=model,
            report=report and out is not None,
            skip_bad_rows=skip_bad_rows,
            lang=language(lang),
            state=state,
            scheduler=scheduler,
        )
        with (Location.of(folder) / STATES_NAME).local_file() as path:
            states = pd.read_parquet(path)
    if failures := [Failure(**each) for each in summary["failed"]]:
        warnings.warn(lacking(failures), stacklevel=2)
    return Assessment(states, events, summary)
