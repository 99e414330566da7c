"""6.7.1: the difference between neighbouring probes of one module, at rest, from telemetry."""

from dataclasses import dataclass

import numpy as np

from packwatch.assessment.events import iso_time
from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.phrase import _
from packwatch.core.arrays import NS_PER_H, Floats
from packwatch.telemetry.logs import TelemetryLog

SPREAD = Bound("≤", 1, "°C")
_REST_C_RATE = 0.02
_SETTLING_NS = 2 * NS_PER_H
_LONGEST_STEP_NS = NS_PER_H  # nothing is known of the current within a longer gap
_FEWEST_ROWS, _MOST_ROWS = 3, 1000


@dataclass(frozen=True)
class _Rest:
    end_ns: int
    temp_c: Floats  # its last settled rows, by probes


def _last_rest(log: TelemetryLog, capacity_ah: float) -> _Rest | None:
    found, kept_c = None, np.empty((0, len(log.probe_numbers)))
    last_ns: int | None = None
    loaded_ns = 0
    for samples in log.chunks():
        time_ns = samples.time_ns
        steps_ns = np.diff(time_ns, prepend=last_ns or time_ns[0] - 2 * _LONGEST_STEP_NS)
        resting = np.abs(samples.current_a) <= _REST_C_RATE * capacity_ah
        disturbed = ~resting | (steps_ns > _LONGEST_STEP_NS)
        since_ns = np.maximum.accumulate(np.where(disturbed, time_ns, loaded_ns))
        settled = time_ns - since_ns >= _SETTLING_NS
        for began_ns in np.unique(since_ns[settled]):
            rows = settled & (since_ns == began_ns)
            earlier_c = kept_c if began_ns == loaded_ns else kept_c[:0]
            kept_c = np.vstack([earlier_c, samples.temp_c[rows]])[-_MOST_ROWS:]
            if len(kept_c) >= _FEWEST_ROWS:
                found = _Rest(int(time_ns[rows][-1]), kept_c)
        if not settled[-1]:
            kept_c = kept_c[:0]
        last_ns, loaded_ns = int(time_ns[-1]), int(since_ns[-1])
    return found


def _neighbours(log: TelemetryLog, cells_per_module: int) -> list[tuple[int, int]]:
    """Columns. The probes are taken to be spread evenly over the cells, in order."""
    probes = len(log.probe_numbers)
    module = (np.arange(probes) + 0.5) * len(log.cell_numbers) / max(probes, 1) // cells_per_module
    return [(left, left + 1) for left in range(probes - 1) if module[left] == module[left + 1]]


def probe_check(log: TelemetryLog, capacity_ah: float, cells_per_module: int) -> Check:
    title = _("Difference between neighbouring probes at rest")
    check = Check(f"{TJES} 6.7.1", "probe_spread_c", title, "telemetry", log.device_id)
    if log.extremes_only or not (pairs := _neighbours(log, cells_per_module)):
        return check.skipped(_("The log does not show two probes of one module."), SPREAD)
    if (rest := _last_rest(log, capacity_ah)) is None:
        return check.skipped(_("The log has no rest of over two hours below 0.02 C."), SPREAD)
    spreads_c = {}
    for left, right in pairs:
        apart_c = rest.temp_c[:, left] - rest.temp_c[:, right]
        if np.isfinite(apart_c).any():
            # Rounded, as 25.3 less 24.3 is a little over 1 in floating point.
            spread_c = round(abs(float(np.nanmedian(apart_c))), 3)
            spreads_c[log.probe_numbers[left], log.probe_numbers[right]] = spread_c
    if spreads_c:
        one, other = worst = max(spreads_c, key=lambda pair: spreads_c[pair])
        where = _(
            "Probes {one} and {other}, as the median over the last rest, which ended on {day}.",
            one=one,
            other=other,
            day=iso_time(rest.end_ns, log.timezone)[:10],
        )
        check = check.within(SPREAD, spreads_c[worst], where)
    else:
        check = check.within(SPREAD, None)
    silent = np.array(log.probe_numbers)[np.isnan(rest.temp_c).all(axis=0)]
    if len(silent):
        numbers = ", ".join(map(str, silent))
        return check.failed(_("These probes gave no reading in that rest: {n}.", n=numbers))
    return check
