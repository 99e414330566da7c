"""How each model has behaved since the last report."""

import threading

from packwatch.edge.models.channel import Answer, Work
from packwatch.release.reports import ModelCounts, Role

Key = tuple[Role, str | None]  # the bundle's hash, or None for no bundle

# Beyond what two sound estimates differ by: T/JES 013 6.3.5 allows each an error of 3.
_SOH_APART_PCT = 6.0


def counts_of(work: Work) -> ModelCounts:
    return ModelCounts(
        pack_hours=work.hours,
        steps=work.steps,
        fallbacks=int(work.model_failure is not None),
        latency_sum_ms=1000 * work.processor_s,
        latency_max_ms=1000 * work.processor_s,
        warning_hours=work.hours if work.warned_channels else 0.0,
        warnings_raised=work.warnings_raised,
    )


def compared(shadow: Answer, incumbent: Answer) -> ModelCounts:
    """Both have answered the same samples."""
    soh_pct = [
        each.estimates["soh_pct"] for each in (shadow, incumbent) if "soh_pct" in each.estimates
    ]
    differ = shadow.work.warned_channels != incumbent.work.warned_channels
    differ |= max(soh_pct, default=0) - min(soh_pct, default=0) > _SOH_APART_PCT
    steps = shadow.work.steps
    return counts_of(shadow.work) + ModelCounts(
        compared_steps=steps, disagreeing_steps=steps * differ
    )


class Ledger:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._unreported: dict[Key, ModelCounts] = {}
        self._totals: dict[Key, ModelCounts] = {}

    def add(self, key: Key, counts: ModelCounts) -> None:
        with self._lock:
            for book in (self._unreported, self._totals):
                book[key] = book[key] + counts if key in book else counts

    def total(self, key: Key) -> ModelCounts:
        """Since the service started."""
        return self._totals.get(key, ModelCounts())

    def take(self) -> dict[Key, ModelCounts]:
        with self._lock:
            taken, self._unreported = self._unreported, {}
        return taken
