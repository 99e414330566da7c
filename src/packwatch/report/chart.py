"""The geometry of a line with its interval, for an inline SVG."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

WIDTH, HEIGHT = 1000, 200
_MOST_POINTS = 1000


@dataclass(frozen=True)
class Chart:
    title: str
    line: str  # SVG points
    band: str
    left: str  # labels of the axes' ends
    right: str
    bottom: float
    top: float


def interval_chart(title: str, x: pd.Series, states: pd.DataFrame, name: str) -> Chart | None:
    """`name` is a column such as `soc_pct`. None if it is never known."""
    quantity, unit = name.split("_")
    columns = [name, f"{quantity}_low_{unit}", f"{quantity}_high_{unit}"]
    known = states[columns].dropna()
    if len(known) < 2:
        return None
    known = known.iloc[np.unique(np.linspace(0, len(known) - 1, _MOST_POINTS).astype(int))]
    x = x[known.index]
    bottom = float(np.floor(known.to_numpy().min() / 5) * 5)
    top = max(float(np.ceil(known.to_numpy().max() / 5) * 5), bottom + 5)
    across = (WIDTH * ((x - x.iloc[0]) / (x.iloc[-1] - x.iloc[0]))).to_numpy()

    def points(column: str) -> list[str]:
        down = HEIGHT * (top - known[column].to_numpy()) / (top - bottom)
        return [f"{a:.1f},{d:.1f}" for a, d in zip(across, down, strict=True)]

    def label(end: object) -> str:
        return f"{end:%Y-%m-%d %H:%M}" if isinstance(end, pd.Timestamp) else f"cycle {end}"

    line, low, high = (points(column) for column in columns)
    band = " ".join([*high, *reversed(low)])
    return Chart(title, " ".join(line), band, label(x.iloc[0]), label(x.iloc[-1]), bottom, top)
