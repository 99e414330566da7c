"""The curves of an LFP cell, varied from pack to pack.

OCV, hysteresis and resistance are figures fitted to cell A002 of Kawakita de Souza 2021
(doi 10.17632/p8kf893yv3.1, CC BY 4.0). docs/simulator.md gives the method.
"""

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.datasets.simulator.layout import COLD, CURVE, Records

# SOC in %, the mid-line of the C/30 curves at 25 C in V, and the half-width of the loop in mV.
# The first and last points extend the measured curve to cells that a fault drives past its ends.
_SOC_PCT, _OCV_V, _HYSTERESIS_MV = np.array(
    [
        (-2.0, 1.700, 30),
        (0.0, 2.584, 30),
        (0.5, 2.745, 30),
        (1.5, 2.887, 30),
        (2.5, 2.971, 30),
        (4.5, 3.081, 30),
        (7.0, 3.169, 30),
        (9.5, 3.203, 22),
        (14.6, 3.215, 23),
        (19.6, 3.241, 25),
        (24.6, 3.262, 26),
        (29.6, 3.277, 28),
        (34.7, 3.288, 24),
        (39.7, 3.294, 20),
        (49.7, 3.298, 19),
        (59.8, 3.302, 20),
        (64.8, 3.307, 21),
        (69.8, 3.318, 25),
        (74.9, 3.333, 19),
        (79.9, 3.336, 17),
        (89.9, 3.340, 17),
        (95.0, 3.345, 20),
        (97.0, 3.352, 23),
        (98.0, 3.363, 26),
        (99.0, 3.401, 30),
        (99.5, 3.452, 30),
        (100.0, 3.570, 27),
        (102.0, 4.300, 27),
    ]
).T

# Resistance times capacity at 25 C, in ohm Ah: at once, within 20 s, and within 400 s.
OHMIC_OHM_AH, FAST_OHM_AH, SLOW_OHM_AH = 0.024, 0.040, 0.038

# Their sum against temperature, as a factor. Measured from -5 to 45 C, and extended beyond.
_TEMP_C = (-40, -5, 5, 15, 25, 35, 45, 120)
_COLD_FACTOR = (10.0, 2.40, 1.66, 1.22, 1.0, 0.80, 0.74, 0.65)

# Assumed, not fitted: reversible heat, which cools a cell while it charges from empty.
_ENTROPY_SOC = (0.0, 0.15, 0.4, 0.65, 1.0)
_ENTROPY_V_PER_K = (-3e-4, -1.2e-4, 5e-5, 8e-5, 2e-5)

_POINTS_PER_SOC = 1000


def _waves(soc: Floats, size: float, rng: np.random.Generator) -> Floats:
    """A smooth random function of SOC that is zero at both ends."""
    orders = np.arange(1, 5)
    return np.sin(np.pi * np.outer(soc.clip(0, 1), orders)) @ rng.normal(0, size / orders)


def _smooth(values: Floats, reach: int) -> Floats:
    padded = np.pad(values, reach, mode="reflect", reflect_type="odd")
    window = np.hanning(2 * reach + 1)
    return np.convolve(padded, window / window.sum(), mode="valid")


def draw_curves(rng: np.random.Generator) -> Records:
    first, last = _SOC_PCT[[0, -1]] / 100
    soc = np.linspace(first, last, round((last - first) * _POINTS_PER_SOC) + 1)
    # Another electrode balance moves graphite's steps, and another design widens the knees.
    shape_pct = 100 * (soc + _waves(soc, 0.012, rng))
    shape_pct += rng.uniform(-0.1, 0.3) * (100 * (1 - soc)) * np.exp(-np.abs(1 - soc) / 0.05)
    shape_pct -= rng.uniform(-0.15, 0.2) * (100 * soc) * np.exp(-np.abs(soc) / 0.12)
    ocv_v = np.interp(shape_pct, _SOC_PCT, _OCV_V) + rng.uniform(-0.004, 0.004)
    ocv_v += _waves(soc, 0.0015, rng)

    curves = np.zeros(len(soc), CURVE)
    curves["soc"] = soc
    curves["ocv_v"] = _smooth(np.maximum.accumulate(ocv_v), reach=4)
    loop_v = np.interp(shape_pct, _SOC_PCT, _HYSTERESIS_MV) / 1000
    curves["hysteresis_v"] = loop_v * rng.uniform(0.55, 1.1) * (1 + _waves(soc, 0.08, rng))
    curves["polarisation_factor"] = (
        1
        + rng.uniform(0.5, 1.5) * np.exp(-soc.clip(0, 1) / 0.12)
        + rng.uniform(0.1, 0.7) * np.exp((soc.clip(0, 1) - 1) / 0.08)
        + _waves(soc, 0.06, rng)
    )
    entropy = np.interp(soc, _ENTROPY_SOC, _ENTROPY_V_PER_K)
    curves["entropy_v_per_k"] = entropy * rng.uniform(0.5, 1.2)
    return curves


def draw_cold_factors(rng: np.random.Generator) -> Records:
    temp_c = np.arange(_TEMP_C[0], _TEMP_C[-1] + 1.0)
    cold = np.zeros(len(temp_c), COLD)
    cold["temp_c"] = temp_c
    logarithm = np.interp(temp_c, _TEMP_C, np.log(_COLD_FACTOR))
    cold["factor"] = np.exp(logarithm * rng.uniform(0.75, 1.25))
    return cold


def stored_energy(curves: Records, soc: Floats) -> Floats:
    """The energy below each SOC at open circuit, in Wh for each Ah of capacity."""
    energy = np.cumsum(curves["ocv_v"]) / _POINTS_PER_SOC
    return np.asarray(np.interp(soc, curves["soc"], energy))
