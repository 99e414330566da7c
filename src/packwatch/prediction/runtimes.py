"""Running stored LightGBM and ONNX models, so that a row's result never depends on its batch."""

import os
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError

_CURE = "Fetch or train the bundle again"

# Matrix kernels round by the shape of the batch, so every call gets the same shape. This many
# rows fill whole tiles of 4, 6, 8, 12 or 16.
_BLOCK_ROWS = 96


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", _CURE) from None


class TreeModel:
    """A LightGBM text file."""

    def __init__(self, path: Path) -> None:
        import lightgbm

        text = _read(path).decode(errors="replace")
        if "end of parameters" not in text:
            raise InputError(path, "it is not a whole LightGBM model", _CURE)
        # Given the sizes, LightGBM parses in threads, where a damaged tree aborts the process.
        lines = (line for line in text.split("\n") if not line.startswith("tree_sizes="))
        try:
            self._booster = lightgbm.Booster(model_str="\n".join(lines))
        except (lightgbm.basic.LightGBMError, ValueError) as error:
            raise InputError(path, f"it is not a LightGBM model ({error})", _CURE) from None
        self.input_count: int = self._booster.num_feature()

    def predict(self, inputs: Floats) -> Floats:
        """One value for each row, or rows by classes for a multiclass model."""
        if len(inputs) == 0:
            classes = self._booster.num_model_per_iteration()
            return np.empty((0, classes) if classes > 1 else 0)
        return np.asarray(self._booster.predict(inputs, num_threads=1), dtype=np.float64)


class NetworkModel:
    """An ONNX file with one float32 input and one output, whose first axes are the rows."""

    def __init__(self, path: Path) -> None:
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        content = _read(path)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        try:
            self._session = onnxruntime.InferenceSession(
                content, options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # its errors share no narrower base
            raise InputError(path, f"it is not an ONNX model ({error})", _CURE) from None
        port = self._session.get_inputs()[0]
        self._input_name: str = port.name
        self.input_count: int = port.shape[-1]

    def predict(self, inputs: Floats) -> Floats:
        blocks = max(1, -(-len(inputs) // _BLOCK_ROWS))
        padded = np.zeros((blocks * _BLOCK_ROWS, *inputs.shape[1:]), dtype=np.float32)
        padded[: len(inputs)] = inputs
        outputs = [
            self._session.run(None, {self._input_name: block})[0]
            for block in np.split(padded, blocks)
        ]
        return np.asarray(np.concatenate(outputs)[: len(inputs)], dtype=np.float64)
