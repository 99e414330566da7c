"""The learned detector: one LightGBM model says whether a cell is faulty, another names the kind."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.settings import Record, load_record
from packwatch.prediction.faults.features import FEATURE_NAMES, as_matrix
from packwatch.prediction.faults.records import Records

if TYPE_CHECKING:
    from lightgbm import Booster

CARD_FILE = "faults.json"
DETECTOR_FILE = "fault_detector.txt"
NAMER_FILE = "fault_kinds.txt"
_CURE = "Train the bundle again, or restore it from the registry"


class FaultCard(Record):
    format_version: int = 1
    feature_names: list[str]
    kinds: list[FaultKind]  # the namer's classes, in order; there is no namer with fewer than two
    threshold_logit: float  # the detector's raw score that is reported as a probability of 0.5


@dataclass(frozen=True)
class FaultModel:
    card: FaultCard
    detector: "Booster"
    namer: "Booster | None"

    @classmethod
    def load(cls, folder: Path) -> "FaultModel":
        card = load_record(FaultCard, folder / CARD_FILE, _CURE)
        if unknown := [name for name in card.feature_names if name not in FEATURE_NAMES]:
            cause = f"it needs features that this release does not have ({', '.join(unknown)})"
            raise InputError(folder / CARD_FILE, cause, "Upgrade Packwatch")
        namer = _read_booster(folder / NAMER_FILE, card) if len(card.kinds) > 1 else None
        return cls(card, _read_booster(folder / DETECTOR_FILE, card), namer)

    @property
    def feature_names(self) -> list[str]:
        return self.card.feature_names

    def probability(self, features: Records) -> Floats:
        """For each record of FEATURES, the probability of a fault."""
        logit = self.detector.predict(self._inputs(features), raw_score=True, num_threads=1)
        result: Floats = (1 + np.tanh((np.asarray(logit) - self.card.threshold_logit) / 2)) / 2
        return result

    def kind_probabilities(self, features: Records) -> Floats:
        """Records by `card.kinds`, given that there is a fault."""
        if self.namer is None:
            return np.zeros((len(features), len(self.card.kinds)))
        return np.asarray(self.namer.predict(self._inputs(features), num_threads=1))

    def _inputs(self, features: Records) -> Records:
        columns = [FEATURE_NAMES.index(name) for name in self.feature_names]
        return as_matrix(features).take(columns, axis=1)


def _read_booster(path: Path, card: FaultCard) -> "Booster":
    from lightgbm import Booster
    from lightgbm.basic import LightGBMError

    try:
        booster = Booster(model_str=path.read_text(encoding="utf-8"))
    except (OSError, ValueError, LightGBMError) as error:
        raise InputError(path, f"it cannot be read as a LightGBM model ({error})", _CURE) from None
    if booster.feature_name() != card.feature_names:
        raise InputError(path, f"its features are not those of {CARD_FILE}", _CURE)
    return booster
