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


def fit_ridge(
    inputs: Floats, target: Floats, weight: Floats, penalty: float
) -> tuple[Floats, float]:
    """Coefficients and intercept. Importing scikit-learn for this would cost more than training."""
    centre, mean = np.average(inputs, axis=0, weights=weight), np.average(target, weights=weight)
    centred = inputs - centre
    weighted = centred.T * weight
    gram = weighted @ centred + penalty * np.eye(len(centre))
    coefficients = np.linalg.solve(gram, weighted @ (target - mean)).astype(np.float64)
    return coefficients, float(mean - centre @ coefficients)


class LinearLearner:
    runtime: Runtime = "linear"
    _PENALTY = 0.3

    def __init__(self, *, hybrid: bool) -> None:
        self.hybrid = hybrid

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        self._coefficients, self._intercept = fit_ridge(inputs, target, weight, self._PENALTY)

    def predict(self, inputs: Floats) -> Floats:
        return inputs @ self._coefficients + self._intercept

    def save(self, path: Path) -> None:
        record = LinearRecord(coefficients=self._coefficients.tolist(), intercept=self._intercept)
        write_json(path, record.model_dump())


class TreeLearner:
    runtime: Runtime = "lightgbm"
    hybrid = False
    _ROUNDS = 100
    _PARAMETERS = {
        "objective": "regression",
        "learning_rate": 0.1,
        "num_leaves": 12,
        "min_data_in_leaf": 20,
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


def _network_learner(*, hybrid: bool, sequence_steps: int = 0) -> Learner:
    from packwatch.training.life.network import NetworkLearner

    return NetworkLearner(hybrid=hybrid, sequence_steps=sequence_steps)


# Each is told how many of the first inputs form a sequence.
LEARNERS: dict[str, Callable[[int], Learner]] = {
    "linear": lambda _: LinearLearner(hybrid=False),
    "hybrid": lambda _: LinearLearner(hybrid=True),
    "trees": lambda _: TreeLearner(),
    "network": lambda _: _network_learner(hybrid=True),
    "sequence": lambda steps: _network_learner(hybrid=False, sequence_steps=steps),
}
