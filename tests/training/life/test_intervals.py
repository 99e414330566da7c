import numpy as np

from packwatch.training.life.examples import Rows
from packwatch.training.life.intervals import calibrate, holds

ROWS_PER_DEVICE, TRAITS = 10, 12


def devices(count, random):
    """Each keeps one error all its life, and has traits that identify it but foretell nothing."""
    device = np.repeat(np.arange(count), ROWS_PER_DEVICE)
    values = random.normal(size=(count, TRAITS))[device]
    errors = random.normal(size=count)[device] + random.normal(0, 0.2, len(device))
    ones, every = np.ones(len(device)), np.full(len(device), True)
    return Rows(values, 0 * ones, errors, ones, ones / ROWS_PER_DEVICE, device, every, every)


def coverage(lasting_errors):
    random, held = np.random.default_rng(0), []
    for _ in range(40):
        seen, unseen = devices(30, random), devices(200, random)
        interval = calibrate(seen.values, seen.baseline, seen, lasting_errors=lasting_errors)
        held.append(holds(interval, unseen.values, unseen.baseline, unseen.target))
    return np.mean(held)


def test_intervals_hold_when_each_device_keeps_an_error_of_its_own():
    assert coverage(lasting_errors=False) < 0.85 <= coverage(lasting_errors=True) <= 0.95
