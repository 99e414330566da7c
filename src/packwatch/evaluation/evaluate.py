"""The evaluation of a saved bundle on the test devices of a dataset."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_H
from packwatch.core.errors import InputError
from packwatch.core.files import staged_files, write_json
from packwatch.core.version import code_version
from packwatch.datasets.device import SOURCES, DeviceInfo
from packwatch.datasets.store import Dataset, DeviceFiles, map_stored
from packwatch.evaluation.evidence import (
    EVALUATION_LAYERS,
    EVIDENCE_NAME,
    IN_SCOPE_FIGURE,
    TASK_FIGURES,
    TIMED_FIGURES,
    Evidence,
    Figure,
    summarise,
    write_evidence,
)
from packwatch.evaluation.runs import CycleRun, TelemetryRun, run_cycles, run_telemetry
from packwatch.evaluation.scores.faults import by_duty, score_baseline, score_faults
from packwatch.evaluation.scores.life import score_rul, score_soh
from packwatch.evaluation.scores.online import score_online
from packwatch.evaluation.scores.state import score_soc, score_soe, score_temperature
from packwatch.evaluation.studies.forest import ForestBaseline
from packwatch.evaluation.studies.sensitivity import score_sensitivity
from packwatch.evaluation.tally import Tallies, share_pct, value_of
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.manifest import bundle_sha256, verified_manifest

METRICS_NAME = "metrics.json"
PREDICTIONS_NAME = "predictions.parquet"
DEVICES_NAME = "devices.parquet"

_TELEMETRY_SCORES = (score_soc, score_soe, score_temperature, score_faults, score_online)
_KEPT_PREFIXES = ("soc_", "soe_", "soh_", "rul_", "fault_")
_MOST_HOSTS = 3  # logs into which ever smaller faults are injected


@dataclass(frozen=True)
class _Scored:
    info: DeviceInfo
    tallies: Tallies
    predictions: pd.DataFrame


@lru_cache(maxsize=1)
def _bundle(folder: Path, sha256: str) -> Bundle:
    """Loaded once in each worker. The hash keeps a rebuilt bundle from meeting a stale copy."""
    return Bundle.load(folder)


def _predictions(run: TelemetryRun | CycleRun) -> pd.DataFrame:
    kept = run.states[[name for name in run.states if str(name).startswith(_KEPT_PREFIXES)]]
    frame = kept.join(run.device.truth.add_prefix("true_")).astype("float32")
    if isinstance(run, TelemetryRun):
        # Every sample is scored; one an hour is enough to plot.
        frame.insert(0, "time", pd.to_datetime(run.samples.time_ns, unit="ns"))
        frame = frame.iloc[np.unique(run.samples.time_ns // NS_PER_H, return_index=True)[1]]
    return frame.assign(device_id=run.device.info.device_id)


def _score_scope(run: TelemetryRun | CycleRun, bundle: Bundle, tallies: Tallies) -> Tallies:
    """Outside the scope the models do not run, so a device's figures would say nothing of them."""
    judging = (name for task in bundle.manifest.tasks for name in TASK_FIGURES[task])
    if not any(name in tallies and tallies[name].samples for name in judging):
        return {}
    return {IN_SCOPE_FIGURE: share_pct([run.in_scope])}


def _score(
    folder: Path,
    sha256: str,
    means: pd.DataFrame,
    forest: ForestBaseline | None,
    files: DeviceFiles,
) -> _Scored:
    device, bundle = files.read(), _bundle(folder, sha256)
    tallies: Tallies = {}
    run: TelemetryRun | CycleRun
    if device.info.kind == "telemetry":
        run = run_telemetry(device, bundle)
        for score in _TELEMETRY_SCORES:
            tallies |= score(run)
        tallies |= by_duty(tallies, device.info.duty, bundle.manifest.scope.duty)
        if forest and device.info.faults is not None:
            tallies |= score_baseline("isolation_forest", run, forest.incidents(device))
    else:
        run = run_cycles(device, bundle)
    tallies |= score_soh(run, means["soh_pct"][device.info.source])
    tallies |= score_rul(run, means["life_cycles"][device.info.source])
    tallies |= _score_scope(run, bundle, tallies)
    return _Scored(device.info, tallies, _predictions(run))


def _sensitivity(folder: Path, sha256: str, files: DeviceFiles) -> tuple[DeviceInfo, Tallies]:
    info = files.stored.info.model_copy(update={"source": "injected"})
    return info, score_sensitivity(files.read(), _bundle(folder, sha256))


def _healthy_in_the_field(dataset: Dataset) -> list[DeviceFiles]:
    return [
        files
        for files in dataset.devices("test")
        if (info := files.stored.info).source == "field"
        and info.kind == "telemetry"
        and info.faults == []
        and not info.extremes_only
    ][:_MOST_HOSTS]


def training_means(dataset: Dataset) -> pd.DataFrame:
    """By source, or else over all of them, what a model that learned nothing would answer."""
    devices = pd.DataFrame(
        {
            "source": files.stored.info.source,
            "soh_pct": files.read_truth().reindex(columns=["soh_pct"])["soh_pct"].mean(),
            "life_cycles": files.stored.info.life_cycles or np.nan,
        }
        for files in dataset.devices("train", "validation")
    )
    overall = devices.mean(numeric_only=True)
    return devices.groupby("source").mean().reindex(SOURCES).fillna(overall)


def _device_table(scored: list[_Scored]) -> pd.DataFrame:
    rows = [
        (device.info.device_id, device.info.source, device.info.duty, name, value_of(tally))
        for device in scored
        for name, tally in device.tallies.items()
        if tally.samples and name not in TIMED_FIGURES
    ]
    return pd.DataFrame(rows, columns=["device_id", "source", "duty", "figure", "value"])


def figures_of(bundle_folder: Path, dataset: Dataset) -> list[Figure]:
    """Those of any bundle, whichever dataset it was trained on."""
    sha256 = bundle_sha256(bundle_folder)
    score = partial(_score, bundle_folder, sha256, training_means(dataset), None)
    scored = map_stored(score, dataset.devices("test"), "Evaluating the production model")
    return summarise((device.info, device.tallies) for device in scored)


def evaluate(
    bundle_folder: Path,
    dataset: Dataset,
    out: Path,
    settings_sha256: str,
    *,
    fault_studies: bool = False,
) -> Evidence:
    manifest, sha256 = verified_manifest(bundle_folder), bundle_sha256(bundle_folder)
    if manifest.dataset_version != dataset.card.version:
        cause = "it was trained on another version of the dataset, so may have seen these devices"
        raise InputError(bundle_folder, cause, "Train it again with `packwatch run`")
    forest = ForestBaseline.fit(dataset) if fault_studies else None
    score = partial(_score, bundle_folder, sha256, training_means(dataset), forest)
    scored = map_stored(score, dataset.devices("test"), "Evaluating")
    tallied = [(device.info, device.tallies) for device in scored]
    if fault_studies and (hosts := _healthy_in_the_field(dataset)):
        tallied += map_stored(partial(_sensitivity, bundle_folder, sha256), hosts, "Injecting")
    evidence = Evidence(
        bundle_number=manifest.number,
        bundle_sha256=sha256,
        dataset_version=dataset.card.version,
        settings_sha256=settings_sha256,
        code_version=code_version(EVALUATION_LAYERS),
        figures=summarise(tallied),
    )
    metrics: dict[str, dict[str, float | None]] = defaultdict(dict)
    for figure in evidence.figures:
        if figure.name not in TIMED_FIGURES and "." not in figure.name:
            metrics[figure.source][figure.name] = figure.value
    with staged_files(out) as scratch:
        write_evidence(scratch / EVIDENCE_NAME, evidence)
        write_json(scratch / METRICS_NAME, metrics)
        _device_table(scored).to_parquet(scratch / DEVICES_NAME, index=False)
        predictions = pd.concat([device.predictions for device in scored])
        predictions.to_parquet(scratch / PREDICTIONS_NAME, index=False)
    return evidence
