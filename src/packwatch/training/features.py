"""Training features, made by the same monitor that later runs the models."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.files import atomic_folder
from packwatch.datasets.device import USUAL_RUL, Device, Split
from packwatch.datasets.replay import in_chunks, pack_of, profile_of
from packwatch.datasets.store import Dataset, DeviceFiles, map_stored
from packwatch.monitor.monitor import Monitor
from packwatch.telemetry.schema import Cycles, Samples
from packwatch.training.faults.examples import fault_examples
from packwatch.training.life.examples import LifeExample

_LIFE_TRUTHS = ["soh_pct", "rul_cycles"]


def _from_telemetry(device: Device, seed: int) -> dict[str, pd.DataFrame]:
    pack = pack_of(device)
    monitor = Monitor(pack, profile_of(device))
    cycle_tables, cycle_counts, fault_features = [], [], []
    for samples in in_chunks(Samples.from_frame(device.table)):
        prediction = monitor.update(samples).prediction
        cycle_tables.append(prediction.cycles.to_frame())
        cycle_counts.append(prediction.columns["cycles"])
        fault_features.append(prediction.faults.features)
    cycles = pd.concat(cycle_tables, ignore_index=True)
    closing_rows = np.searchsorted(np.concatenate(cycle_counts), cycles["cycle"])
    frames = {"cycles": cycles, "truth": device.truth.iloc[closing_rows]}
    if device.info.faults is not None:
        frames["faults"] = fault_examples(fault_features, pack, device.info.faults, seed)
    return frames


def _path(folder: Path, files: DeviceFiles, part: str) -> Path:
    return folder / f"{Path(files.stored.folder).name}.{part}.parquet"


def _write_features(folder: Path, seed: int, files: DeviceFiles) -> None:
    device = files.read()
    if device.info.kind == "telemetry":
        frames = _from_telemetry(device, seed)
    else:
        frames = {"cycles": device.table, "truth": device.truth}
    truth = frames["truth"]
    if USUAL_RUL in truth:
        truth = truth.assign(rul_cycles=truth[USUAL_RUL])
    frames["truth"] = truth.reindex(columns=_LIFE_TRUTHS)
    for part, frame in frames.items():
        frame.to_parquet(_path(folder, files, part), index=False)


def build_features(dataset: Dataset, folder: Path, seed: int) -> None:
    """Test devices are never opened."""
    devices = dataset.devices("train", "validation")
    with atomic_folder(folder) as scratch:
        map_stored(partial(_write_features, scratch, seed), devices, "Making features")


def life_examples(dataset: Dataset, folder: Path, split: Split) -> list[LifeExample]:
    examples = []
    for files in dataset.devices(split):
        truth = pd.read_parquet(_path(folder, files, "truth"))
        if truth.notna().to_numpy().any():
            examples.append(
                LifeExample(
                    device_id=files.stored.info.device_id,
                    nameplate_ah=files.stored.info.capacity_ah,
                    cycles=Cycles.from_frame(pd.read_parquet(_path(folder, files, "cycles"))),
                    true_soh_pct=truth["soh_pct"].to_numpy(np.float64),
                    true_rul_cycles=truth["rul_cycles"].to_numpy(np.float64),
                )
            )
    return examples


def fault_rows(dataset: Dataset, folder: Path, split: Split) -> pd.DataFrame:
    frames = [
        pd.read_parquet(path).assign(device_id=files.stored.info.device_id)
        for files in dataset.devices(split)
        if (path := _path(folder, files, "faults")).exists()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
