"""SOC in the first days of a log, on simulated packs from worn to new."""

from collections.abc import Iterator
from itertools import count, product
from typing import get_args

import numpy as np
import pandas as pd
from estimation_figures import soc_figures

from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import Duty, PackPlan
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Samples

FIRST_SEED = 6000
BANDS_SOH_PCT = ((60, 70), (70, 80), (80, 90), (90, 105))
PLACES_IN_BAND = (np.arange(6) + 0.5) / 6
LEAST_HOLDS_PCT = 85


def rows() -> Iterator[dict[str, object]]:
    seeds = count(FIRST_SEED)
    for (low, high), place, duty in product(BANDS_SOH_PCT, PLACES_IN_BAND, get_args(Duty)):
        soh_pct = low + place * (high - low)
        plan = PackPlan(seed=next(seeds), duty=duty, days=3, period_s=120, start_soh_pct=soh_pct)
        device = simulate_pack(plan)
        pack, samples = pack_of(device), Samples.from_frame(device.table)
        columns = Estimator(pack).update(samples).columns
        figures = soc_figures(samples, pack.capacity_ah, columns, device.truth["soc_pct"])
        yield {"soh": f"{low} to {high}", **figures}


if __name__ == "__main__":
    bands = pd.DataFrame(rows()).groupby("soh")
    print("Mean over packs\n" + bands.mean().round(1).to_string())
    worst = bands.agg({"off": "max", "on": "max", "holds": "min"})
    print("\nWorst pack\n" + worst.round(1).to_string())
    held = bands["holds"].agg(lambda holds: (holds >= LEAST_HOLDS_PCT).sum())
    print(f"\nPacks whose interval holds {LEAST_HOLDS_PCT} % of the time\n" + held.to_string())
