"""One measurement, in a process of its own so that its peak memory is its own.

Arguments: a short log to warm up on, the log, the pack's nameplate, repeats, and perhaps a bundle.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

from packwatch.assessment.process import dedicate_process


def cpu_seconds(work: Callable[[], object]) -> float:
    """Over all threads, so it is what one core would need."""
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def _peak_memory_mb() -> float | None:
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    (line,) = (line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e6


def _measure(warm_up: str, log: str, capacity_ah: str, repeats: str, bundle: str = "") -> None:
    # Not at the top, so that the process is set up first, as it is by the command.
    import pyarrow.parquet as pq

    from packwatch.assessment.run import write_assessment

    notices: list[str] = []

    def assess(path: str) -> None:
        _, events = write_assessment(
            [Path(path)],
            Path(path).with_suffix(""),
            pack=None,
            capacity_ah=float(capacity_ah),
            model=Path(bundle) if bundle else None,
            report=True,
            skip_bad_rows=False,
        )
        notices.extend(event["evidence"] for event in events if event["source"] == "system")

    assess(warm_up)
    assess_s = min(cpu_seconds(lambda: assess(log)) for _ in range(int(repeats)))
    memory_mb, read_s = _peak_memory_mb(), None
    if int(repeats) > 1:
        read_s = min(cpu_seconds(lambda: pq.read_table(log)) for _ in range(int(repeats)))
    measured = {"assess_s": assess_s, "read_s": read_s, "memory_mb": memory_mb}
    json.dump({**measured, "notices": sorted(set(notices))}, sys.stdout)


if __name__ == "__main__":
    dedicate_process()
    _measure(*sys.argv[1:])
