"""Time `packwatch assess` on simulated fleets, one CSV file a pack, start-up and report included.

Each fleet is assessed by two workers, and the largest also by one process. Needs Linux, two idle
cores and 2 GB in TMPDIR. Exit status 1 if a target is missed.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from packwatch.core.files import file_sha256
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import FaultPlan, PackPlan

LEAST_SPEED_UP = 1.6
MOST_COST_GROWTH = 1.25  # CPU time for each further pack, from the first step in size to the last
MOST_MEMORY_GROWTH = 1.5  # from the smallest fleet to the largest
CAPACITY_AH, PERIOD_S, KINDS_OF_PACK = 280, 60, 10
RESULTS = ("states.parquet", "cells.parquet", "events.jsonl", "summary.json")
LOOK_S = 0.25


class Result(NamedTuple):
    packs: int
    workers: int
    wall_s: float
    cpu_s: float
    own_cpu_s: float  # of the command itself, which holds all that is serial
    memory_mb: float  # of all processes together
    hashes: list[str]


def simulated(seed: int, days: float) -> pd.DataFrame:
    fault = FaultPlan(kind="voltage_drift", onset_day=days / 2, days_to_failure=days / 4)
    faults = [fault] if seed == 0 else []
    plan = PackPlan(seed=seed, capacity_ah=CAPACITY_AH, days=days, period_s=PERIOD_S, faults=faults)
    return simulate_pack(plan).table.drop(columns="device_id", errors="ignore")


def write_fleet(folder: Path, packs: int, days: float) -> list[tuple[Path, int]]:
    """Copies of a few packs, each at another time. Gives the files and their rows."""
    kinds, files = [simulated(seed, days) for seed in range(KINDS_OF_PACK)], []
    for number in range(packs):
        log, path = kinds[number % KINDS_OF_PACK], folder / f"pack-{number:05}.csv"
        moved = log.assign(time=(log["time"] + pd.Timedelta(hours=number)).dt.as_unit("s"))
        csv.write_csv(pa.Table.from_pandas(moved, preserve_index=False), path)
        files.append((path, len(log)))
    return files


def watch(process: psutil.Process) -> int:
    """The peak RSS of it and its workers. It is left to be waited for."""
    peak_bytes = 0
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        with suppress(psutil.Error):
            family = [process, *process.children()]
            peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
        time.sleep(LOOK_S)
    return peak_bytes


def measure(files: list[tuple[Path, int]], workers: int, options: list[str]) -> Result:
    out = files[0][0].with_name("out")
    command = [sys.executable, "-m", "packwatch", "assess", *(path for path, _ in files)]
    command += ["--capacity-ah", str(CAPACITY_AH), "--out", out, *options]
    env = {**os.environ, "PACKWATCH_WORKERS": str(workers), "PACKWATCH_SCHEDULER": ""}
    with tempfile.TemporaryFile("w+") as said:
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=said, stderr=said, env=env) as child:
            peak_bytes = watch(process := psutil.Process(child.pid))
            wall_s, times = time.perf_counter() - started_s, process.cpu_times()
        if child.returncode:
            said.seek(0)
            sys.exit(said.read())
    if pq.read_metadata(out / RESULTS[0]).num_rows != sum(rows for _, rows in files):
        sys.exit("Rows were lost.")
    hashes = [file_sha256(out / name) for name in RESULTS]
    shutil.rmtree(out)
    own_cpu_s = times.user + times.system
    cpu_s = own_cpu_s + times.children_user + times.children_system
    return Result(len(files), workers, wall_s, cpu_s, own_cpu_s, peak_bytes / 1e6, hashes)


def shown(result: Result) -> Result:
    print(
        f"{result.packs:5} packs  workers: {result.workers}  {result.wall_s:6.1f} s  "
        f"{result.cpu_s:6.1f} CPU s, {result.own_cpu_s:5.1f} in the command itself  "
        f"{result.memory_mb:5.0f} MB peak",
        flush=True,
    )
    return result


def cost_s(smaller: Result, larger: Result) -> float:
    """For each further pack, which leaves out the start-up."""
    return (larger.cpu_s - smaller.cpu_s) / (larger.packs - smaller.packs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packs", type=int, nargs=3, default=[100, 400, 1000])
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--model", metavar="BUNDLE")
    given = parser.parse_args()
    options = ["--model", given.model] if given.model else []
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory(prefix="packwatch-benchmark-") as folder:
        files = write_fleet(Path(folder), max(given.packs), given.days)
        size_mb = sum(path.stat().st_size for path, _ in files) / 1e6
        print(f"{len(files)} packs: {sum(rows for _, rows in files):,} rows, {size_mb:,.0f} MB")
        measure(files[:2], 1, options)  # compiles, if that is still to do
        small, middle, large = (shown(measure(files[:n], 2, options)) for n in sorted(given.packs))
        alone = shown(measure(files, 1, options))
    growth = cost_s(middle, large) / cost_s(small, middle)
    memory_growth, speed_up = large.memory_mb / small.memory_mb, alone.wall_s / large.wall_s
    targets = {
        "the same bytes as from one process": large.hashes == alone.hashes,
        f"linear time (cost of a pack x {growth:.2f})": growth <= MOST_COST_GROWTH,
        f"bounded memory (x {memory_growth:.2f})": memory_growth <= MOST_MEMORY_GROWTH,
        f"speed on two cores (x {speed_up:.2f})": speed_up >= LEAST_SPEED_UP,
    }
    for name, met in targets.items():
        print(f"{name}: {'met' if met else 'missed'}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
