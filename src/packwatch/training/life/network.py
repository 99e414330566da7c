"""A committee of small networks, trained side by side and saved as one ONNX file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

from packwatch.core.arrays import Floats
from packwatch.prediction.life.ensemble import Runtime
from packwatch.training.export import export_network

_NETWORKS = 4
_HIDDEN_UNITS = 32
_BATCH_ROWS = 96
_PASSES = 12
_STEP_RANGE = (100, 1200)
_LEARNING_RATE = 0.03
_WEIGHT_DECAY = 0.05
_HUBER_DEVIATIONS = 0.05  # beyond this the loss is the absolute error, which is what is reported
_PARITY_ROWS = 200


@contextmanager
def _one_thread() -> Iterator[None]:
    """Rounding follows the number of threads, and a seed must give the same model anywhere."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Layer(torch.nn.Module):
    """A dense layer for each network: networks by rows by units."""

    def __init__(self, inputs: int, outputs: int, random: torch.Generator) -> None:
        super().__init__()
        uniform = 2 * torch.rand(_NETWORKS, inputs, outputs, generator=random) - 1
        self.weight = torch.nn.Parameter(uniform / inputs**0.5)
        self.bias = torch.nn.Parameter(torch.zeros(_NETWORKS, 1, outputs))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return inputs @ self.weight + self.bias


class _Committee(torch.nn.Module):
    def __init__(self, inputs: int, mean: float, deviation: float, random: torch.Generator) -> None:
        super().__init__()
        self.mean, self.deviation = mean, deviation
        self.layers = torch.nn.Sequential(
            _Layer(inputs, _HIDDEN_UNITS, random),
            torch.nn.SiLU(),
            _Layer(_HIDDEN_UNITS, _HIDDEN_UNITS, random),
            torch.nn.SiLU(),
            _Layer(_HIDDEN_UNITS, 1, random),
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        votes: torch.Tensor = self.layers(inputs)[:, :, 0]
        return votes.mean(dim=0) * self.deviation + self.mean


class NetworkLearner:
    runtime: Runtime = "onnx"
    hybrid = True

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        random = torch.Generator().manual_seed(seed)
        mean, deviation = float(target.mean()), float(target.std()) or 1.0
        self._committee = _Committee(inputs.shape[1], mean, deviation, random)
        self._examples = inputs[:_PARITY_ROWS]
        steps = int(np.clip(_PASSES * len(target) // _BATCH_ROWS, *_STEP_RANGE))
        batches = np.random.default_rng(seed).choice(
            len(target), (steps, _NETWORKS, _BATCH_ROWS), p=weight / weight.sum()
        )
        all_inputs = torch.tensor(inputs, dtype=torch.float32)
        all_targets = torch.tensor((target[:, None] - mean) / deviation, dtype=torch.float32)
        optimiser = torch.optim.AdamW(
            self._committee.parameters(), weight_decay=_WEIGHT_DECAY, fused=True
        )
        with _one_thread():
            for step, batch in enumerate(torch.from_numpy(batches)):
                optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - step / steps)
                optimiser.zero_grad()
                votes = self._committee.layers(all_inputs[batch])
                loss = torch.nn.functional.smooth_l1_loss(
                    votes, all_targets[batch], beta=_HUBER_DEVIATIONS
                )
                torch.autograd.backward(loss)
                optimiser.step()

    def predict(self, inputs: Floats) -> Floats:
        with torch.no_grad(), _one_thread():
            outputs = self._committee(torch.tensor(inputs, dtype=torch.float32))
        return np.asarray(outputs.numpy(), dtype=np.float64)

    def save(self, path: Path) -> None:
        export_network(self._committee, self._examples, path)
