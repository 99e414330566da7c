"""A small pack whose every quantity a test can set, with its true SOC."""

from dataclasses import dataclass

import numpy as np

from packwatch.estimation.cell_model import default_cell_model
from packwatch.telemetry.schema import Pack, Samples

NAMEPLATE_AH = 100.0
RESISTANCE_OHM = 0.0008
HYSTERESIS_TRAVEL = 0.03
THERMAL_LAG_S = 1800.0


@dataclass
class Run:
    pack: Pack
    samples: Samples
    soc_pct: np.ndarray
    soh_pct: np.ndarray
    hours: np.ndarray


def daily_cycle(hour, soc):
    """Amperes: charge to full in the morning, draw down to 10 % in the evening."""
    if hour % 24 < 8:
        return float(np.clip(600 * (0.998 - soc), 0, 30))
    return -25.0 if hour % 24 > 14 and soc > 0.1 else 0.0


def run_pack(
    days=4.0,
    *,
    duty=daily_cycle,
    period_s=60.0,
    start_soc=0.55,
    health=(0.95, 0.95),
    cell_shifts=(0.0, 0.005, -0.005, 0.002, -0.002, 0.0),
    offset_a=0.0,
    probes=2,
    chemistry="lfp",
):
    """`cell_shifts` is each cell's SOC less the first one's; `health` is first and last."""
    random = np.random.default_rng(0)
    cell = default_cell_model(chemistry)
    hours = np.arange(0, days * 24, period_s / 3600)
    rows, shifts = len(hours), np.array(cell_shifts)
    usable = 1 - np.ptp(shifts)
    capacity_ah = NAMEPLATE_AH * np.linspace(*health, rows)
    current_a, soc, hysteresis, warmth_c = np.zeros((4, rows))
    soc[0] = start_soc
    for row in range(rows - 1):
        current_a[row] = duty(hours[row], soc[row])
        travel = current_a[row] * period_s / 3600 / capacity_ah[row]
        soc[row + 1] = soc[row] + travel / usable
        swing = 1 - np.exp(-abs(travel) / HYSTERESIS_TRAVEL)
        hysteresis[row + 1] = hysteresis[row] + swing * (np.sign(travel) - hysteresis[row])
        settled_c = 0.01 * current_a[row] ** 2
        warmth_c[row + 1] = warmth_c[row] + (settled_c - warmth_c[row]) * period_s / THERMAL_LAG_S

    cell_soc = usable * soc[:, None] + shifts - shifts.min()
    cell_v = (
        np.interp(cell_soc, cell.soc, cell.ocv_v)
        + 0.7 * hysteresis[:, None] * np.interp(cell_soc, cell.soc, cell.hysteresis_v)
        + RESISTANCE_OHM * current_a[:, None]
        + random.normal(0, 0.001, cell_soc.shape)
    )
    samples = Samples(
        time_ns=1_700_000_000 * 10**9 + np.arange(rows) * int(period_s * 1e9),
        current_a=current_a + offset_a + random.normal(0, 0.1, rows),
        cell_v=cell_v,
        temp_c=22 + warmth_c[:, None] + random.normal(0, 0.03, (rows, probes)),
        pack_voltage_v=cell_v.sum(axis=1),
        ambient_c=np.full(rows, np.nan),
        bms_soc_pct=np.full(rows, np.nan),
    )
    cells = tuple(range(1, len(shifts) + 1))
    pack = Pack(NAMEPLATE_AH, cells, tuple(range(1, probes + 1)), chemistry)
    return Run(pack, samples, 100 * soc, 100 * usable * capacity_ah / NAMEPLATE_AH, hours)
