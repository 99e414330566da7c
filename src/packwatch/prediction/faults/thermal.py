"""How much warmer each probe is than its neighbours, the load and its own past explain."""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.prediction.faults.averages import row_medians
from packwatch.prediction.faults.features import PROBE_FEATURES
from packwatch.prediction.faults.records import Records, Row, Stage, fields

# A probe's usual distance from the reference is a constant, plus shares of the recent heating
# (C-rate squared) and of the reference's swing about its daily mean.
TERMS = 3
FIRST_SIGMA = (3.0, 20.0, 0.3)
DAILY_SIGMA = (0.01, 0.05, 0.002)  # lets the baseline follow in about BASELINE_H
NOISE_C = 0.5
HEAT_LAG_H = 3.0
SWING_H = 24.0
EXCESS_H = 4.0
READY_H = 48.0
LEARNING_H = 72.0
BASELINE_H = 40 * 24.0

SPREADS = 6.0
EXCESS_LIMIT_C = 2.0
STANDING_LIMIT_C = 10.0
# The air is a far poorer reference for a lone probe than other probes are.
LONE_PROBE_LIMIT_C = 8.0

_PROBE = fields("above_c", "excess_c", usual=TERMS)
_PACK = fields("hours", "heat", "mean_reference_c", gain=TERMS, covariance=(TERMS, TERMS))


class Thermal(Stage):
    def __init__(self, probe_count: int) -> None:
        self.probes = np.zeros(probe_count, _PROBE)
        self.pack = np.zeros(1, _PACK)
        self.pack["covariance"] = np.diag(np.square(FIRST_SIGMA))

    def update(self, temp_c: Floats, ambient_c: Floats, heating: Floats) -> Records:
        """Take hourly means, and return PROBE_FEATURES, steps by probes."""
        features = np.zeros(temp_c.shape, PROBE_FEATURES)
        if len(self.probes):
            reference_c = row_medians(temp_c) if len(self.probes) > 1 else ambient_c.copy()
            _compare(temp_c, reference_c, heating.copy(), self.probes, self.pack, features)
        return features


@compiled
def _advance_gain(pack: Row, shape: tuple[float, float, float]) -> None:
    """A Kalman gain, which all probes share as they have the same regressors."""
    covariance, gain = pack["covariance"], pack["gain"]
    variance = NOISE_C**2 * (1.0 if pack["hours"] < LEARNING_H else BASELINE_H / LEARNING_H)
    for term in range(TERMS):
        gain[term] = 0.0
        for other in range(TERMS):
            gain[term] += covariance[term, other] * shape[other]
        variance += gain[term] * shape[term]
    for term in range(TERMS):
        for other in range(TERMS):
            covariance[term, other] -= gain[term] * gain[other] / variance
        covariance[term, term] += DAILY_SIGMA[term] ** 2 / 24
    for term in range(TERMS):
        gain[term] /= variance


@compiled
def _score(probes: Records, ready: bool, features: Records) -> None:
    total_c = largest_c = 0.0
    for column in range(len(probes)):
        total_c += abs(probes[column]["excess_c"])
        largest_c = max(largest_c, abs(probes[column]["excess_c"]))
    spread_c = (total_c - largest_c) / (len(probes) - 1) if len(probes) > 2 else 0.0
    lone = len(probes) == 1
    limit_c = LONE_PROBE_LIMIT_C if lone else np.hypot(EXCESS_LIMIT_C, SPREADS * spread_c)
    for column in range(len(probes)):
        probe, out = probes[column], features[column]
        out["above_c"], out["excess_c"] = probe["above_c"], probe["excess_c"]
        standing = 0.0 if lone else probe["above_c"] / STANDING_LIMIT_C
        out["score"] = max(probe["excess_c"] / limit_c if ready else 0.0, standing, 0.0)


@compiled
def _compare(
    temp_c: Floats,
    reference_c: Floats,
    heating: Floats,
    probes: Records,
    packs: Records,
    features: Records,
) -> None:
    pack = packs[0]
    for step in range(len(temp_c)):
        if not np.isnan(reference_c[step] + heating[step]):
            pack["hours"] += 1.0
            pack["heat"] += (heating[step] - pack["heat"]) / HEAT_LAG_H
            swing_c = reference_c[step] - pack["mean_reference_c"]
            pack["mean_reference_c"] += swing_c / min(pack["hours"], SWING_H)
            shape = (1.0, pack["heat"], reference_c[step] - pack["mean_reference_c"])
            _advance_gain(pack, shape)
            for column in range(len(probes)):
                probe = probes[column]
                above_c = excess_c = temp_c[step, column] - reference_c[step]
                if np.isnan(above_c):
                    continue
                for term in range(TERMS):
                    excess_c -= probe["usual"][term] * shape[term]
                for term in range(TERMS):
                    probe["usual"][term] += pack["gain"][term] * excess_c
                probe["above_c"] += (above_c - probe["above_c"]) / EXCESS_H
                probe["excess_c"] += (excess_c - probe["excess_c"]) / EXCESS_H
        _score(probes, pack["hours"] >= READY_H, features[step])
