"""The smallest fault of each kind that is caught, by injecting ever smaller ones."""

from itertools import takewhile

import numpy as np

from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device
from packwatch.datasets.injection.host import Host, lengthened, thinned
from packwatch.datasets.injection.inject import inject
from packwatch.datasets.injection.plan import SIZES, Injection
from packwatch.datasets.replay import in_chunks, pack_of, profile_of
from packwatch.evaluation.scores.faults import score_warnings
from packwatch.evaluation.tally import Tallies, pooled_mean, value_of
from packwatch.monitor.monitor import Monitor
from packwatch.prediction.bundle import Bundle
from packwatch.telemetry.schema import Samples

SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)  # of the kind's usual size
ONSET_DAY = 4.5
DAYS = 7.0
_CELLS_TRIED = 4
_PERIOD_S = 60.0


def _is_caught(host: Host, fault: Injection, bundle: Bundle | None) -> bool:
    copy = inject(host, fault, "trial")
    samples = Samples.from_frame(copy.table)
    monitor = Monitor(pack_of(copy), profile_of(copy), bundle)
    events = [event for chunk in in_chunks(samples) for event in monitor.update(chunk).events]
    tallies = score_warnings(copy.info.faults or [], events, samples.time_ns, kinds=())
    return value_of(tallies["recall_pct"]) > 0


def smallest_size(host: Host, kind: FaultKind, bundle: Bundle | None) -> float:
    """From this size up, a linear ramp is caught on every cell tried. NaN: not at full size."""
    numbers = pack_of(host.device).cell_numbers
    cells = numbers[::-1][:: -(-len(numbers) // _CELLS_TRIED)]

    def always_caught(size: float) -> bool:
        course = {"kind": kind, "size": size, "onset_day": ONSET_DAY, "days": DAYS}
        faults = (
            Injection.model_validate({**course, "cell": cell, "seed": cell}) for cell in cells
        )
        return all(_is_caught(host, fault, bundle) for fault in faults)

    return min(takewhile(always_caught, (SIZES[kind][0] * s for s in SHARES)), default=np.nan)


def score_sensitivity(healthy: Device, bundle: Bundle | None) -> Tallies:
    host = Host.of(lengthened(thinned(healthy, _PERIOD_S), ONSET_DAY + DAYS))
    return {
        f"smallest_caught_{unit}.{kind}": pooled_mean([smallest_size(host, kind, bundle)])
        for kind, (_, unit) in SIZES.items()
        if kind != FaultKind.TEMPERATURE_ANOMALY or pack_of(healthy).probe_numbers
    }
