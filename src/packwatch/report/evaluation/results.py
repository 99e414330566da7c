"""What a pipeline has stored about its bundle, gathered once for the pages of all languages."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from packwatch.datasets.card import Card
from packwatch.datasets.device import SOURCES, Source
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evaluate import DEVICES_NAME, PREDICTIONS_NAME
from packwatch.evaluation.evidence import EVIDENCE_NAME, Figure, read_evidence
from packwatch.evaluation.gate import Candidate
from packwatch.evaluation.policy import Limit, Policy
from packwatch.evaluation.verdict import Verdict
from packwatch.prediction.manifest import Manifest, verified_manifest

ESTIMATES = ("soc_pct", "soe_pct", "soh_pct", "rul_cycles")


@dataclass(frozen=True)
class Results:
    manifest: Manifest
    card: Card
    figures: dict[tuple[Source, str], Figure]
    limits: dict[tuple[Source, str], Limit]
    # The two tables are in DVC's cache, so a checkout that only gates may lack them.
    devices: pd.DataFrame | None
    predictions: pd.DataFrame | None
    training: dict[str, str]  # for each task, the figures of its training as JSON

    @property
    def sources(self) -> list[Source]:
        tested = {source for source, _ in self.figures}
        return [source for source in SOURCES if source in tested]

    def of_devices(self, source: Source, name: str) -> "pd.Series[float]":
        """One figure, by device."""
        if self.devices is None:
            return pd.Series(dtype=float)
        rows = self.devices[(self.devices["source"] == source) & (self.devices["figure"] == name)]
        return rows.set_index("device_id")["value"]


def _table(path: Path, wanted: list[str]) -> pd.DataFrame | None:
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            held = [name for name in wanted if name in stored.schema_arrow.names]
            table: pd.DataFrame = stored.read(held).to_pandas()
    except (OSError, pa.ArrowException):
        return None
    return table.reindex(columns=wanted)


def _predictions(path: Path, card: Card) -> pd.DataFrame | None:
    table = _table(path, ["device_id", *ESTIMATES, *(f"true_{name}" for name in ESTIMATES)])
    sources = {stored.info.device_id: stored.info.source for stored in card.devices}
    return None if table is None else table.assign(source=table.pop("device_id").map(sources))


def _training(files: dict[str, Path]) -> dict[str, str]:
    found = {}
    for task, path in files.items():
        try:
            found[task] = json.dumps(json.loads(path.read_bytes()), indent=1, ensure_ascii=False)
        except (OSError, ValueError):
            continue
    return found


def gather_results(
    candidate: Candidate, verdict: Verdict, policy: Policy, training: dict[str, Path]
) -> Results | None:
    """None if the gate refused the evidence: stale figures must not pass for this bundle's."""
    if verdict.bundle_sha256 is None:
        return None
    evidence = read_evidence(candidate.results / EVIDENCE_NAME, "Run the gate again")
    card = Dataset.open(candidate.dataset).card
    return Results(
        manifest=verified_manifest(candidate.bundle),
        card=card,
        figures={(figure.source, figure.name): figure for figure in evidence.figures},
        limits={(source, name): limit for source, name, limit in policy.required()},
        devices=_table(
            candidate.results / DEVICES_NAME, ["device_id", "source", "duty", "figure", "value"]
        ),
        predictions=_predictions(candidate.results / PREDICTIONS_NAME, card),
        training=_training(training),
    )
