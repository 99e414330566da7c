"""Time `packwatch ingest` on simulated CSV logs of several sizes, start-up included.

Needs Linux, and free space in TMPDIR of about five times the largest size.
Exit status 1 if the largest file misses the speed, or any size the memory or the linearity.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

LEAST_MB_PER_S = 50
MOST_MEMORY_MB = 1000
MOST_COST_GROWTH = 1.25  # CPU time for each MB, against that of the smallest file
WARM_UP_MB = 60  # large enough to have the reader compiled
PATTERN_ROWS = 3000
PERIOD_S = 5


class Result(NamedTuple):
    size_mb: float
    wall_s: float
    cpu_s: float
    memory_mb: float


def write_log(path: Path, cells: int, size_mb: int) -> int:
    """Noisy readings that repeat under rising times. Gives the number of rows."""
    random, probes = np.random.default_rng(0), max(cells // 4, 1)
    current_a = np.repeat(random.uniform(-60, 60, PATTERN_ROWS // 10), 10)
    cell_v = 3.3 + 0.001 * current_a[:, None] + random.normal(0, 0.003, (PATTERN_ROWS, cells))
    temp_c = random.normal(25, 1, (PATTERN_ROWS, probes))
    values = np.column_stack([current_a.round(1), cell_v.round(3), temp_c.round(1)])
    readings = [",".join(map(str, row.tolist())) for row in values]
    names = ["Time", "Current (A)", *(f"Cell {n + 1} (V)" for n in range(cells))]
    rows = 0
    with path.open("w") as file:
        file.write(",".join([*names, *(f"Temp {n + 1}" for n in range(probes))]) + "\n")
        while file.tell() < size_mb * 1e6:
            times = (
                np.datetime64("2020-01-01T00:00:00") + (rows + np.arange(PATTERN_ROWS)) * PERIOD_S
            )
            pairs = zip(times.astype(str).tolist(), readings, strict=True)
            file.write("".join([f"{stamp},{row}\n" for stamp, row in pairs]))
            rows += PATTERN_ROWS
    return rows


def measure(cells: int, size_mb: int) -> Result:
    with tempfile.TemporaryDirectory(prefix="packwatch-benchmark-") as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "out")
        rows = write_log(log, cells, size_mb)
        command = [sys.executable, "-m", "packwatch", "ingest", log, "--out", out]
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        wall_s = time.perf_counter() - started_s
        [device] = json.loads((out / "quality.json").read_text())["devices"]
        if device["quality"]["rows"] != rows:
            sys.exit("Rows were lost.")
        cpu_s = usage.ru_utime + usage.ru_stime
        return Result(log.stat().st_size / 1e6, wall_s, cpu_s, usage.ru_maxrss * 1024 / 1e6)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=16)
    parser.add_argument("--sizes-mb", type=int, nargs="+", default=[500, 1000, 2000])
    parser.add_argument("--one-core", action="store_true")
    options = parser.parse_args()
    if options.one_core:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    measure(options.cells, WARM_UP_MB)
    results = []
    for size_mb in sorted(options.sizes_mb):
        results.append(result := measure(options.cells, size_mb))
        print(
            f"{result.size_mb:6.0f} MB  {result.size_mb / result.wall_s:5.1f} MB/s  "
            f"{result.size_mb / result.cpu_s:5.1f} MB/CPU s  {result.memory_mb:4.0f} MB peak"
        )
    costs = [result.cpu_s / result.size_mb for result in results]
    targets = {
        "speed": results[-1].size_mb / results[-1].wall_s >= LEAST_MB_PER_S,
        "memory": max(result.memory_mb for result in results) < MOST_MEMORY_MB,
        **({"linear time": max(costs) <= MOST_COST_GROWTH * costs[0]} if len(costs) > 1 else {}),
    }
    print("; ".join(f"{name}: {'met' if met else 'missed'}" for name, met in targets.items()))
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
