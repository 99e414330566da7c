"""A network that learns how healthy cells look, and so needs no example of a fault."""

from pathlib import Path

import torch

from packwatch.core.arrays import Floats
from packwatch.training.export import export_network

_HIDDEN = 24
_BOTTLENECK = 4
_BATCH = 256
_LEARNING_RATE = 0.005
_CHECKED_ROWS = 200


class HealthyCell(torch.nn.Module):
    """Rebuilds a cell's findings from a few numbers, and gives the mean squared error."""

    scale: torch.Tensor

    def __init__(self, scale: Floats) -> None:
        super().__init__()
        self.register_buffer("scale", torch.tensor(scale, dtype=torch.float32))
        # Bounded layers cannot follow a finding beyond its healthy range, which is what is wanted.
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(len(scale), _HIDDEN),
            torch.nn.Tanh(),
            torch.nn.Linear(_HIDDEN, _BOTTLENECK),
            torch.nn.Tanh(),
            torch.nn.Linear(_BOTTLENECK, _HIDDEN),
            torch.nn.Tanh(),
            torch.nn.Linear(_HIDDEN, len(scale)),
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        scaled = inputs / self.scale
        errors: torch.Tensor = (self.layers(scaled) - scaled).square().mean(dim=1, keepdim=True)
        return errors


def train_network(healthy: Floats, scale: Floats, steps: int, seed: int, path: Path) -> None:
    inputs = torch.tensor(healthy, dtype=torch.float32)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the same sums in the same order on any machine
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = HealthyCell(scale)
            optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE)
            for _ in range(steps):
                optimiser.zero_grad()
                batch = inputs[torch.randint(len(inputs), (_BATCH,))]
                network(batch).log1p().mean().backward()
                optimiser.step()
    finally:
        torch.set_num_threads(threads)
    export_network(network, healthy[:_CHECKED_ROWS], path)
