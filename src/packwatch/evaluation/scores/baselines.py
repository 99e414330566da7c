"""The two usual ways to estimate SOC, to show beside ours. Both start from 50 %."""

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import default_cell_model
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Samples

_LONGEST_COUNTED_STEP_S = 1800.0
_FIRST_SOC_VARIANCE = 0.3**2
_SOC_VARIANCE_PER_S = 0.01**2 / 3600
_POLARISATION_VARIANCE_PER_S = 0.005**2 / 3600
_VOLTAGE_VARIANCE = 0.01**2
_POLARISATION_V_PER_C, _RELAXATION_S = 0.06, 60.0
_SMALLEST_STEP_C = 0.04
_SIGMAS_FOR_90_PCT = 1.645


def _counted_steps_s(samples: Samples) -> Floats:
    step_s = np.diff(samples.time_ns, prepend=samples.time_ns[0]) / NS_PER_S
    return np.where(step_s > _LONGEST_COUNTED_STEP_S, 0.0, step_s)


def coulomb_counting_pct(samples: Samples, nameplate_ah: float) -> Floats:
    step_ah = samples.current_a * _counted_steps_s(samples) / 3600
    counted_pct: Floats = 50 + 100 * np.nancumsum(step_ah) / nameplate_ah
    return counted_pct.clip(0, 100)


@compiled
def _extended_kalman(
    step_s: Floats, c_rate: Floats, unloaded_v: Floats, ocv_v: Floats, out: Floats
) -> None:
    """`out` takes each row's SOC and its sigma."""
    soc, polarisation_v, cells = 0.5, 0.0, len(ocv_v) - 1
    soc_variance, covariance, polarisation_variance = _FIRST_SOC_VARIANCE, 0.0, _VOLTAGE_VARIANCE
    for row in range(len(step_s)):
        kept = np.exp(-step_s[row] / _RELAXATION_S)
        soc = min(max(soc + c_rate[row] * step_s[row] / 3600, 0.0), 1.0)
        polarisation_v = kept * polarisation_v + (1 - kept) * _POLARISATION_V_PER_C * c_rate[row]
        soc_variance += _SOC_VARIANCE_PER_S * step_s[row]
        covariance *= kept
        polarisation_variance *= kept**2
        polarisation_variance += _POLARISATION_VARIANCE_PER_S * step_s[row]
        if np.isfinite(unloaded_v[row]):
            below = min(int(soc * cells), cells - 1)
            slope = (ocv_v[below + 1] - ocv_v[below]) * cells
            miss_v = unloaded_v[row] - ocv_v[below] - slope * (soc - below / cells) - polarisation_v
            by_soc = soc_variance * slope + covariance
            by_polarisation = covariance * slope + polarisation_variance
            variance = by_soc * slope + by_polarisation + _VOLTAGE_VARIANCE
            soc = min(max(soc + by_soc * miss_v / variance, 0.0), 1.0)
            polarisation_v += by_polarisation * miss_v / variance
            soc_variance -= by_soc**2 / variance
            covariance -= by_soc * by_polarisation / variance
            polarisation_variance -= by_polarisation**2 / variance
        out[row, 0], out[row, 1] = soc, np.sqrt(soc_variance)


def textbook_ekf_pct(
    samples: Samples, nameplate_ah: float, chemistry: Chemistry
) -> tuple[Floats, Floats]:
    """SOC and the half-width of its 90 % interval, from one RC pair and the mid-line's tangent.

    It is given the resistance of the whole log beforehand, as a laboratory would have measured it.
    """
    c_rate = np.nan_to_num(samples.current_a / nameplate_ah)
    read = np.isfinite(samples.cell_v)
    with np.errstate(invalid="ignore"):
        cell_v = samples.cell_v.sum(axis=1, where=read) / read.sum(axis=1)
    step_c, step_v = np.diff(c_rate), np.diff(cell_v)
    steps = (np.abs(step_c) > _SMALLEST_STEP_C) & np.isfinite(step_v)
    resistance = np.median(step_v[steps] / step_c[steps]) if steps.any() else 0.0
    out, ocv_v = np.empty((len(samples), 2)), default_cell_model(chemistry).ocv_v
    _extended_kalman(_counted_steps_s(samples), c_rate, cell_v - resistance * c_rate, ocv_v, out)
    return 100 * out[:, 0], 100 * _SIGMAS_FOR_90_PCT * out[:, 1]
