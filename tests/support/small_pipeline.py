"""A pipeline of twelve fading cells, small enough to rebuild in a test."""

import numpy as np
import pandas as pd

from packwatch.workspace.create import create_workspace
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import run_stage

FILES = {
    "cell.yaml": "capacity_ah: 100",
    "pipelines/small.yaml": """
seed: 0
sources:
  - {type: logs, source: laboratory, logs: [{path: cells.csv, pack: cell.yaml, duty: cycling}]}
split: {test: [c3, c8], test_share: 0, validation_share: 0}
models: models/small.yaml
policy: evaluation/small.yaml
""",
    "models/small.yaml": "scope: {}\nrul: {members: [linear]}",
    "evaluation/small.yaml": """
extends: tjes013.yaml
scores: {laboratory: [rul]}
waivers: {field_data: a test, synthetic_data: a test, fault_cases: a test}
""",
}


def fading_cell(number):
    cycle = np.arange(1, 320 + 40 * number)
    noise_ah = np.random.default_rng(number).normal(0, 0.01, len(cycle))
    capacity_ah = 100 - 21 * cycle / cycle[-1] + noise_ah
    return pd.DataFrame({"device_id": f"c{number}", "cycle": cycle, "capacity_ah": capacity_ah})


def write_cells(root, numbers):
    pd.concat(map(fading_cell, numbers)).to_csv(root / "cells.csv", index=False)


def create(root):
    create_workspace(root)
    for name, text in FILES.items():
        (root / name).write_text(text)
    write_cells(root, range(12))


def rebuild(root, *stages):
    for stage in stages:
        run_stage(Pipeline.open("small", root), stage)
