"""Export of a PyTorch network to ONNX, refused unless both give the same answers."""

import warnings
from pathlib import Path

import numpy as np
import torch

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file
from packwatch.prediction.runtimes import NetworkModel

_TOLERANCE = 1e-4  # well above float32 rounding
_TRACED_ROWS = 2
_CURE = "Build the network from standard layers that treat each row alone"


def export_network(network: torch.nn.Module, examples: Floats, path: Path) -> None:
    """Write one self-contained file. `examples` are real inputs, with rows on the first axis."""
    network.eval()
    inputs = torch.tensor(examples, dtype=torch.float32)
    with atomic_file(path) as scratch:
        try:
            _trace(network, inputs[:_TRACED_ROWS], scratch)
        except RuntimeError as error:
            cause = f"the network cannot be exported ({str(error).splitlines()[0]})"
            raise InputError(path, cause, _CURE) from error
        exported = NetworkModel(scratch)
        for rows in (1, len(examples)):
            with torch.no_grad():
                expected = network(inputs[:rows]).numpy()
            found = exported.predict(examples[:rows])
            if found.shape != expected.shape or not np.allclose(
                found, expected, rtol=_TOLERANCE, atol=_TOLERANCE
            ):
                raise InputError(path, "the exported network differs from the trained one", _CURE)


def _trace(network: torch.nn.Module, inputs: torch.Tensor, path: Path) -> None:
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but starts faster than its successor.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            network,
            (inputs,),
            str(path),
            input_names=["inputs"],
            output_names=["outputs"],
            dynamic_axes={"inputs": {0: "rows"}, "outputs": {0: "rows"}},
            external_data=False,
            dynamo=False,
        )
