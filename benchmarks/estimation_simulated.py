"""The estimator's errors on simulated packs. Its tuning used seeds below 7000.

Usage: python benchmarks/estimation_simulated.py [FIRST_SEED]
"""

import sys
from collections.abc import Iterator
from itertools import count, cycle
from typing import get_args

import numpy as np
import pandas as pd
from estimation_figures import holds_pct, p95, soc_figures, temperature_figures

from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.hardware import draw_hardware
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import VARIANTS, Duty, FaultPlan, PackPlan
from packwatch.estimation.estimator import Estimator
from packwatch.evaluation.scores.state import settled_rows
from packwatch.telemetry.schema import Samples

PACKS = 12
FULL_SCALE_A = 200  # the least for which GB/T 34131 Table 1 gives the sensor's error as a share


def plans(first_seed: int) -> Iterator[tuple[str, PackPlan]]:
    seeds, cycling = count(first_seed), cycle(("peak_shaving", "solar"))
    for duty in get_args(Duty):
        for index, soh_pct in enumerate(np.linspace(82, 104, PACKS)):
            length = {"days": 24, "period_s": (60, 300)[index % 2]}
            yield duty, PackPlan(seed=next(seeds), duty=duty, start_soh_pct=soh_pct, **length)
    slow = {"period_s": 900, "ageing_speed": 6.5}
    for _ in range(PACKS):
        life = {"days": 1500, "until_end_of_life": True}
        yield "whole life", PackPlan(seed=next(seeds), duty=next(cycling), **life, **slow)
        yield "float, 240 days", PackPlan(seed=next(seeds), duty="float", days=240, **slow)
    for kind in VARIANTS:
        for _ in range(2):
            faulty = {"days": 24, "period_s": 300, "faults": [FaultPlan(kind=kind)]}
            yield "with a fault", PackPlan(seed=next(seeds), duty=next(cycling), **faulty)


def figures(plan: PackPlan) -> dict[str, float]:
    hardware = draw_hardware(plan)
    device = simulate_pack(plan, hardware)
    samples, estimator = Samples.from_frame(device.table), Estimator(pack_of(device))
    estimates, truth = estimator.update(samples), device.truth
    columns, settled = pd.DataFrame(estimates.columns), settled_rows(samples.time_ns)
    soh = columns.assign(true=truth["soh_pct"]).dropna(subset="soh_pct")
    soh_error = soh["soh_pct"] - soh["true"]
    # The simulator keeps its cells' truth only for the last row.
    cells = pd.DataFrame(estimator.cell_table()).assign(
        true_soh=100 * hardware.cells["capacity_ah"] / hardware.nameplate_ah,
        true_soc=100 * hardware.cells["soc"].clip(0, 1),
    )
    rated = cells.dropna(subset="soh_pct")
    current_error_a = (columns["corrected_current_a"] - truth["current_a"])[settled]
    return {
        **soc_figures(samples, hardware.nameplate_ah, estimates.columns, truth["soc_pct"]),
        "soe": p95((columns["soe_pct"] - truth["soe_pct"])[settled]),
        "current_pct": 100 * p95(current_error_a) / FULL_SCALE_A,
        "soh_known": 100 * len(soh) / len(columns),
        "soh_mae": soh_error.abs().mean(),
        "soh_p95": p95(soh_error),
        "soh_bias": soh_error.mean(),
        "soh_holds": holds_pct(soh["soh_low_pct"], soh["true"], soh["soh_high_pct"]),
        "soh_width": (soh["soh_high_pct"] - soh["soh_low_pct"]).mean(),
        "cell_soh": (cells["soh_pct"] - cells["true_soh"]).abs().max(),
        "cell_soh_holds": holds_pct(rated["soh_low_pct"], rated["true_soh"], rated["soh_high_pct"]),
        "cell_soc": (cells["soc_pct"] - cells["true_soc"]).abs().max(),
        **temperature_figures(samples, estimates.temp_forecast_c),
    }


if __name__ == "__main__":
    first_seed = int(sys.argv[1]) if sys.argv[1:] else 7000
    rows = pd.DataFrame({"packs": name, **figures(plan)} for name, plan in plans(first_seed))
    groups = rows.groupby("packs", sort=False)
    print("Mean over packs\n" + groups.mean().T.round(2).to_string())
    how = {name: "min" if name.endswith(("holds", "known")) else "max" for name in rows.columns[1:]}
    print("\nWorst pack\n" + groups.agg(how).T.round(2).to_string())
    print("\nPacks within 3 points of SOH, of those that show it")
    for figure in ("soh_p95", "cell_soh"):
        within = (rows[figure].dropna() <= 3).groupby(rows["packs"], sort=False)
        print(figure + "\n" + within.agg(["sum", "count"]).to_string())
