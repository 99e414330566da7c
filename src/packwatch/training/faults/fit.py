"""Fits the learned detector, and sets its threshold on the validation devices."""

from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
from pydantic import Field

from packwatch.core.arrays import NS_PER_DAY, Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.files import write_json, write_text
from packwatch.core.settings import Settings
from packwatch.prediction.faults.features import FEATURE_NAMES
from packwatch.prediction.faults.model import CARD_FILE, DETECTOR_FILE, NAMER_FILE, FaultCard
from packwatch.training.faults.examples import HEALTHY


class FaultSettings(Settings):
    trees: int = Field(80, ge=1)
    kind_trees: int = Field(30, ge=1)  # for each kind
    leaves: int = Field(15, ge=2)
    learning_rate: float = Field(0.1, gt=0, le=1)
    # The share of validation days on which a healthy cell may pass the threshold for an hour.
    false_day_share: float = Field(0.005, gt=0, lt=1)
    # The threshold is never lower than this, however quiet the validation devices are.
    lowest_threshold: float = Field(0.9, gt=0, lt=1)


# More of these can only mean more of a fault, which keeps the trees sane beyond their data.
_RISING = ("standing_score", "misfit_score", "sensor_score", "score")


def train_faults(
    train: pd.DataFrame, validation: pd.DataFrame, settings: FaultSettings, seed: int, folder: Path
) -> dict[str, float]:
    """Write the model into `folder`. The tables are those of `fault_examples`, with `device_id`."""
    faulty = (train["label"] != HEALTHY).to_numpy()
    if not faulty.any():
        cure = "Add training devices with labelled faults, or leave out the fault task"
        raise InputError("the training devices", "they show no labelled fault", cure)
    common = {
        "num_leaves": settings.leaves,
        "learning_rate": settings.learning_rate,
        "min_data_in_leaf": 30,
        "feature_fraction": 0.6,
        "lambda_l2": 5.0,
        "max_bin": 63,
        "seed": seed,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    rising = [int(name in _RISING) for name in FEATURE_NAMES]
    detector = lightgbm.train(
        {**common, "objective": "binary", "monotone_constraints": rising},
        _dataset(train, faulty.astype(float)),
        settings.trees,
    )
    write_text(folder / DETECTOR_FILE, detector.model_to_string())

    to_name = _faults_of_cells(train)
    codes, kinds = pd.factorize(to_name["label"], sort=True)
    metrics: dict[str, float] = {}
    faults = validation[validation["label"] != HEALTHY]
    if len(kinds) > 1:
        namer = lightgbm.train(
            {
                **common,
                "objective": "multiclass",
                "num_class": len(kinds),
                "learning_rate": min(2 * settings.learning_rate, 1.0),
            },
            _dataset(to_name, codes.astype(float)),
            settings.kind_trees,
        )
        write_text(folder / NAMER_FILE, namer.model_to_string())
        if len(unseen := _faults_of_cells(validation)):
            named = np.array(kinds)[_predict(namer, unseen).argmax(axis=1)]
            metrics["kind_accuracy"] = float(np.mean(named == unseen["label"].to_numpy()))

    threshold, metrics["false_day_share"] = _threshold(detector, validation, settings)
    if len(faults):
        metrics["cell_hour_recall"] = float(np.mean(_predict(detector, faults) > threshold))
    card = FaultCard(
        feature_names=list(FEATURE_NAMES),
        kinds=[FaultKind(kind) for kind in kinds],
        threshold=threshold,
    )
    write_json(folder / CARD_FILE, card.model_dump(mode="json"))
    return {**metrics, "threshold": threshold}


def _faults_of_cells(examples: pd.DataFrame) -> pd.DataFrame:
    return examples[~examples["label"].isin([HEALTHY, FaultKind.TEMPERATURE_ANOMALY.value])]


def _inputs(examples: pd.DataFrame) -> Floats:
    return examples[list(FEATURE_NAMES)].to_numpy(np.float64)


def _dataset(examples: pd.DataFrame, target: Floats) -> lightgbm.Dataset:
    return lightgbm.Dataset(_inputs(examples), target, feature_name=list(FEATURE_NAMES))


def _predict(booster: lightgbm.Booster, examples: pd.DataFrame) -> Floats:
    return np.asarray(booster.predict(_inputs(examples), num_threads=1))


def _threshold(
    detector: lightgbm.Booster, validation: pd.DataFrame, settings: FaultSettings
) -> tuple[float, float]:
    """The lowest output that keeps false days within their share, and the share that it gives.

    Each device counts the same, so that one of ten years cannot hide those of a month. Devices
    that never pass the screen are not in the table, which errs on the quiet side.
    """
    lowest = settings.lowest_threshold
    healthy = validation[validation["label"] == HEALTHY]
    if healthy.empty:
        return lowest, 0.0
    days = (
        healthy.assign(chance=_predict(detector, healthy), day=healthy["time_ns"] // NS_PER_DAY)
        .groupby(["device_id", "day"])[["chance", "sampled_days"]]
        .max()
        .sort_values("chance", ascending=False, kind="stable")
    )
    share = 1 / days["sampled_days"] / validation["device_id"].nunique()
    too_many = days["chance"][share.cumsum() > settings.false_day_share]
    threshold = max([lowest, *too_many.iloc[:1]])
    return float(threshold), float(share[days["chance"] > threshold].sum())
