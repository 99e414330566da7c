"""The learned detector: one LightGBM model finds faulty cells, and another names the kind."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.settings import Record, load_record
from packwatch.prediction.faults.features import FEATURE_NAMES, as_matrix
from packwatch.prediction.faults.records import Records
from packwatch.prediction.runtimes import TreeModel

CARD_FILE = "faults.json"
DETECTOR_FILE = "fault_detector.txt"
NAMER_FILE = "fault_kinds.txt"
_CURE = "Train the bundle again, or restore it from the registry"


class FaultCard(Record):
    format_version: int = 1
    feature_names: list[str]
    kinds: list[FaultKind]  # the namer's classes, in order; there is no namer with fewer than two
    threshold: float = Field(gt=0, lt=1)  # on the detector's own output


@dataclass(frozen=True)
class FaultModel:
    card: FaultCard
    detector: TreeModel
    namer: TreeModel | None

    @classmethod
    def load(cls, folder: Path) -> "FaultModel":
        card = load_record(FaultCard, folder / CARD_FILE, _CURE)
        if unknown := [name for name in card.feature_names if name not in FEATURE_NAMES]:
            cause = f"it needs features that this release does not have ({', '.join(unknown)})"
            raise InputError(folder / CARD_FILE, cause, "Upgrade Packwatch")
        namer = _read_trees(folder / NAMER_FILE, card) if len(card.kinds) > 1 else None
        return cls(card, _read_trees(folder / DETECTOR_FILE, card), namer)

    @property
    def feature_names(self) -> list[str]:
        return self.card.feature_names

    def probability(self, features: Records) -> Floats:
        """For each record of FEATURES, the probability of a fault."""
        raw, threshold = self.detector.predict(self._inputs(features)), self.card.threshold
        # Scales the odds, so that the threshold becomes 0.5 as it is for every detector.
        return raw * (1 - threshold) / (raw * (1 - threshold) + (1 - raw) * threshold)

    def kind_probabilities(self, features: Records) -> Floats:
        """Records by `card.kinds`, given that there is a fault."""
        if self.namer is None:
            return np.zeros((len(features), len(self.card.kinds)))
        return self.namer.predict(self._inputs(features))

    def _inputs(self, features: Records) -> Records:
        columns = [FEATURE_NAMES.index(name) for name in self.feature_names]
        return as_matrix(features).take(columns, axis=1)


def _read_trees(path: Path, card: FaultCard) -> TreeModel:
    trees = TreeModel(path)
    if trees.input_count != len(card.feature_names):
        raise InputError(path, f"its features are not those of {CARD_FILE}", _CURE)
    return trees
