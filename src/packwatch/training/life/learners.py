"""The kinds of member. A new kind is a `Learner` with an entry in `LEARNERS`."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.files import write_json, write_text
from packwatch.prediction.life.ensemble import LinearRecord, Runtime


class Learner(Protocol):
    """Gets standardised inputs with no gaps, and weights that sum to about the device count."""

    runtime: Runtime  # what reads the saved file
    hybrid: bool  # it learns a correction to the baseline

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None: ...

    def predict(self, inputs: Floats) -> Floats: ...

    def save(self, path: Path) -> None: ...


class LinearLearner:
    runtime: Runtime = "linear"
    hybrid = True
    _PENALTY = 0.3

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        from sklearn.linear_model import Ridge

        self._ridge = Ridge(alpha=self._PENALTY).fit(inputs, target, sample_weight=weight)

    def predict(self, inputs: Floats) -> Floats:
        return np.asarray(self._ridge.predict(inputs))

    def save(self, path: Path) -> None:
        record = LinearRecord(
            coefficients=self._ridge.coef_.tolist(), intercept=float(self._ridge.intercept_)
        )
        write_json(path, record.model_dump())


class TreeLearner:
    runtime: Runtime = "lightgbm"
    hybrid = False
    _ROUNDS = 100
    _PARAMETERS = {
        "objective": "regression",
        "learning_rate": 0.1,
        "num_leaves": 12,
        "min_data_in_leaf": 30,
        "feature_fraction": 0.4,
        "extra_trees": True,  # random cuts are harder to fit to single devices
        "max_bin": 63,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        import lightgbm

        rows = lightgbm.Dataset(inputs, target, weight=weight / weight.mean())
        self._booster = lightgbm.train({**self._PARAMETERS, "seed": seed}, rows, self._ROUNDS)

    def predict(self, inputs: Floats) -> Floats:
        return np.asarray(self._booster.predict(inputs, num_threads=1))

    def save(self, path: Path) -> None:
        write_text(path, self._booster.model_to_string())


def _network_learner() -> Learner:
    from packwatch.training.life.network import NetworkLearner

    return NetworkLearner()


LEARNERS: dict[str, Callable[[], Learner]] = {
    "linear": LinearLearner,
    "trees": TreeLearner,
    "network": _network_learner,
}
