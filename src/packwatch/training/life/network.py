"""A committee of small networks, trained side by side and saved as one ONNX file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import silu, smooth_l1_loss

from packwatch.core.arrays import Floats
from packwatch.prediction.life.ensemble import Runtime
from packwatch.training.export import export_network

_NETWORKS = 6
_HIDDEN_UNITS = 32
_KERNEL_STEPS, _CHANNELS = 3, 3
_BATCH_ROWS = 64
_PASSES = 10
_STEP_RANGE = (100, 700)
_LEARNING_RATE = 0.03
_WEIGHT_DECAY = 0.08
_GRADIENT_MEMORY, _SQUARE_MEMORY = 0.9, 0.999
_INPUT_NOISE = 0.1  # in deviations; keeps a network from telling the training devices apart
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


class _Convolution(torch.nn.Module):
    """Slides each network's kernels along the first inputs, and appends what they find."""

    def __init__(self, steps: int, random: torch.Generator) -> None:
        super().__init__()
        self.places = steps - _KERNEL_STEPS + 1
        self.windows = (torch.arange(self.places)[:, None] + torch.arange(_KERNEL_STEPS)).flatten()
        self.kernels = _Layer(_KERNEL_STEPS, _CHANNELS, random)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        windows = inputs.index_select(2, self.windows).reshape(_NETWORKS, -1, _KERNEL_STEPS)
        found = silu(self.kernels(windows)).reshape(_NETWORKS, -1, self.places * _CHANNELS)
        return torch.cat([inputs, found], dim=2)


class _Committee(torch.nn.Module):
    def __init__(
        self, inputs: int, sequence_steps: int, target: Floats, random: torch.Generator
    ) -> None:
        super().__init__()
        self.mean, self.deviation = float(target.mean()), float(target.std()) or 1.0
        first = [_Convolution(sequence_steps, random)] if sequence_steps else []
        self.layers = torch.nn.Sequential(
            *first,
            _Layer(inputs + sum(each.places for each in first) * _CHANNELS, _HIDDEN_UNITS, random),
            torch.nn.SiLU(),
            _Layer(_HIDDEN_UNITS, _HIDDEN_UNITS, random),
            torch.nn.SiLU(),
            _Layer(_HIDDEN_UNITS, 1, random),
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        votes: torch.Tensor = self.layers(inputs.expand(_NETWORKS, -1, -1))[:, :, 0]
        return votes.mean(dim=0) * self.deviation + self.mean


class _AdamW:
    """On one flat vector. torch.optim takes longer to import than these networks take to train."""

    def __init__(self, parameters: list[torch.nn.Parameter]) -> None:
        self._parameters = parameters
        self._flat = torch.nn.utils.parameters_to_vector(parameters).detach()
        torch.nn.utils.vector_to_parameters(self._flat, parameters)  # they become views of it
        self._mean, self._square = torch.zeros(2, len(self._flat))
        self._steps = 0

    def step(self, loss: torch.Tensor, rate: float) -> None:
        gradient = torch.cat(
            [each.flatten() for each in torch.autograd.grad(loss, self._parameters)]
        )
        self._steps += 1
        self._mean.lerp_(gradient, 1 - _GRADIENT_MEMORY)
        self._square.lerp_(gradient * gradient, 1 - _SQUARE_MEMORY)
        unbiased = (1 - _SQUARE_MEMORY**self._steps) ** 0.5 / (1 - _GRADIENT_MEMORY**self._steps)
        self._flat.mul_(1 - rate * _WEIGHT_DECAY)
        self._flat.addcdiv_(self._mean, self._square.sqrt() + 1e-9, value=-rate * unbiased)


class NetworkLearner:
    runtime: Runtime = "onnx"

    def __init__(self, *, hybrid: bool, sequence_steps: int = 0) -> None:
        self.hybrid, self._sequence_steps = hybrid, sequence_steps

    def fit(self, inputs: Floats, target: Floats, weight: Floats, seed: int) -> None:
        random = torch.Generator().manual_seed(seed)
        self._committee = committee = _Committee(
            inputs.shape[1], self._sequence_steps, target, random
        )
        self._examples = inputs[:_PARITY_ROWS]
        steps = int(np.clip(_PASSES * len(target) // _BATCH_ROWS, *_STEP_RANGE))
        batches = np.random.default_rng(seed).choice(
            len(target), (steps, _NETWORKS, _BATCH_ROWS), p=weight / weight.sum()
        )
        all_inputs = torch.tensor(inputs, dtype=torch.float32)
        scaled = (target[:, None] - committee.mean) / committee.deviation
        all_targets = torch.tensor(scaled, dtype=torch.float32)
        # Drawing noise is slow, so each batch takes the next window of one supply.
        noise = _INPUT_NOISE * torch.randn(steps + _BATCH_ROWS, inputs.shape[1], generator=random)
        optimiser = _AdamW(list(committee.parameters()))
        with _one_thread():
            for step, batch in enumerate(torch.from_numpy(batches)):
                votes = committee.layers(all_inputs[batch] + noise[step : step + _BATCH_ROWS])
                loss = smooth_l1_loss(votes, all_targets[batch], beta=_HUBER_DEVIATIONS)
                optimiser.step(loss, _LEARNING_RATE * (1 - step / steps))

    def predict(self, inputs: Floats) -> Floats:
        with torch.no_grad(), _one_thread():
            outputs = self._committee(torch.tensor(inputs, dtype=torch.float32))
        return np.asarray(outputs.numpy(), dtype=np.float64)

    def save(self, path: Path) -> None:
        export_network(self._committee, self._examples, path)
