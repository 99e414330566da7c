"""The SOC filter's unknowns, what it first believes of them, and how far it trusts its model."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.jit import compiled
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.records import Fields, Table, float_fields


class Unknowns(NamedTuple):
    """One number for each unknown, in the order of the filter's vectors."""

    offset_c: float  # of the current sensor
    inverse_capacity: float  # nameplate over the typical cell's capacity
    # These place a cell on the curve.
    soc: float  # of the typical cell
    lead: float  # SOC by which the first cell to fill is ahead of the typical one
    lag: float  # SOC by which the first cell to empty is behind it
    staging: float  # SOC by which graphite's step on the plateau lies below the model's
    diffusion: float  # SOC by which the particles' surface runs ahead under 1 C
    cold_diffusion: float  # the part of that which grows faster in the cold than resistance does
    # The voltage is linear in these.
    hysteresis: float  # in the model's half-widths; positive after a charge
    hysteresis_size: float  # where it settles
    lasting_bias: float  # of the voltage, in units of the model's error
    local_bias: float  # likewise, but forgotten as SOC moves on
    resistance: float  # this and the next two in volts for 1 C, at 25 C
    fast_polarisation: float
    slow_polarisation: float


COUNT = len(Unknowns._fields)
(OFFSET, INVERSE_CAPACITY, SOC, LEAD, LAG, STAGING, DIFFUSION, COLD_DIFFUSION, HYSTERESIS,
 HYSTERESIS_SIZE, LASTING_BIAS, LOCAL_BIAS, RESISTANCE, FAST_POLARISATION,
 SLOW_POLARISATION) = range(COUNT)  # fmt: skip

# These and `Trust` were searched for on the fitted runs of cell A002, as measured and distorted,
# and on simulated packs. The doubts that guard against another make were then widened again.
PRIOR_MEAN = Unknowns(
    offset_c=0.0, inverse_capacity=1.04, soc=0.5, lead=0.008, lag=0.027, staging=0.0,
    diffusion=0.07, cold_diffusion=0.04, hysteresis=0.0, hysteresis_size=0.77, lasting_bias=0.0,
    local_bias=0.0, resistance=0.12, fast_polarisation=0.055, slow_polarisation=0.018,
)  # fmt: skip
# The cell model gives the sigma of `staging`.
PRIOR_SIGMA = Unknowns(
    offset_c=0.007, inverse_capacity=0.12, soc=1.0, lead=0.023, lag=0.05, staging=0.0,
    diffusion=0.035, cold_diffusion=0.012, hysteresis=1.0, hysteresis_size=0.16, lasting_bias=1.0,
    local_bias=1.0, resistance=0.1, fast_polarisation=0.07, slow_polarisation=0.043,
)  # fmt: skip
# Random walks, as sigma after one day and after one nameplate of charge. They stop at the prior.
DRIFT_IN_A_DAY = Unknowns(
    offset_c=0.00025, inverse_capacity=0.0005, soc=0.003, lead=0.004, lag=0.006, staging=0.0,
    diffusion=0.001, cold_diffusion=0.001, hysteresis=0.14, hysteresis_size=0.01,
    lasting_bias=0.025, local_bias=0.0, resistance=0.003, fast_polarisation=0.001,
    slow_polarisation=0.001,
)  # fmt: skip
DRIFT_IN_A_CHARGE = Unknowns(
    offset_c=0.0, inverse_capacity=0.0012, soc=0.006, lead=0.001, lag=0.001, staging=0.0005,
    diffusion=0.001, cold_diffusion=0.001, hysteresis=0.22, hysteresis_size=0.01, lasting_bias=0.0,
    local_bias=0.0, resistance=0.003, fast_polarisation=0.001, slow_polarisation=0.001,
)  # fmt: skip


class Trust(NamedTuple):
    """How the model errs. Travels are changes of SOC over which something is mostly forgotten."""

    hysteresis_travel: float = 0.057
    hysteresis_doubt: float = 0.3  # share of a swing
    # A pack that is found discharging has likely been doing so: this much is taken to have passed.
    unseen_travel: float = 0.085
    local_bias_share: float = 0.7  # of the cell model's error
    local_bias_travel: float = 0.18
    slope_shift: float = 0.007  # SOC by which each slope of the plateau may lie elsewhere
    noise_v: float = 0.002
    noise_share_of_drop: float = 0.05
    unsettled_v: float = 0.009  # polarisation from before a start or a gap
    extreme_cell_noise_v: float = 0.012
    # In the knees the model errs sideways, in SOC, the more so under load and in the cold.
    sideways: float = 0.0065
    sideways_per_c: float = 0.03
    empty_polarisation: float = 0.7  # how much it grows towards empty
    # The part of the error that repeats in every cycle, in a knee and for each SOC short of it.
    knee_sigma: float = 0.007
    sigma_per_soc_short: float = 0.14
    largest_sigma: float = 0.027
    # For each unit of the load that slow diffusion puts on a cold cell.
    cold_sigma: float = 0.025
    cold_noise_v: float = 0.008


TRUST = Trust()

INVERSE_POINTS = 2048
LARGEST_SHIFT_ERROR_V = 0.012
KNEES_SOC = (0.06, 0.975)
# Graphite's steps lie at fixed amounts of lithium, so a larger anode stretches the curve from
# empty. The top knee belongs to the cathode, and stays.
STAGING_BY_SOC = ((0.0, 0.72, 0.8, 0.96), (0.0, 1.0, 1.0, 0.0))
EMPTY_POLARISATION_SOC = 0.15

# A point of the curves, which are evenly spaced in SOC.
POINT = float_fields("hysteresis_v", "local_error_v", "ocv_v_per_k", "polarisation", "staging")
PRIOR = float_fields("mean", "variance", "daily_variance", "charge_variance")


class FilterModel(NamedTuple):
    ocv_v: Floats  # on a uniform grid of SOC
    soc_at_ocv: Floats  # on a uniform grid from the lowest OCV to the highest
    points: Table
    prior: Table  # one `PRIOR` for each unknown
    knees_v: tuple[float, float]
    lasting_error_v: float
    several_cells: bool
    trust: Trust


@compiled
def look_up(table: Floats, position: float) -> float:
    """Interpolate in a table that spans 0 to 1, and carry its end slopes on beyond."""
    scaled = position * (len(table) - 1)
    index = int(min(scaled, len(table) - 2.0)) if scaled > 0 else 0
    value: float = table[index] + (scaled - index) * (table[index + 1] - table[index])
    return value


@compiled
def soc_at(ocv_v: Floats, soc_at_ocv: Floats, voltage: float) -> float:
    return look_up(soc_at_ocv, (voltage - ocv_v[0]) / (ocv_v[-1] - ocv_v[0]))


@compiled
def point_at(points: Table, soc: float) -> Fields:
    return points[int(min(soc, 1.0) * (len(points) - 1) + 0.5) if soc > 0 else 0]


def _points(cell: CellModel, trust: Trust) -> Table:
    above_v = np.interp(cell.soc + trust.slope_shift, cell.soc, cell.ocv_v)
    below_v = np.interp(cell.soc - trust.slope_shift, cell.soc, cell.ocv_v)
    shift_error_v = np.minimum((above_v - below_v) / 2, LARGEST_SHIFT_ERROR_V)
    shift_error_v[cell.soc > KNEES_SOC[1] - 2 * trust.slope_shift] = 0.0
    points = np.zeros(len(cell.soc), POINT)
    points["hysteresis_v"], points["ocv_v_per_k"] = cell.hysteresis_v, cell.ocv_v_per_k
    points["local_error_v"] = np.hypot(trust.local_bias_share * cell.ocv_error_v, shift_error_v)
    growth = trust.empty_polarisation * np.exp(-cell.soc / EMPTY_POLARISATION_SOC)
    points["polarisation"] = 1 + growth
    points["staging"] = np.interp(cell.soc, *STAGING_BY_SOC)
    return points


def _prior(cell: CellModel, several_cells: bool) -> Table:
    prior = np.zeros(COUNT, PRIOR)
    prior["mean"] = PRIOR_MEAN
    prior["variance"] = np.square(PRIOR_SIGMA._replace(staging=cell.staging_error))
    prior["daily_variance"] = np.square(DRIFT_IN_A_DAY)
    prior["charge_variance"] = np.square(DRIFT_IN_A_CHARGE)
    if cell.resistance_v_per_c:
        # Its sigma stays wide, as a pack adds connections and age to the tested cell.
        prior["mean"][RESISTANCE] = cell.resistance_v_per_c
    if not several_cells:
        prior[[LEAD, LAG]] = 0
    return prior


def filter_model(cell: CellModel, several_cells: bool) -> FilterModel:
    voltages = np.linspace(cell.ocv_v[0], cell.ocv_v[-1], INVERSE_POINTS)
    return FilterModel(
        ocv_v=cell.ocv_v,
        soc_at_ocv=np.interp(voltages, cell.ocv_v, cell.soc),
        points=_points(cell, TRUST),
        prior=_prior(cell, several_cells),
        knees_v=cell.ocv_between(KNEES_SOC),
        lasting_error_v=cell.ocv_error_v,
        several_cells=several_cells,
        trust=TRUST,
    )
