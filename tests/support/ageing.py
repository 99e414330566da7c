"""Synthetic cycle tables with a known life."""

from dataclasses import replace

import numpy as np
import pandas as pd

from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.life.tracker import OBSERVED_CAPACITY, LifeTracker
from packwatch.telemetry.schema import Cycles
from packwatch.training.life.examples import LifeExample
from packwatch.training.life.rul import RulSettings, train_rul
from packwatch.training.life.soh import SohSettings, train_soh

NAMEPLATE_AH = 100.0  # so that a capacity reads as SOH


def aged_cell(seed, lives=(400, 900)):
    """Measured every cycle, with two features that follow its wear."""
    random = np.random.default_rng(seed)
    life = int(random.integers(*lives))
    cycle = np.arange(1, life + 1)
    start_pct, knee_share = random.uniform(100, 104), random.uniform(0.3, 0.6)
    age = cycle / life
    soh_pct = start_pct - (start_pct - 80) * ((1 - knee_share) * age + knee_share * age**4)
    features = {
        "charge_time_s": 8 * soh_pct + random.normal(0, 8) + random.normal(0, 4, life),
        "resistance_mohm": 1 + age + random.normal(0, 0.02, life),
    }
    cycles = Cycles(cycle, soh_pct + random.normal(0, 0.05, life), features)
    return LifeExample(f"cell-{seed}", NAMEPLATE_AH, cycles, soh_pct, (life - cycle).astype(float))


def aged_pack(seed):
    """Never measured: the estimator's capacity comes late and wanders."""
    cell = aged_cell(seed)
    random, rows = np.random.default_rng(seed), len(cell.cycles)
    wander = np.convolve(random.normal(0, 0.1, rows), np.ones(20), "same")
    observed_ah = np.where(cell.cycles.cycle > 10, cell.true_soh_pct + wander, np.nan)
    features = {
        OBSERVED_CAPACITY: observed_ah,
        "temp_c": np.full(rows, 25.0),
        "cycle_duration_h": np.full(rows, np.nan),
    }
    return with_columns(cell, capacity_ah=np.full(rows, np.nan), features=features)


def with_columns(example, **columns):
    return replace(example, cycles=replace(example.cycles, **columns))


def train_models(examples, folder, seed=0, **settings):
    train_soh(examples, SohSettings(**settings), seed, folder)
    train_rul(examples, RulSettings(**settings), seed, folder)
    return SohModel.load(folder), RulModel.load(folder)


def followed(example, soh_model, rul_model, **options):
    columns = list(example.cycles.features)
    tracker = LifeTracker(example.nameplate_ah, soh_model, rul_model, columns, **options)
    return tracker.update(example.cycles)


def rul_figures(examples, soh_model, rul_model):
    """Error, coverage and width from cycle 100 on, in per cent."""
    figures = []
    for example in examples:
        found, truth = followed(example, soh_model, rul_model), example.true_rul_cycles[100:]
        value, low, high = (found[f"rul{part}_cycles"][100:] for part in ("", "_low", "_high"))
        life = example.life_cycles()
        held = (low <= truth) & (truth <= high)
        figures.append(np.mean([np.abs(value - truth) / life, held, (high - low) / life], axis=1))
    return pd.Series(100 * np.mean(figures, axis=0), ["error", "coverage", "width"])
