"""Fits the learned detectors, then fuses and calibrates them on the validation devices."""

from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.files import write_json, write_text
from packwatch.core.settings import Settings
from packwatch.prediction.faults.features import FEATURE_NAMES, REPORTED_LOSSES, SCREEN_SCORE
from packwatch.prediction.faults.model import (
    CARD_FILE,
    DETECTOR_FILE,
    NAMER_FILE,
    NETWORK_FILE,
    Evidence,
    FaultCard,
    Fusion,
    evidence_of,
    logistic,
)
from packwatch.prediction.faults.scores import FLOORS
from packwatch.prediction.faults.thermal import EXCESS_LIMIT_C
from packwatch.prediction.runtimes import NetworkModel
from packwatch.training.faults.examples import HEALTHY
from packwatch.training.faults.fusion import (
    calibration_error,
    fit_fusion,
    fleet_weights,
    quiet_threshold,
)


class FaultSettings(Settings):
    trees: int = Field(80, ge=1)
    kind_trees: int = Field(40, ge=1)  # for each kind
    leaves: int = Field(15, ge=2)
    learning_rate: float = Field(0.1, gt=0, le=1)
    network_steps: int = Field(600, ge=1)
    # The fleet for which probabilities are calibrated.
    faults_per_pack_year: float = Field(0.5, gt=0)
    # The share of validation days on which a healthy cell may pass a threshold for an hour.
    false_day_share: float = Field(0.005, gt=0, lt=1)
    # However quiet the validation devices are, a warning needs this probability and this score.
    # Both are margins set by hand, not derived from those devices: see docs/faults.md.
    lowest_threshold: float = Field(0.8, gt=0, lt=1)
    least_score: float = Field(0.7, ge=SCREEN_SCORE, le=1)


# These describe the duty or the make of cell, by which trees would learn the simulator.
_NOT_OF_THE_FAULT = {"lowest_v", "highest_v", "lowest_soc_pct", "peak_drop_mv", "load_c_rate"}
NAMER_FEATURES = [
    name for name in FEATURE_NAMES if name not in {*_NOT_OF_THE_FAULT, *REPORTED_LOSSES}
]
DETECTOR_FEATURES = [name for name in NAMER_FEATURES if name not in ("suspect_h", "steady_h")]
# The network sees each finding as a share of what would be physically trivial.
NETWORK_SCALES = {
    **FLOORS,
    "probe_excess_c": EXCESS_LIMIT_C,
    "flicker_pct": FLOORS["resistance_change_pct"],
    "top_lag_share": FLOORS["top_lag_change"],
}
# More of these can only mean more of a fault, which keeps the trees sane beyond their data.
_RISING = ("misfit_score", "sensor_score", "score")


def train_faults(
    train: pd.DataFrame, validation: pd.DataFrame, settings: FaultSettings, seed: int, folder: Path
) -> dict[str, float]:
    """Write the model into `folder`. The tables are those of `fault_examples`, with `device_id`."""
    from packwatch.training.faults.network import train_network

    for split, examples in (("training", train), ("validation", validation)):
        if examples.empty or (examples["label"] == HEALTHY).all():
            cure = f"Add {split} devices with labelled faults, or leave out the fault task"
            raise InputError(f"the {split} devices", "they show no labelled fault", cure)
    suspects = train[train["score"] >= SCREEN_SCORE]
    detector = _boost(
        suspects[DETECTOR_FEATURES],
        np.where(suspects["label"] == HEALTHY, 0.0, 1.0),
        settings,
        settings.trees,
        seed=seed,
        objective="binary",
        monotone_constraints=[int(name in _RISING) for name in DETECTOR_FEATURES],
    )
    write_text(folder / DETECTOR_FILE, detector.model_to_string())
    kinds, metrics = _train_namer(train, validation, settings, seed, folder)
    healthy = train.loc[train["label"] == HEALTHY, list(NETWORK_SCALES)].to_numpy(np.float64)
    scale = np.array(list(NETWORK_SCALES.values()))
    train_network(healthy, scale, settings.network_steps, seed, folder / NETWORK_FILE)

    weights = fleet_weights(validation, settings.faults_per_pack_year)
    screened = (validation["score"] >= SCREEN_SCORE).to_numpy()
    rows, weights = validation[screened], weights[screened]
    evidence = evidence_of(
        rows["score"].to_numpy(np.float64),
        _predict(detector, rows[DETECTOR_FEATURES]),
        NetworkModel(folder / NETWORK_FILE).predict(rows[list(NETWORK_SCALES)].to_numpy()).ravel(),
    )
    faulty = (rows["label"] != HEALTHY).to_numpy()
    fusion, losses = fit_fusion(evidence, faulty, weights, rows["device_id"])
    quiet = _quiet_thresholds(rows, evidence, fusion, validation["device_id"].nunique(), settings)
    lowest = float(np.log(settings.lowest_threshold / (1 - settings.lowest_threshold)))
    floors = {"learned": lowest, "network": float(evidence["network"].min()), "fused": lowest}
    card = FaultCard(
        detector_features=DETECTOR_FEATURES,
        namer_features=NAMER_FEATURES,
        network_features=list(NETWORK_SCALES),
        kinds=kinds,
        fusion=fusion,
        thresholds={name: max(floors[name], threshold) for name, threshold in quiet.items()},
        least_score=settings.least_score,
    )
    write_json(folder / CARD_FILE, card.model_dump(mode="json"))
    return {
        **metrics,
        **losses,
        "calibration_error": calibration_error(fusion.log_odds(evidence), faulty, weights),
        **{f"weight_{name}": weight for name, weight in fusion.weights.items()},
        **{f"threshold_{name}": threshold for name, threshold in card.thresholds.items()},
        **{
            f"quiet_probability_{name}": float(logistic(np.array(quiet[name])))
            for name in ("learned", "fused")
        },
    }


def _quiet_thresholds(
    rows: pd.DataFrame, evidence: Evidence, fusion: Fusion, devices: int, settings: FaultSettings
) -> dict[Any, float]:
    """What the validation devices alone ask for."""
    outputs = {
        "learned": evidence["learned"],
        "network": evidence["network"],
        "fused": fusion.log_odds(evidence),
    }
    # From a score of 1 the statistical detector warns anyway.
    in_doubt = rows["score"].between(settings.least_score, 1, inclusive="left")
    may_warn = (in_doubt & (rows["label"] == HEALTHY)).to_numpy()
    share = settings.false_day_share
    return {
        name: quiet_threshold(rows[may_warn], output[may_warn], devices, share)
        for name, output in outputs.items()
    }


def _train_namer(
    train: pd.DataFrame, validation: pd.DataFrame, settings: FaultSettings, seed: int, folder: Path
) -> tuple[list[FaultKind], dict[str, float]]:
    to_name, unseen = (
        examples[~examples["label"].isin([HEALTHY, FaultKind.TEMPERATURE_ANOMALY.value])]
        for examples in (train, validation)
    )
    codes, kinds = pd.factorize(to_name["label"], sort=True)
    metrics = {}
    if len(kinds) > 1:
        namer = _boost(
            to_name[NAMER_FEATURES],
            codes.astype(float),
            settings,
            settings.kind_trees,
            seed=seed,
            objective="multiclass",
            num_class=len(kinds),
            extra_trees=True,  # the hours of one fault are much alike, and easily learnt by heart
            learning_rate=min(2 * settings.learning_rate, 1.0),
        )
        write_text(folder / NAMER_FILE, namer.model_to_string())
        if len(unseen):
            named = np.array(kinds)[_predict(namer, unseen[NAMER_FEATURES]).argmax(axis=1)]
            metrics["kind_accuracy"] = float(np.mean(named == unseen["label"].to_numpy()))
    return [FaultKind(kind) for kind in kinds], metrics


def _boost(
    inputs: pd.DataFrame, target: Floats, settings: FaultSettings, trees: int, **changes: Any
) -> lightgbm.Booster:
    parameters = {
        "num_leaves": settings.leaves,
        "learning_rate": settings.learning_rate,
        "min_data_in_leaf": 50,
        "feature_fraction": 0.5,
        "lambda_l2": 10.0,
        "max_bin": 63,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    dataset = lightgbm.Dataset(
        inputs.to_numpy(np.float64), target, feature_name=list(inputs.columns)
    )
    return lightgbm.train(parameters | changes, dataset, trees)


def _predict(booster: lightgbm.Booster, inputs: pd.DataFrame) -> Floats:
    return np.asarray(booster.predict(inputs.to_numpy(np.float64), num_threads=1))
