"""The learned parts: trees that find and name faults, a network of healthy behaviour, a fusion."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.settings import Record, load_record
from packwatch.prediction.faults.features import FEATURE_NAMES, SCREEN_SCORE, as_matrix
from packwatch.prediction.faults.records import Records
from packwatch.prediction.runtimes import NetworkModel, TreeModel

CARD_FILE = "faults.json"
DETECTOR_FILE = "fault_detector.txt"
NAMER_FILE = "fault_kinds.txt"
NETWORK_FILE = "healthy_cell.onnx"
_CURE = "Train the bundle again, or restore it from the registry"

Detector = Literal["statistical", "learned", "network"]
DETECTORS: tuple[Detector, ...] = ("statistical", "learned", "network")
# A detector's output for each record, on a logarithmic scale that rises with suspicion.
Evidence = dict[Detector, Floats]

_SUREST = 1e-6
_Runtime = TypeVar("_Runtime", TreeModel, NetworkModel)


class Fusion(Record):
    """The log-odds of a fault are the bias plus the weighted evidence."""

    bias: float
    weights: dict[Detector, float]

    def log_odds(self, evidence: Evidence) -> Floats:
        total = np.full(len(evidence["statistical"]), self.bias)
        for name, weight in self.weights.items():
            total += weight * evidence[name]
        return total


class FaultCard(Record):
    format_version: int = 1
    detector_features: list[str]
    namer_features: list[str]
    network_features: list[str]
    kinds: list[FaultKind]  # the namer's classes, in order; there is no namer with fewer than two
    fusion: Fusion
    # Where each warns: on its own evidence, and "fused" on the log-odds.
    thresholds: dict[Literal["learned", "network", "fused"], float] = Field(min_length=3)
    # No model warns of a cell whose statistical score is lower.
    least_score: float = Field(ge=0)

    @property
    def feature_names(self) -> list[str]:
        names = [*self.detector_features, *self.namer_features, *self.network_features]
        return list(dict.fromkeys(names))


def logistic(log_odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def evidence_of(score: Floats, tree_chance: Floats, network_error: Floats) -> Evidence:
    chance = np.clip(tree_chance, _SUREST, 1 - _SUREST)
    return {
        "statistical": np.log(np.maximum(score, SCREEN_SCORE), dtype=np.float64),
        "learned": np.log(chance / (1 - chance)),
        "network": np.log(np.maximum(network_error, _SUREST)),
    }


@dataclass(frozen=True)
class FaultModel:
    card: FaultCard
    detector: TreeModel
    namer: TreeModel | None
    network: NetworkModel

    @classmethod
    def load(cls, folder: Path) -> "FaultModel":
        card = load_record(FaultCard, folder / CARD_FILE, _CURE)
        if unknown := [name for name in card.feature_names if name not in FEATURE_NAMES]:
            cause = f"it needs features that this release does not have ({', '.join(unknown)})"
            raise InputError(folder / CARD_FILE, cause, "Upgrade Packwatch")
        has_namer = len(card.kinds) > 1
        return cls(
            card,
            _read(TreeModel, folder / DETECTOR_FILE, card.detector_features),
            _read(TreeModel, folder / NAMER_FILE, card.namer_features) if has_namer else None,
            _read(NetworkModel, folder / NETWORK_FILE, card.network_features),
        )

    @property
    def feature_names(self) -> list[str]:
        return self.card.feature_names

    def evidence(self, features: Records) -> Evidence:
        """For each record of FEATURES."""
        return evidence_of(
            features["score"],
            self.detector.predict(_inputs(features, self.card.detector_features)),
            self.network.predict(_inputs(features, self.card.network_features)).ravel(),
        )

    def kind_probabilities(self, features: Records) -> Floats:
        """Records by `card.kinds`, given that there is a fault."""
        if self.namer is None:
            return np.zeros((len(features), len(self.card.kinds)))
        return self.namer.predict(_inputs(features, self.card.namer_features))


def _inputs(features: Records, names: list[str]) -> Records:
    return as_matrix(features).take([FEATURE_NAMES.index(name) for name in names], axis=1)


def _read(runtime: type[_Runtime], path: Path, names: list[str]) -> _Runtime:
    model = runtime(path)
    if model.input_count != len(names):
        raise InputError(path, f"its features are not those of {CARD_FILE}", _CURE)
    return model
