"""Record arrays, which give compiled loops named fields, and the parts that keep state in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.state import State

Records = NDArray[Any]
Row = Any  # one record, whose fields are read and written by name


def fields(*names: str, **shapes: int | tuple[int, ...]) -> np.dtype[np.void]:
    """A record of floats: a number for each name, and an array for each keyword."""
    numbers = [(name, np.float64, ()) for name in names]
    return np.dtype([*numbers, *((name, np.float64, shape) for name, shape in shapes.items())])


class Stage:
    """A part whose whole state lies in its public attributes: arrays and further stages."""

    def state(self) -> State:
        return {
            name: part.state() if isinstance(part, Stage) else part.copy()
            for name, part in vars(self).items()
            if not name.startswith("_")
        }

    def restore(self, state: State) -> None:
        for name, part in vars(self).items():
            if isinstance(part, Stage):
                part.restore(state[name])
            elif not name.startswith("_"):
                part[...] = state[name]
