"""A healthy log, with what must be known of it to work out how a faulty cell would have read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, Floats
from packwatch.core.errors import InputError
from packwatch.datasets.device import Device
from packwatch.datasets.injection.plan import Curve
from packwatch.datasets.replay import pack_of
from packwatch.estimation.cell_model import CellModel
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Samples

_SOC_BIN = 0.02
_FEWEST_BIN_ROWS = 5
_KNEE_SOC = 0.96  # above this a log's SOC no longer says where on the knee the cells are
_LEAVES_KNEE_SOC = 0.005
_EMPTY_SOC = 0.015  # a BMS would have stopped the discharge by here
_REVERSAL_H = 0.25
_SURE_C_RATE = 0.02  # a swing of this much takes the cells from one side to the other
_LARGE_STEP_SHARE = 0.01
_FLAT_SOC = (0.15, 0.93)
_TYPICAL_OHM_AH = 0.12  # for a log whose current has no steps


@dataclass(frozen=True)
class Host:
    device: Device
    day: Floats
    current_a: Floats
    soc: Floats
    charging: Floats  # from 0 to 1: the side of the hysteresis that the cells are on
    resistance_ohm: float
    rest_v: Floats  # the median cell, less its resistive drop
    cell_model: CellModel

    @classmethod
    def of(cls, device: Device) -> "Host":
        if device.info.kind != "telemetry" or device.info.faults != []:
            cause = "it is not a telemetry log that is labelled healthy"
            raise InputError(device.info.device_id, cause, "Inject faults into healthy logs only")
        samples, estimator = Samples.from_frame(device.table), Estimator(pack_of(device))
        soc_pct = samples.bms_soc_pct
        if "soc_pct" in device.truth and device.truth["soc_pct"].notna().all():
            soc_pct = device.truth["soc_pct"].to_numpy(np.float64)
        if np.isnan(soc_pct).all():
            soc_pct = estimator.update(samples).columns["soc_pct"]
        current_a = np.nan_to_num(samples.current_a)
        median_v = _filled(pd.DataFrame(samples.cell_v).median(axis=1).to_numpy())
        soc = np.clip(_filled(soc_pct) / 100, 0, 1)
        resistance_ohm = _resistance_ohm(device.info.capacity_ah, current_a, median_v, soc)
        period_h = np.median(np.diff(samples.time_ns)) / NS_PER_H
        mean_a = pd.Series(current_a).ewm(halflife=_REVERSAL_H / period_h).mean().to_numpy()
        return cls(
            device=device,
            day=(samples.time_ns - samples.time_ns[0]) / NS_PER_DAY,
            current_a=current_a,
            soc=soc,
            charging=np.clip(0.5 + mean_a / device.info.capacity_ah / _SURE_C_RATE, 0, 1),
            resistance_ohm=resistance_ohm,
            rest_v=median_v - resistance_ohm * current_a,
            cell_model=estimator.cell_model,
        )

    def shift_v(self, cell_soc: Floats, curve: Curve) -> Floats:
        """How much higher a cell reads at `cell_soc` than at the pack's SOC."""
        cell_soc = np.clip(cell_soc, np.minimum(self.soc, _EMPTY_SOC), 1)
        if curve == "typical":
            model = self.cell_model
            there_v, here_v = np.interp([cell_soc, self.soc], model.soc, model.ocv_v)
            return np.asarray(there_v - here_v)
        there_v, here_v = self._own_curve_v(np.minimum([cell_soc, self.soc], _KNEE_SOC))
        # A cell that lacks charge stays on the plateau while the others climb the knee.
        knee_v = np.where(self.soc > _KNEE_SOC, np.maximum(self.rest_v - here_v, 0), 0)
        left_behind = 1 - np.exp(-np.maximum(self.soc - cell_soc, 0) / _LEAVES_KNEE_SOC)
        return np.asarray(there_v - here_v - left_behind * knee_v)

    def _own_curve_v(self, soc: Floats) -> Floats:
        """The log's voltage by SOC and direction, continued by the typical curve beyond it."""
        model = self.cell_model
        gap_v = pd.Series(self.rest_v - np.interp(self.soc, model.soc, model.ocv_v))
        bins = np.floor(self.soc / _SOC_BIN)
        curve_v = np.zeros_like(soc)
        for share in (self.charging, 1 - self.charging):
            rows = (share > 0.5) & (self.soc < _KNEE_SOC)
            by_bin = gap_v[rows].groupby(bins[rows]).agg(["median", "size"])
            by_bin = by_bin[by_bin["size"] >= _FEWEST_BIN_ROWS]
            grid_v = model.ocv_v
            if len(by_bin):
                centres = (by_bin.index.to_numpy() + 0.5) * _SOC_BIN
                grid_v = grid_v + np.interp(model.soc, centres, by_bin["median"].to_numpy())
            rising_v = (
                np.maximum.accumulate(grid_v) + np.minimum.accumulate(grid_v[::-1])[::-1]
            ) / 2
            curve_v += share * np.interp(soc, model.soc, rising_v)
        return curve_v


def _filled(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).ffill().bfill())


def _resistance_ohm(capacity_ah: float, current_a: Floats, median_v: Floats, soc: Floats) -> float:
    """From the voltage's answer to the largest steps of current, away from the knees."""
    flat = (soc[1:] > _FLAT_SOC[0]) & (soc[1:] < _FLAT_SOC[1])
    step_a, step_v = flat * np.diff(current_a), np.diff(median_v)
    large = abs(step_a) > np.quantile(abs(step_a), 1 - _LARGE_STEP_SHARE)
    resistance_ohm = float(np.median(step_v[large] / step_a[large])) if large.any() else 0.0
    return resistance_ohm if resistance_ohm > 0 else _TYPICAL_OHM_AH / capacity_ah


def thinned(device: Device, period_s: float) -> Device:
    """The first row of each period."""
    periods = device.table["time"].dt.floor(pd.Timedelta(seconds=period_s))
    kept = ~periods.duplicated().to_numpy()
    table, truth = (part[kept].reset_index(drop=True) for part in (device.table, device.truth))
    return replace(device, table=table, truth=truth)


def lengthened(device: Device, days: float) -> Device:
    """The log over again until it lasts that long, with a gap at each seam for the jump in SOC."""
    time = device.table["time"]
    span = time.iloc[-1] - time.iloc[0]
    turn = (span + pd.Timedelta(hours=2)).ceil("D")
    repeats = max(int(np.ceil((pd.Timedelta(days=days) - span) / turn)), 0)
    copies = [device.table.assign(time=time + count * turn) for count in range(1 + repeats)]
    truth = pd.concat([device.truth] * len(copies), ignore_index=True)
    return replace(device, table=pd.concat(copies, ignore_index=True), truth=truth)
