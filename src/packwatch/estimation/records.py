"""Named fields for compiled loops, which reach them as attributes at no cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import Columns

Fields = Any  # one element of a `Table`
Table = NDArray[np.void]


def float_fields(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in names])


def new_table(dtype: np.dtype[np.void], length: int = 1, **initial: float) -> Table:
    """A table of zeros, but for the fields that are given."""
    table = np.zeros(length, dtype)
    for name, value in initial.items():
        table[name] = value
    return table


def columns_of(table: Table) -> Columns:
    """A table of floats as contiguous columns. A table of tables is laid out row after row."""
    names = table.dtype.names or ()
    matrix = table.view(np.float64).reshape(-1, len(names)).T.copy()
    return dict(zip(names, matrix, strict=True))
