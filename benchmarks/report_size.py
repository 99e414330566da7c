"""The size of the `assess` report on a simulated year of 260 cells, with three faults.

Exit status 1 if it is 10 MB or more.
"""

import sys
import tempfile
from pathlib import Path

import packwatch
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan

MOST_MB = 10
CAPACITY_AH = 280
ONSET_DAYS = {"resistance_rise": 100, "voltage_drift": 200, "self_discharge": 300}


def main() -> int:
    faults = [FaultPlan(kind=kind, onset_day=day) for kind, day in ONSET_DAYS.items()]
    plan = PackPlan(
        seed=0, cell_count=260, capacity_ah=CAPACITY_AH, days=365, period_s=60, faults=faults
    )
    log = simulate_pack(plan).table
    with tempfile.TemporaryDirectory(prefix="packwatch-benchmark-") as folder:
        events = packwatch.assess(log, capacity_ah=CAPACITY_AH, out=folder).events
        size_mb = Path(folder, "report.html").stat().st_size / 1e6
    print(f"{len(log):,} rows, {len(events):,} events: the report has {size_mb:.2f} MB")
    return 0 if size_mb < MOST_MB else 1


if __name__ == "__main__":
    sys.exit(main())
