"""What is assumed of a cell before any of its data has been seen."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.telemetry.pack import Chemistry

GRID_POINTS = 401

# SOC in %, mid-line in V, hysteresis half-width in mV. Fitted to the C/30 charge and discharge at
# 25 C of cell A002 of Kawakita de Souza (2021), doi 10.17632/p8kf893yv3.1, CC BY 4.0: the mean of
# the two, and half of their gap less 3 mV of resistive drop, held level in the last 2 % at each
# end. Empty is put at 2.4 V, as packs stop well above the 2.0 V of that test.
_LFP_KNOTS = (
    (0.0, 2.400, 54),
    (0.5, 2.584, 54),
    (1.0, 2.745, 54),
    (2.0, 2.887, 54),
    (3.0, 2.971, 46),
    (5.0, 3.081, 38),
    (7.5, 3.169, 32),
    (10.0, 3.203, 22),
    (15.0, 3.215, 23),
    (20.0, 3.241, 26),
    (25.0, 3.262, 26),
    (30.0, 3.277, 29),
    (35.0, 3.288, 24),
    (40.0, 3.294, 20),
    (50.0, 3.298, 19),
    (60.0, 3.302, 20),
    (65.0, 3.307, 21),
    (70.0, 3.318, 25),
    (75.0, 3.333, 19),
    (80.0, 3.336, 17),
    (90.0, 3.340, 17),
    (95.0, 3.345, 20),
    (97.0, 3.352, 24),
    (98.0, 3.363, 26),
    (99.0, 3.401, 26),
    (99.5, 3.452, 26),
    (100.0, 3.570, 26),
)

# The usual shape of a graphite and NMC cell charged to 4.2 V. It is fitted to no measurement.
_NMC_KNOTS = (
    (0.0, 3.00, 10),
    (2.0, 3.27, 10),
    (5.0, 3.40, 8),
    (10.0, 3.47, 6),
    (20.0, 3.56, 5),
    (30.0, 3.61, 4),
    (40.0, 3.65, 4),
    (50.0, 3.70, 3),
    (60.0, 3.79, 3),
    (70.0, 3.88, 3),
    (80.0, 3.97, 3),
    (90.0, 4.07, 3),
    (100.0, 4.19, 3),
)


@dataclass(frozen=True)
class CellModel:
    soc: Floats  # a uniform grid from 0 to 1
    ocv_v: Floats  # the mid-line between charge and discharge, strictly rising
    hysteresis_v: Floats  # half-width
    nominal_v: float
    ocv_error_v: float  # how far another make's mid-line may lie from this one (1 sigma)

    def ocv_between(self, soc: tuple[float, float]) -> tuple[float, float]:
        lowest_v, highest_v = np.interp(soc, self.soc, self.ocv_v)
        return float(lowest_v), float(highest_v)


def _from_knots(
    knots: tuple[tuple[float, float, int], ...], nominal_v: float, ocv_error_v: float
) -> CellModel:
    soc_pct, ocv_v, hysteresis_mv = np.array(knots).T
    soc = np.linspace(0.0, 1.0, GRID_POINTS)
    return CellModel(
        soc=soc,
        ocv_v=np.interp(soc, soc_pct / 100, ocv_v),
        hysteresis_v=np.interp(soc, soc_pct / 100, hysteresis_mv / 1000),
        nominal_v=nominal_v,
        ocv_error_v=ocv_error_v,
    )


def default_cell_model(chemistry: Chemistry) -> CellModel:
    if chemistry == "nmc":
        return _from_knots(_NMC_KNOTS, nominal_v=3.7, ocv_error_v=0.025)
    return _from_knots(_LFP_KNOTS, nominal_v=3.2, ocv_error_v=0.007)
