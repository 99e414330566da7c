"""Calibration and thresholds, on evidence whose true odds are known."""

import numpy as np
import pandas as pd
import pytest

from packwatch.core.arrays import NS_PER_DAY
from packwatch.prediction.faults.model import logistic
from packwatch.training.faults.fusion import (
    calibration_error,
    fit_fusion,
    fleet_weights,
    quiet_threshold,
)


def test_true_odds_are_recovered_and_useless_detectors_get_no_weight():
    random, rows = np.random.default_rng(0), 8000
    useful, noise = random.normal(0, 2, (2, rows))
    faulty, weights = random.random(rows) < logistic(1.5 * useful - 1), np.ones(rows)
    evidence = {"statistical": noise, "learned": -useful, "network": useful}
    fusion, _ = fit_fusion(evidence, faulty, weights, pd.Series(np.arange(rows) % 12).astype(str))
    assert fusion.weights == {
        "statistical": 0,
        "learned": 0,
        "network": pytest.approx(1.5, abs=0.15),
    }
    assert calibration_error(fusion.log_odds(evidence), faulty, weights) < 0.02
    assert calibration_error(fusion.log_odds(evidence) + 2, faulty, weights) > 0.1


def test_faults_weigh_as_in_a_fleet_however_many_the_dataset_has():
    def faulty_hours_a_day(fault_count):
        faults = [(str(n), "imbalance", 1, 100.0, 10.0) for n in range(fault_count)]
        columns = ["device_id", "label", "channel", "hours", "sampled_days"]
        return fleet_weights(pd.DataFrame(faults, columns=columns), 365.25).sum()

    assert faulty_hours_a_day(2) == faulty_hours_a_day(20) == pytest.approx(100)


def test_a_threshold_lets_through_only_its_share_of_days():
    days = np.arange(100)
    healthy = pd.DataFrame({"device_id": "a", "time_ns": days * NS_PER_DAY, "sampled_days": 100.0})
    assert quiet_threshold(healthy, days.astype(float), 1, 0.055) == 94
