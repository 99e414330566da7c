"""What one device's data holds now that a version's dataset did not."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Bools
from packwatch.datasets.device import Device, DeviceInfo, DeviceJob, FaultLabel
from packwatch.evaluation.runs import run_cycles, run_telemetry
from packwatch.evaluation.scores.life import score_rul, score_soh
from packwatch.evaluation.tally import value_of
from packwatch.prediction.bundle import Bundle
from packwatch.release.retraining.features import positions, watched_features
from packwatch.release.retraining.profile import DataProfile, KnownDevice, true_soh_pct
from packwatch.release.retraining.settings import RetrainingSettings
from packwatch.telemetry.tables.small import name_key

_FEWEST_ROWS = 3  # days or cycles


@dataclass(frozen=True)
class News:
    info: DeviceInfo
    recent: dict[str, float]  # the median of each feature that training had too
    errors: dict[str, float]  # by figure, against new truth
    labels: list[FaultLabel]


def _recent(
    device: Device, known: KnownDevice | None, profile: DataProfile, settings: RetrainingSettings
) -> dict[str, float]:
    rows = watched_features(device, known.last_position if known else None)
    if rows.empty:
        return {}
    window = settings.recent_cycles if device.info.kind == "cycles" else settings.recent_days
    rows = rows[rows.index > rows.index[-1] - window]
    trained = {name_key(name): name for name in profile.ranges.get(device.info.kind, {})}
    return {
        trained[key]: float(values.median())
        for name, values in rows.items()
        if (key := name_key(str(name))) in trained and values.count() >= _FEWEST_ROWS
    }


def _newly_tested(device: Device, known: KnownDevice | None) -> Bools:
    soh_pct = true_soh_pct(device)
    rows = np.isfinite(soh_pct)
    if known and known.last_test:
        position, last_soh_pct = known.last_test
        rows &= positions(device) > position
        # A test stands for some days after it, and a log that grows into them brings no new one.
        if device.info.kind == "telemetry" and np.allclose(soh_pct[rows], last_soh_pct):
            rows[:] = False
    return rows


@lru_cache(maxsize=1)
def _loaded(folder: Path) -> Bundle:
    return Bundle.load(folder)


def _errors(device: Device, known: KnownDevice | None, bundle_folder: Path) -> dict[str, float]:
    """Scored just as the evaluation scores, so that the two can be compared."""
    tested = _newly_tested(device, known)
    life_ended = device.info.life_cycles is not None and not (known and known.has_whole_life)
    if not tested.any() and not life_ended:
        return {}
    bundle = _loaded(bundle_folder)
    truth = device.truth.assign(soh_pct=np.where(tested, true_soh_pct(device), np.nan))
    follow = run_cycles if device.info.kind == "cycles" else run_telemetry
    run, tallies = follow(replace(device, truth=truth), bundle), {}
    if "soh" in bundle.manifest.tasks:
        tallies["soh_mape_pct"] = score_soh(run, np.nan)["soh_mape_pct"]
    if "rul" in bundle.manifest.tasks and life_ended:
        tallies["rul_error_pct_of_life"] = score_rul(run, np.nan)["rul_error_pct_of_life"]
    return {name: value_of(tally) for name, tally in tallies.items() if tally.samples}


def news_of(
    profile: DataProfile, bundle_folder: Path, settings: RetrainingSettings, job: DeviceJob
) -> News:
    device = job()
    known = profile.devices.get(device.info.device_id)
    # A label that has only gained its failure time is the same label.
    labelled = {(each.kind, each.cell, each.onset) for each in (known.faults if known else [])}
    return News(
        info=device.info,
        recent=_recent(device, known, profile, settings),
        errors=_errors(device, known, bundle_folder),
        labels=[f for f in device.info.faults or [] if (f.kind, f.cell, f.onset) not in labelled],
    )
