"""Latency, availability and memory of the edge service, on a simulated pack of 260 cells.

    python benchmarks/edge.py [--model BUNDLE] [--steps 100000]

The service's real parts run here: its model process, its store, and a coil over Modbus TCP.
"""

import argparse
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from packwatch.core.arrays import NS_PER_H, NS_PER_S
from packwatch.edge.control import ask_service
from packwatch.edge.readings import new_reading
from packwatch.edge.service import Service
from packwatch.edge.site import Gateway, Site

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.simulated_bms import ModbusDevice

CELLS, PROBES, CAPACITY_AH, PERIOD_S = 260, 65, 100, 10
START_NS = 500_000 * NS_PER_H
ROW_VALUES = 1 + CELLS + PROBES
# Samples come faster than life, so the models are let to catch up after this many.
BURST = 25
ALARMS = 100
PACKS, PACK_SECONDS = 32, 15


def simulate(path, steps):
    """In a process of its own, so that its memory is not counted."""
    from packwatch.datasets.simulator.pack import simulate_pack
    from packwatch.datasets.simulator.plan import PackPlan
    from packwatch.telemetry.schema import Samples

    days = 1.02 * steps * PERIOD_S / 86_400 + 1
    plan = PackPlan(
        seed=1,
        cell_count=CELLS,
        capacity_ah=CAPACITY_AH,
        duty="peak_shaving",
        days=days,
        period_s=60,
    )
    samples = Samples.from_frame(simulate_pack(plan).table)
    temp_c = samples.temp_c[:, np.arange(PROBES) % samples.temp_c.shape[1]]
    np.column_stack([samples.current_a, samples.cell_v, temp_c]).tofile(path)


def rows(path):
    """Each simulated minute's readings, held for its samples."""
    with path.open("rb") as file:
        while content := file.read(8 * ROW_VALUES):
            yield from [np.frombuffer(content).tolist()] * (60 // PERIOD_S)


def reading(row, step):
    stamp_ns = START_NS + step * PERIOD_S * NS_PER_S
    return new_reading(row[1 : 1 + CELLS], row[1 + CELLS :], {"current_a": row[0]}, stamp_ns)


def family(pid):
    return [psutil.Process(pid), *psutil.Process(pid).children()]


def memory_mb(processes):
    """Resident in all, with each shared library counted once; and the plain sum of RSS."""
    anonymous, files, total = 0, {}, 0
    for process in processes:
        for mapping in process.memory_maps():
            anonymous += mapping.anonymous
            files[mapping.path] = max(files.get(mapping.path, 0), mapping.rss - mapping.anonymous)
            total += mapping.rss
    return (anonymous + sum(files.values())) / 1e6, total / 1e6


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def wait_for(condition):
    deadline_s = time.monotonic() + 900
    while not condition():
        if time.monotonic() > deadline_s:
            sys.exit("The service did not get there in time.")
        time.sleep(0.002)


def show(name, value, limit=""):
    print(f"{name:<52}{value:<44}{limit}", flush=True)


def percentiles(seconds):
    median, p95, worst = 1000 * np.percentile(seconds, [50, 95, 100])
    return f"P50 {median:.2f}, P95 {p95:.2f}, worst {worst:.1f} ms"


def long_run(runtime, data, steps):
    models, times_s, model_steps_s = runtime.models, np.full((steps, 2), np.nan), []
    processes = [psutil.Process(), psutil.Process(models.figures.pid)]
    began = time.perf_counter(), cpu_s(processes)
    clocks, memory = (time.perf_counter, time.thread_time), []
    models.observe_step = lambda seconds, ran: ran and model_steps_s.append(seconds)
    observe = runtime.observe_decision

    def decided(_):
        times_s[step] = [clock() - start for clock, start in zip(clocks, arrived, strict=True)]

    runtime.observe_decision = decided
    for step, row in zip(range(steps), rows(data), strict=False):
        # The first sample of an hour runs the models, and goes alone as it would at 1 Hz.
        alone = step % (3600 // PERIOD_S) == 0
        if alone or step % BURST == 0:
            models.catch_up(60)
        arrived = [clock() for clock in clocks]
        runtime.take("pack", reading(row, step))
        if alone:
            models.catch_up(60)
        if (step + 1) % (steps // 10) == 0:
            memory.append(memory_mb(processes))
    models.catch_up(60)
    runtime.observe_decision = observe
    figures = models.figures
    wall_s, used_s = time.perf_counter() - began[0], cpu_s(processes) - began[1]
    show(f"{figures.steps} steps", f"{wall_s:.0f} s, {used_s:.0f} s of CPU")
    show("Sample to decision", percentiles(times_s[:, 0]), "P95 2 ms")
    show("  in CPU time", percentiles(times_s[:, 1]))
    name = f"Sample to prediction, {len(model_steps_s)} steps that ran the models"
    show(name, percentiles(model_steps_s), "P95 25 ms")
    share = f"{100 * figures.steps_in_time / figures.steps:.3f} %, {figures.fallbacks} fallbacks"
    show("Availability", share, "99.9 %")
    show("Memory at each tenth, MB", " ".join(f"{m[0]:.0f}" for m in memory), "400 MB, flat")
    show("  at the end, as a sum of RSS", f"{memory[-1][1]:.0f} MB")


def under_load(runtime, relay, step):
    """With a busy process for each core."""
    rest = [0.0, *[3.3] * CELLS, *[25.0] * PROBES]
    steps = iter(range(step, step + 10**6))

    def take(row):
        handed_s = time.monotonic()
        runtime.take("pack", reading(row, next(steps)))
        return handed_s

    def answering():
        take(rest)
        time.sleep(0.1)
        return runtime.models.figures.pid and not runtime.conditions

    delays_s = []
    for _ in range(ALARMS):
        take(rest)
        wait_for(lambda: relay.coils.get(0) is False)
        take(high := [0.0, 3.7, *rest[2:]])
        writes, handed_s = len(relay.writes), take(high)
        wait_for(lambda: relay.coils[0])
        delays_s.append(next(at for at, _, on in relay.writes[writes:] if on) - handed_s)
    show(f"Sample to coil, {ALARMS} alarms, cores busy", percentiles(delays_s), "worst 300 ms")
    for name, number in (("hung", signal.SIGSTOP), ("killed", signal.SIGKILL)):
        wait_for(answering)
        runtime.models.catch_up(60)
        os.kill(runtime.models.figures.pid, number)
        handed_s = take(rest)
        wait_for(lambda: ("model_fallback", None) in runtime.conditions)
        delay = f"{1000 * (time.monotonic() - handed_s):.0f} ms"
        show(f"Fallback from a {name} model, cores busy", delay, "500 ms")


def one_pack(folder, data, options):
    relay = ModbusDevice()
    coils = [{**relay.link, "address": 0, "when": "stop_charge"}]
    pack = {"device_id": "pack", "capacity_ah": CAPACITY_AH, "coils": coils}
    site = Site(packs=[pack | {"input": {"type": "stdin"}}], model={"bundle": options.model})
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    service = Service(Gateway(site, folder / "site.yaml"), nowhere, nowhere)
    service.start()
    busy = []
    try:
        wait_for(lambda: service.runtime.models.figures.pid)
        if trouble := service.runtime.conditions.get(("bundle_failure", None)):
            sys.exit(trouble.evidence)
        long_run(service.runtime, data, options.steps)
        spin = [sys.executable, "-c", "while True: pass"]
        busy = [subprocess.Popen(spin) for _ in os.sched_getaffinity(0)]
        under_load(service.runtime, relay, options.steps)
    finally:
        for process in busy:
            process.kill()
            process.wait()
        service.stop()
        relay.close()


def many_packs(folder, data, options):
    """The real command on one core, fed JSON Lines at 1 Hz."""
    names = [f"pack{number}" for number in range(PACKS)]
    packs = [
        {"device_id": name, "capacity_ah": CAPACITY_AH, "input": {"type": "stdin"}}
        for name in names
    ]
    site = {"packs": packs, "model": {"bundle": options.model}, "store": {"folder": "many"}}
    (folder / "many.yaml").write_text(json.dumps(site, default=str))
    keys = ["current_a", *(f"cell_v_{n + 1}" for n in range(CELLS))]
    keys += [f"temp_c_{n + 1}" for n in range(PROBES)]
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, sys.executable, "-m", "packwatch", "edge", "run"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def figures():
        return ask_service(folder / "many", {"command": "status"})["models"]

    with subprocess.Popen([*command, folder / "many.yaml"], stdin=subprocess.PIPE, **quiet) as edge:
        wait_for(
            lambda: time.sleep(1) or ((folder / "many/control.sock").exists() and figures()["pid"])
        )
        processes = family(edge.pid)
        began_s, used_s = time.monotonic(), cpu_s(processes)
        for second, row in zip(range(PACK_SECONDS), rows(data), strict=False):
            for number, name in enumerate(names):
                time.sleep(max(0, began_s + second + number / PACKS - time.monotonic()))
                line = json.dumps({"device_id": name, **dict(zip(keys, row, strict=True))})
                edge.stdin.write(line.encode() + b"\n")
                edge.stdin.flush()
        time.sleep(0.4)
        share = (cpu_s(processes) - used_s) / (time.monotonic() - began_s)
        result = f"{100 * share:.0f} % of the core, {figures()['steps_in_time']} in time"
        show(f"{PACKS} packs at 1 Hz, {PACKS * PACK_SECONDS} samples", result, "one core")
        show("  memory", "{:.0f} MB, sum of RSS {:.0f} MB".format(*memory_mb(processes)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=lambda text: Path(text).resolve())
    parser.add_argument("--steps", type=int, default=100_000)
    options = parser.parse_args()
    show("Load average at the start", f"{os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    with TemporaryDirectory(prefix="packwatch-") as scratch:
        folder, data = Path(scratch), Path(scratch) / "rows"
        context = multiprocessing.get_context("spawn")
        # Each part has a process of its own, so that none shares the pages of another.
        for part, arguments in (
            (simulate, (data, options.steps)),
            (one_pack, (folder, data, options)),
            (many_packs, (folder, data, options)),
        ):
            process = context.Process(target=part, args=arguments)
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
