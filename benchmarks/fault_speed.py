"""Speed of the fault watcher at 260 cells, as CPU time.

    python benchmarks/fault_speed.py [BUNDLE]

Set NUMBA_CACHE_DIR to an empty folder to see the cold compile.
"""

import sys
import time
from pathlib import Path

import numpy as np

from packwatch.core.arrays import NS_PER_H
from packwatch.datasets.replay import in_chunks, pack_of
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan
from packwatch.estimation.estimator import Estimator
from packwatch.prediction.faults.model import FaultModel
from packwatch.prediction.faults.watcher import FaultWatcher
from packwatch.telemetry.schema import Samples


def measure(period_s: float, days: float, model: FaultModel | None) -> None:
    fault = FaultPlan(kind="voltage_drift", onset_day=0, days_to_failure=0.5, abrupt=True)
    plan = PackPlan(seed=1, cell_count=260, days=days, period_s=period_s, faults=[fault])
    device = simulate_pack(plan)
    pack, samples = pack_of(device), Samples.from_frame(device.table)
    estimator = Estimator(pack)
    columns = estimator.update(samples).columns

    def feed_s(watcher: FaultWatcher, start: int, end: int) -> float:
        estimates = {name: values[start:end] for name, values in columns.items()}
        started_s = time.process_time()
        watcher.update(samples[start:end], estimates)
        return time.process_time() - started_s

    def new() -> FaultWatcher:
        return FaultWatcher(pack, estimator.cell_model, model)

    first_s = feed_s(new(), 0, len(samples) // 10)
    watcher, rows = new(), len(next(in_chunks(samples)))
    total_s = sum(feed_s(watcher, row, row + rows) for row in range(0, len(samples), rows))
    watcher, done, step_ms = new(), 0, []
    for row in np.flatnonzero(np.diff(samples.time_ns // NS_PER_H)) + 1:
        feed_s(watcher, done, row)
        step_ms.append(1000 * feed_s(watcher, row, row + 1))
        done = row + 1
    print(
        f"every {period_s:g} s: first call {first_s:.1f} s, "
        f"{samples.cell_v.size / total_s / 1e6:.0f} million cell-samples a second, "
        f"P95 of an hourly step {np.percentile(step_ms, 95):.1f} ms"
    )


if __name__ == "__main__":
    loaded = FaultModel.load(Path(sys.argv[1]) / "faults") if sys.argv[1:] else None
    measure(5, 2, loaded)
    measure(60, 14, loaded)
