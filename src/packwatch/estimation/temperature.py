"""Forecasts each probe five minutes ahead (T/JES 013 6.3.4).

The change is linear in how far the probe, and the heat of the current, stand from their own running
means. The weights start at zero, which is the no-change forecast, and are learned online from each
probe in turn, so they take in this pack's thermal lag and its sensors' noise. They are used
only while they beat the no-change forecast.
"""

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.jit import compiled
from packwatch.estimation.records import Fields, Table, new_table

HORIZON_S = 300.0
MEMORIES_S = (60.0, 400.0, 2400.0)
MEANS = len(MEMORIES_S)
TERMS = 2 * MEANS  # the probe's, then the heat's

LONGEST_STEP_S = 1900.0
PRIOR_WEIGHT_VARIANCE = 0.1
WEIGHT_DRIFT_VARIANCE = 1e-6
NOISE_VARIANCE_C2 = 0.1
LARGEST_MISS_SIGMAS = 3.0
TRIALS_REMEMBERED = 300
LARGEST_TERM_C = 10.0
HALF_HEAT_C_RATE = 3.0  # The heat term levels off, so that a burst cannot throw the forecast.

PROBE = np.dtype([("time_ns", np.int64), ("started", np.int64), ("means", np.float64, MEANS)])
FORECASTER = np.dtype(
    [
        ("time_ns", np.int64),
        ("heat", np.float64),
        ("heat_means", np.float64, MEANS),
        ("terms", np.float64, TERMS),
        ("weights", np.float64, TERMS),
        ("gain", np.float64, TERMS),
        ("covariance", np.float64, (TERMS, TERMS)),
        ("advantage_c", np.float64),  # over the no-change forecast, in recent trials
        # The forecast that is waiting for its outcome.
        ("trial_probe", np.int64),
        ("trial_time_ns", np.int64),
        ("trial_c", np.float64),
        ("trial_terms", np.float64, TERMS),
    ]
)


def new_forecaster() -> Table:
    forecaster = new_table(FORECASTER, trial_c=np.nan)
    forecaster["covariance"] = PRIOR_WEIGHT_VARIANCE * np.eye(TERMS)
    return forecaster


@compiled
def _learn(forecaster: Fields, change_c: float) -> None:
    """One step of recursive least squares, with large misses cut short."""
    gain, covariance, terms = forecaster.gain, forecaster.covariance, forecaster.trial_terms
    miss_c, variance = change_c, NOISE_VARIANCE_C2
    for term in range(TERMS):
        miss_c -= forecaster.weights[term] * terms[term]
        gain[term] = 0.0
        for other in range(TERMS):
            gain[term] += covariance[term, other] * terms[other]
        variance += gain[term] * terms[term]
    advantage_c = abs(change_c) - abs(miss_c)
    forecaster.advantage_c += (advantage_c - forecaster.advantage_c) / TRIALS_REMEMBERED
    variance = max(variance, (miss_c / LARGEST_MISS_SIGMAS) ** 2)
    for term in range(TERMS):
        forecaster.weights[term] += gain[term] * miss_c / variance
        for other in range(TERMS):
            covariance[term, other] -= gain[term] * gain[other] / variance
        if covariance[term, term] < PRIOR_WEIGHT_VARIANCE:
            covariance[term, term] += WEIGHT_DRIFT_VARIANCE


@compiled
def _follow_heat(forecaster: Fields, time_ns: int, c_rate: float) -> None:
    seconds = max(time_ns - forecaster.time_ns, 0) / NS_PER_S
    forecaster.time_ns = time_ns
    if np.isfinite(c_rate):
        forecaster.heat = c_rate**2 / (1 + (c_rate / HALF_HEAT_C_RATE) ** 2)
    for index in range(MEANS):
        share = seconds / (seconds + MEMORIES_S[index])
        forecaster.heat_means[index] += share * (forecaster.heat - forecaster.heat_means[index])
        forecaster.terms[MEANS + index] = forecaster.heat - forecaster.heat_means[index]


@compiled
def _forecast(forecaster: Fields, probe: Fields, time_ns: int, reading_c: float) -> float:
    seconds = (time_ns - probe.time_ns) / NS_PER_S
    jumped = abs(reading_c - probe.means[0]) > LARGEST_TERM_C
    afresh = seconds > LONGEST_STEP_S or jumped or not probe.started
    probe.time_ns, probe.started = time_ns, 1
    for index in range(MEANS):
        share = 1.0 if afresh else seconds / (seconds + MEMORIES_S[index])
        probe.means[index] += share * (reading_c - probe.means[index])
        forecaster.terms[index] = reading_c - probe.means[index]
    if forecaster.advantage_c > 0:
        for term in range(TERMS):
            reading_c += forecaster.weights[term] * forecaster.terms[term]
    return reading_c


@compiled
def forecast_temperatures(
    forecasters: Table, probes: Table, time_ns: Ints, c_rates: Floats, temp_c: Floats, out: Floats
) -> None:
    if len(probes) == 0:
        return
    forecaster = forecasters[0]
    for row in range(len(time_ns)):
        _follow_heat(forecaster, time_ns[row], c_rates[row])
        waited_s = (time_ns[row] - forecaster.trial_time_ns) / NS_PER_S
        trial_over = waited_s >= HORIZON_S or not np.isfinite(forecaster.trial_c)
        if trial_over:
            change_c = temp_c[row, forecaster.trial_probe] - forecaster.trial_c
            if abs(change_c) < LARGEST_TERM_C and waited_s < LONGEST_STEP_S:
                _learn(forecaster, change_c * HORIZON_S / waited_s)
            forecaster.trial_probe = (forecaster.trial_probe + 1) % len(probes)
            forecaster.trial_time_ns = time_ns[row]
            forecaster.trial_c = temp_c[row, forecaster.trial_probe]
        for index in range(len(probes)):
            out[row, index] = np.nan
            if np.isfinite(temp_c[row, index]):
                out[row, index] = _forecast(
                    forecaster, probes[index], time_ns[row], temp_c[row, index]
                )
                if trial_over and index == forecaster.trial_probe:
                    for term in range(TERMS):
                        forecaster.trial_terms[term] = forecaster.terms[term]
