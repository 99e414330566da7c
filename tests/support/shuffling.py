"""Stored training labels, shuffled across all devices."""

import numpy as np
import pandas as pd


def shuffle_labels(paths, columns):
    frames = {path: pd.read_parquet(path) for path in sorted(paths)}
    labels = pd.concat(frames.values())[columns].sample(frac=1, random_state=0)
    ends = np.cumsum([len(frame) for frame in frames.values()])
    for (path, frame), end in zip(frames.items(), ends, strict=True):
        frame.assign(**labels.iloc[end - len(frame) : end].set_axis(frame.index)).to_parquet(path)
