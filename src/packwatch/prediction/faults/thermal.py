"""Probes that are warmer than neighbours, load and their own past explain, or stuck, or dead."""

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
LONE_PROBE_LIMIT_C = 5.0
HEATED_C = 15.0  # up to here a pack may be kept warmer than the air on purpose

GROWTH_H = 48.0
PEAK_FADE_C_PER_H = 0.05

POSSIBLE_C = (-40.0, 150.0)  # an open or shorted thermistor reads the end of its range
SAME_C = 1e-6
STUCK_LIMIT_H = 24.0
STUCK_LIMIT_C = 4.0  # that the reference moved meanwhile
MISSING_LIMIT_H = 6.0
HIGHEST_SENSOR_SCORE = 2.0  # a lost probe is no reason to derate

_PROBE = fields(
    *("above_c", "excess_c", "recent_excess_c", "peak_c", "has_read", "missing_h"),
    *("last_c", "stuck_h", "stuck_low_c", "stuck_high_c"),
    usual=TERMS,
)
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


def possible_c(temp_c: Floats) -> Floats:
    impossible = (temp_c <= POSSIBLE_C[0]) | (temp_c >= POSSIBLE_C[1])
    return np.where(impossible, np.nan, temp_c) if impossible.any() else temp_c


@compiled
def _take_reading(probe: Row, reading_c: float, reference_c: float) -> None:
    if np.isnan(reading_c):
        probe["missing_h"] += probe["has_read"]  # one that never read is not fitted
        return
    probe["has_read"], probe["missing_h"] = 1.0, 0.0
    probe["peak_c"] = max(probe["peak_c"] - PEAK_FADE_C_PER_H, reading_c)
    if abs(reading_c - probe["last_c"]) > SAME_C or np.isnan(reference_c):
        probe["last_c"], probe["stuck_h"] = reading_c, 0.0
        probe["stuck_low_c"] = probe["stuck_high_c"] = 0.0
        return
    if not probe["stuck_h"]:
        probe["stuck_low_c"] = probe["stuck_high_c"] = reference_c
    probe["stuck_h"] += 1.0
    probe["stuck_low_c"] = min(probe["stuck_low_c"], reference_c)
    probe["stuck_high_c"] = max(probe["stuck_high_c"], reference_c)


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
    if len(probes) == 2:
        limit_c /= 2  # each lies only half of their difference from the median
    for column in range(len(probes)):
        probe, out = probes[column], features[column]
        out["above_c"], out["excess_c"] = probe["above_c"], probe["excess_c"]
        standing = 0.0 if lone else probe["above_c"] / STANDING_LIMIT_C
        out["excess_c_per_day"] = (probe["excess_c"] - probe["recent_excess_c"]) * 24 / GROWTH_H
        out["peak_c"], out["missing_h"] = probe["peak_c"], probe["missing_h"]
        out["stuck_h"] = probe["stuck_h"]
        out["stuck_c"] = probe["stuck_high_c"] - probe["stuck_low_c"]
        # The air swings further than a pack does.
        stuck_limit_c = STUCK_LIMIT_C * (2 if lone else 1)
        stuck = min(out["stuck_h"] / STUCK_LIMIT_H, out["stuck_c"] / stuck_limit_c)
        broken = max(stuck, out["missing_h"] / MISSING_LIMIT_H)
        # Unlike a fault of the cells, this is either so or not.
        out["sensor_score"] = min(broken, HIGHEST_SENSOR_SCORE) if broken >= 1 else 0.0
        warm = max(probe["excess_c"] / limit_c if ready else 0.0, standing, 0.0)
        out["score"] = max(warm, out["sensor_score"])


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
        for column in range(len(probes)):
            _take_reading(probes[column], temp_c[step, column], reference_c[step])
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
                if len(probes) == 1 and temp_c[step, column] < HEATED_C:
                    continue
                # A reading that stands still while the others cool is no sign of heat.
                if np.isnan(above_c) or probe["stuck_high_c"] - probe["stuck_low_c"] > NOISE_C:
                    continue
                for term in range(TERMS):
                    excess_c -= probe["usual"][term] * shape[term]
                for term in range(TERMS):
                    probe["usual"][term] += pack["gain"][term] * excess_c
                probe["above_c"] += (above_c - probe["above_c"]) / EXCESS_H
                probe["excess_c"] += (excess_c - probe["excess_c"]) / EXCESS_H
                probe["recent_excess_c"] += (excess_c - probe["recent_excess_c"]) / GROWTH_H
        _score(probes, pack["hours"] >= READY_H, features[step])
