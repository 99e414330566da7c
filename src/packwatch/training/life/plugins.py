"""A member from a user's file, whose `estimator(seed)` gives a scikit-learn regressor."""

import runpy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file
from packwatch.prediction.life.ensemble import Runtime
from packwatch.prediction.runtimes import NetworkModel

_TOLERANCE_DEVIATIONS = 1e-3  # of the target; ONNX computes in single precision
_PARITY_ROWS = 200
_EXPORT_CURE = "A bundle holds no code, so use regressors and transformers that skl2onnx converts"


class PluginLearner:
    runtime: Runtime = "onnx"

    def __init__(self, file: Path) -> None:
        self._file = file
        if not file.is_file():
            raise InputError(file, "there is no such file", "Give its path within the workspace")
        with self._blamed("it cannot be run", "Correct the file"):
            content = runpy.run_path(str(file))
        if not callable(content.get("estimator")):
            cure = "Define estimator(seed), which returns a scikit-learn regressor"
            raise InputError(file, "it has no function named estimator", cure)
        self._make = content["estimator"]
        self.hybrid = bool(content.get("HYBRID", False))

    @contextmanager
    def _blamed(self, cause: str, cure: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the user's code may raise anything
            first_line = str(error).strip().partition("\n")[0]
            cause = f"{cause} ({type(error).__name__}: {first_line})"
            raise InputError(self._file, cause, cure) from error

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        from sklearn.utils.validation import has_fit_parameter

        self._examples, self._deviation = inputs[:_PARITY_ROWS], float(target.std())
        with self._blamed("its estimator cannot be fitted", "Return a scikit-learn regressor"):
            self._estimator = self._make(seed)
            if has_fit_parameter(self._estimator, "sample_weight"):
                self._estimator.fit(inputs, target, sample_weight=weight / weight.mean())
            else:
                random = np.random.default_rng(seed)
                rows = random.choice(len(target), len(target), p=weight / weight.sum())
                self._estimator.fit(inputs[rows], target[rows])

    def predict(self, inputs: Floats) -> Floats:
        with self._blamed("its estimator cannot predict", "Give one finite number for each row"):
            found = np.asarray(self._estimator.predict(inputs), np.float64).reshape(len(inputs))
            return np.asarray_chkfinite(found)

    def save(self, path: Path) -> None:
        from skl2onnx import to_onnx

        examples = self._examples.astype(np.float32)
        with atomic_file(path) as scratch:
            with self._blamed("its estimator cannot be exported", _EXPORT_CURE):
                exported = to_onnx(self._estimator, examples[:1])
                exported.graph.name = "member"  # it would be random, and so would the file's hash
                scratch.write_bytes(exported.SerializeToString())
                found = NetworkModel(scratch).predict(self._examples).reshape(len(examples))
            gap = np.abs(found - self.predict(examples.astype(np.float64))).max()
            if not gap <= _TOLERANCE_DEVIATIONS * self._deviation:
                cause = f"exported to ONNX, its estimator's answers differ by up to {gap:.2g}"
                raise InputError(self._file, cause, _EXPORT_CURE)
