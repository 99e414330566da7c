"""SOH and remaining life of unseen simulated packs, from telemetry through the monitor.

The packs are like the demo's `ageing` cohort, from another seed. A second model is trained and
scored on their true SOH, which shows what a perfect estimator would leave of the error.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.fleet import SimulatedFleet
from packwatch.monitor.monitor import Monitor
from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.life.tracker import OBSERVED_CAPACITY, LifeTracker
from packwatch.telemetry.schema import Samples
from packwatch.training.life.examples import LifeExample
from packwatch.training.life.rul import RulSettings, train_rul
from packwatch.training.life.rul_rows import FIRST_SCORED_CYCLE
from packwatch.training.life.soh import SohSettings, train_soh

FLEET_SEED = 2000
COHORT = {
    "name": "ageing",
    "packs": {"train": 33, "test": 27},
    "duties": ["peak_shaving", "peak_shaving", "solar"],
    "cell_counts": [15, 16],
    "periods_s": 900,
    "days": 1500,
    "until_end_of_life": True,
    "ageing_speed": 6.5,
}


def monitored_packs():
    """The monitor's cycle tables, which are all that its life models read."""
    packs = {"train": [], "test": []}
    for job in SimulatedFleet(type="simulated", cohorts=[COHORT]).jobs(FLEET_SEED):
        device = job()
        found = Monitor(pack_of(device)).update(Samples.from_frame(device.table)).prediction
        truth = device.truth.iloc[np.searchsorted(found.columns["cycles"], found.cycles.cycle)]
        labels = truth[["soh_pct", "rul_cycles"]].to_numpy(np.float64).T
        info = device.info
        packs[info.split].append(
            LifeExample(info.device_id, info.capacity_ah, found.cycles, *labels)
        )
    return packs["train"], packs["test"]


def with_true_soh(pack):
    observed = {OBSERVED_CAPACITY: pack.true_soh_pct / 100 * pack.nameplate_ah}
    return replace(pack, cycles=replace(pack.cycles, features=pack.cycles.features | observed))


def score(packs, soh_model, rul_model):
    figures = []
    for pack in packs:
        tracker = LifeTracker(pack.nameplate_ah, soh_model, rul_model, list(pack.cycles.features))
        found = pd.DataFrame(tracker.update(pack.cycles))
        found = found.assign(soh=pack.true_soh_pct, rul=pack.true_rul_cycles)
        soh = found.dropna(subset="soh_pct")
        rul = found[(pack.cycles.cycle >= FIRST_SCORED_CYCLE) & (found.rul > 0)]
        life = pack.life_cycles()
        figures.append(
            {
                "SOH MAPE": (soh.soh_pct / soh.soh - 1).abs().mean(),
                "SOH coverage": soh.soh.between(soh.soh_low_pct, soh.soh_high_pct).mean(),
                "RUL error": ((rul.rul_cycles - rul.rul).abs() / life).fillna(1.0).mean(),
                "RUL coverage": rul.rul.between(rul.rul_low_cycles, rul.rul_high_cycles).mean(),
                "RUL width": (rul.rul_high_cycles - rul.rul_low_cycles).mean() / life,
            }
        )
    return 100 * pd.DataFrame(figures).mean()


def trained(packs, seed, *, soh):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if soh:
            train_soh(packs, SohSettings(), seed, folder)
        train_rul(packs, RulSettings(), seed, folder)
        return SohModel.load(folder) if soh else None, RulModel.load(folder)


def report(train, test, seeds):
    learned = pd.DataFrame([score(test, *trained(train, seed, soh=True)) for seed in range(seeds)])
    true_train, true_test = ([with_true_soh(each) for each in part] for part in (train, test))
    rows = {
        "learned, mean": learned.mean(),
        "learned, deviation": learned.std(),
        "no bundle": score(test, None, None),
        "given the true SOH": score(true_test, *trained(true_train, 0, soh=False)),
    }
    print(f"Simulated: {len(train)} training and {len(test)} test packs; all in per cent")
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    report(*monitored_packs(), parser.parse_args().seeds)
