"""The files of an assessment, from the results of its devices."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from packwatch.assessment.jobs import Assessed
from packwatch.assessment.parts import write_table
from packwatch.assessment.states import with_probes
from packwatch.core.files import write_text
from packwatch.core.locations import Location
from packwatch.telemetry.rejects import Rejected

STATES_NAME = "states.parquet"
CELLS_NAME = "cells.parquet"
EVENTS_NAME = "events.jsonl"
SUMMARY_NAME = "summary.json"
REPORT_NAME = "report.html"
REJECTED_NAME = "rejected.parquet"


def write_tables(done: Sequence[Assessed], parts: Location, folder: Path, lasting: bool) -> None:
    amend = partial(with_probes, sorted({probe for each in done for probe in each.probes}))
    states = [part for each in done for part in each.states]
    write_table(states, parts, folder / STATES_NAME, amend, lasting=lasting)
    cells = [part for each in done for part in each.cells]
    write_table(cells, parts, folder / CELLS_NAME, lambda schema: schema, lasting=lasting)
    if rejected := [Rejected(it.result.rejected).frame() for it in done if it.result.rejected]:
        pd.concat(rejected).to_parquet(folder / REJECTED_NAME, index=False)


def write_texts(summary: dict[str, Any], events: list[dict[str, Any]], folder: Path) -> None:
    lines = (json.dumps(event, ensure_ascii=False) + "\n" for event in events)
    write_text(folder / EVENTS_NAME, "".join(lines))
    with (folder / SUMMARY_NAME).open("w", encoding="utf-8", newline="\n") as file:
        json.dump(summary, file, indent=2, ensure_ascii=False)
        file.write("\n")
