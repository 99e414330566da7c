"""The SOC filter's unknowns, what it first believes of them, and how far it trusts its model."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.records import Table, float_fields, new_table


class Unknowns(NamedTuple):
    """One number for each unknown, in the order of the filter's vectors."""

    soc: float  # of the typical cell
    offset_c: float  # of the current sensor
    inverse_capacity: float  # nameplate over the typical cell's capacity
    lead: float  # SOC by which the first cell to fill is ahead of the typical one
    lag: float  # SOC by which the first cell to empty is behind it
    diffusion: float  # SOC by which the particles' surface runs ahead under 1 C
    hysteresis: float  # in the model's half-widths; positive after a charge
    hysteresis_size: float  # where it settles
    lasting_bias: float  # of the voltage, in units of the model's error
    local_bias: float  # likewise, but forgotten as SOC moves on
    resistance: float  # this and the next two in volts for 1 C, at 25 C
    fast_polarisation: float
    slow_polarisation: float


COUNT = len(Unknowns._fields)
HYPOTHESES = 14

PRIOR_MEAN = Unknowns(
    soc=0.5, offset_c=0.0, inverse_capacity=1.04, lead=0.015, lag=0.025, hysteresis=0.0,
    hysteresis_size=0.8, lasting_bias=0.0, local_bias=0.0, resistance=0.12,
    fast_polarisation=0.05, slow_polarisation=0.04, diffusion=0.03,
)  # fmt: skip
PRIOR_SIGMA = Unknowns(
    soc=1.0, offset_c=0.01, inverse_capacity=0.12, lead=0.02, lag=0.025, hysteresis=0.6,
    hysteresis_size=0.3, lasting_bias=1.0, local_bias=1.0, resistance=0.1,
    fast_polarisation=0.04, slow_polarisation=0.04, diffusion=0.04,
)  # fmt: skip
# Random walks, as sigma after one day and after one nameplate of charge. They stop at the prior.
DRIFT_IN_A_DAY = Unknowns(
    soc=0.003, offset_c=0.0003, inverse_capacity=0.0005, lead=0.005, lag=0.005, hysteresis=0.2,
    hysteresis_size=0.01, lasting_bias=0.03, local_bias=0.0, resistance=0.003,
    fast_polarisation=0.001, slow_polarisation=0.001, diffusion=0.001,
)  # fmt: skip
DRIFT_IN_A_CHARGE = Unknowns(
    soc=0.005, offset_c=0.0, inverse_capacity=0.0012, lead=0.001, lag=0.001, hysteresis=0.3,
    hysteresis_size=0.01, lasting_bias=0.0, local_bias=0.0, resistance=0.003,
    fast_polarisation=0.001, slow_polarisation=0.001, diffusion=0.001,
)  # fmt: skip

HYPOTHESIS = np.dtype(
    [
        ("weight", np.float64),
        ("mean", np.float64, COUNT),
        ("covariance", np.float64, (COUNT, COUNT)),
    ]
)
# The belief after a block, for the whole pack. Capacity is a share of the nameplate, and
# `surprise` the share of recent blocks that no hypothesis explained. `seen_v` is the last voltage
# that was taken in, and `unseen_soc` how far SOC may have moved since.
SUMMARY = float_fields(
    "soc", "soc_sigma", "offset_c", "capacity", "capacity_sigma", "surprise", "seen_v", "unseen_soc"
)

INVERSE_POINTS = 2048


class FilterModel(NamedTuple):
    ocv_v: Floats  # on a uniform grid of SOC, as are the next two
    hysteresis_v: Floats
    local_error_v: Floats
    soc_at_ocv: Floats  # on a uniform grid from the lowest OCV to the highest
    knees_v: tuple[float, float]
    lasting_error_v: float
    prior_mean: Floats
    prior_variance: Floats
    daily_variance: Floats
    charge_variance: Floats
    several_cells: bool


# Another make, or the same cell when older, has its steps at a slightly different SOC.
STEP_SHIFT_SOC = 0.02
LARGEST_SHIFT_ERROR_V = 0.012
KNEES_SOC = (0.06, 0.975)


def _vector(values: Unknowns, several_cells: bool) -> Floats:
    return np.array(values if several_cells else values._replace(lead=0.0, lag=0.0))


def filter_model(cell: CellModel, several_cells: bool) -> FilterModel:
    above_v = np.interp(cell.soc + STEP_SHIFT_SOC, cell.soc, cell.ocv_v)
    below_v = np.interp(cell.soc - STEP_SHIFT_SOC, cell.soc, cell.ocv_v)
    shift_error_v = np.minimum((above_v - below_v) / 2, LARGEST_SHIFT_ERROR_V)
    shift_error_v[cell.soc > KNEES_SOC[1] - 2 * STEP_SHIFT_SOC] = 0.0
    voltages = np.linspace(cell.ocv_v[0], cell.ocv_v[-1], INVERSE_POINTS)
    return FilterModel(
        ocv_v=cell.ocv_v,
        hysteresis_v=cell.hysteresis_v,
        local_error_v=np.hypot(0.7 * cell.ocv_error_v, shift_error_v),
        soc_at_ocv=np.interp(voltages, cell.ocv_v, cell.soc),
        knees_v=cell.ocv_between(KNEES_SOC),
        lasting_error_v=cell.ocv_error_v,
        prior_mean=_vector(PRIOR_MEAN, several_cells),
        prior_variance=_vector(PRIOR_SIGMA, several_cells) ** 2,
        daily_variance=_vector(DRIFT_IN_A_DAY, several_cells) ** 2,
        charge_variance=_vector(DRIFT_IN_A_CHARGE, several_cells) ** 2,
        several_cells=several_cells,
    )


def empty_bank() -> Table:
    """A weight of zero marks a free place. The filter starts an empty bank from the prior."""
    return new_table(HYPOTHESIS, HYPOTHESES)


def first_summary() -> Table:
    return new_table(SUMMARY, soc=0.5, soc_sigma=12**-0.5, capacity=1.0, capacity_sigma=1.0)
