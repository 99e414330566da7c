"""7.10.2.4: availability and latency, on the largest pack and with every core busy."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dask.system import cpu_count

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import _
from packwatch.conformance.trials.gateway import Gateway, pack_entry, running_gateway
from packwatch.conformance.trials.packs import (
    HEALTHY_DAYS,
    MOST_CELLS,
    Script,
    capacity_ah,
    resistance_step,
    simulated,
)
from packwatch.conformance.trials.rig import logged
from packwatch.prediction.manifest import verified_manifest

HOURS = 120
_PERIOD_S = 300
_AVAILABILITY, _LATENCY = Bound("≥", 99, "%"), Bound("<", 100, "ms")
# It ends with its parent, however that ends.
_SPIN = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(100_000))"


@contextmanager
def timed_gateway(bundle: Path) -> Iterator[tuple[Gateway, Script]]:
    """With the default settings, and one pack whose fault keeps the learned models at work."""
    scope = verified_manifest(bundle).scope
    days, faults = HEALTHY_DAYS + max(HOURS / 24, 3) + 1, [resistance_step(240)]
    script = Script(
        "rack", simulated(scope, MOST_CELLS, days=days, period_s=_PERIOD_S, faults=faults)
    )
    packs, model = [pack_entry("rack", capacity_ah(scope))], {"bundle": str(bundle)}
    with (
        TemporaryDirectory(prefix="packwatch-") as scratch,
        running_gateway(Path(scratch), packs, model=model) as gateway,
    ):
        yield gateway, script


@contextmanager
def _busy_cores() -> Iterator[int]:
    command = [sys.executable, "-I", "-S", "-c", _SPIN, str(os.getpid())]
    processes = [subprocess.Popen(command) for core in range(cpu_count())]
    try:
        yield len(processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _latencies_ms(gateway: Gateway, script: Script) -> Iterator[float]:
    """The first sample of an hour runs the models. It goes alone, so that it has its own time."""
    for _hour in range(HOURS):
        first, *others = script.hours(1)
        before = gateway.answers()
        answered = gateway.feed([first])
        after = gateway.answers()
        if after.model_steps == before.model_steps + 1:
            yield 1000 * (after.model_steps_s - before.model_steps_s)
        if not (answered and gateway.feed(others)):
            return


def stress_checks(gateway: Gateway, script: Script) -> Iterator[Check]:
    clause = f"{TJES} 7.10.2.4"
    gateway.feed(script.days(HEALTHY_DAYS))
    before = gateway.status()["models"]
    with _busy_cores() as cores:
        latencies_ms = list(_latencies_ms(gateway, script))
    steps = HOURS * 3600 // _PERIOD_S
    in_time = gateway.status()["models"]["steps_in_time"] - before["steps_in_time"]
    load = _(
        "{steps:,} samples of a pack of {cells} cells with a fault, as fast as the service took"
        " them, beside a busy process on each of {cores} cores.",
        steps=steps,
        cells=script.cell_count,
        cores=cores,
    )
    check = Check(clause, "stress_availability_pct", _("Stress test: availability"), "simulated")
    rule = _("A sample counts if it got a valid prediction within the service's timeout.")
    check = check.within(_AVAILABILITY, 100 * in_time / steps, load, rule)
    if fallbacks := gateway.found(kind="model_fallback", state="raised"):
        check = check.noting(
            _("The test ends at a fallback, and the samples left count as missed.")
        )
    # The service counts such steps as answered, since the physical estimators did answer.
    if failures := gateway.found(kind="model_failure") + gateway.found(kind="out_of_scope"):
        check = check.failed(_("A learned model gave no valid prediction."))
    yield check.quoting(*logged(*fallbacks, *failures))

    check = Check(clause, "stress_p95_ms", _("Stress test: inference latency, P95"), "simulated")
    if not latencies_ms:
        yield check.within(_LATENCY, None)
        return
    median, p95, most = np.percentile(latencies_ms, [50, 95, 100])
    basis = _(
        "From a sample's arrival to its prediction, over the {n} steps that ran the models:"
        " median {median:.0f} ms, longest {most:.0f} ms.",
        n=len(latencies_ms),
        median=median,
        most=most,
    )
    yield check.within(_LATENCY, p95, basis)
